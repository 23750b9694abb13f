"""The last few seconds of a channel, by frame number."""

from collections import deque

import numpy as np

from spotter.audio.samples import FRAME_SAMPLES, Samples, frames_in

_KEPT = frames_in(13)  # more than the longest window


class Tape:
    def __init__(self) -> None:
        self._pieces: deque[tuple[int, Samples]] = deque()
        self.end = 0

    def append(self, frames: Samples) -> None:
        while self._pieces and self._pieces[0][0] + len(self._pieces[0][1]) < self.end - _KEPT:
            self._pieces.popleft()
        self._pieces.append((self.end, frames))
        self.end += len(frames)

    def skip(self, frame_count: int) -> None:
        self.end += frame_count

    def read(self, start: int, end: int) -> Samples:
        """Frames that were skipped or are no longer held read as silence."""
        frames = np.zeros((end - start, FRAME_SAMPLES), np.float32)
        for at, piece in reversed(self._pieces):
            low, high = max(start, at), min(end, at + len(piece))
            if low < high:
                frames[low - start : high - start] = piece[low - at : high - at]
            if at <= start:
                break
        return frames.ravel()
