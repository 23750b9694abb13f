"""The last few seconds of a channel, by frame number."""

from collections import deque

import numpy as np

from spotter.audio.samples import FRAME_SAMPLES, Samples, Stored, frames_in, joined_samples

_KEPT = frames_in(13)  # more than the longest window


class AudioBuffer:
    def __init__(self) -> None:
        self._pieces: deque[tuple[int, Stored]] = deque()
        self.end = 0

    def append(self, frames: Stored) -> None:
        while self._pieces and self._pieces[0][0] + len(self._pieces[0][1]) < self.end - _KEPT:
            self._pieces.popleft()
        self._pieces.append((self.end, frames))
        self.end += len(frames)

    def skip(self, frame_count: int) -> None:
        self.end += frame_count

    def read(self, start: int, end: int) -> Samples:
        """A copy. Frames that were skipped or are no longer held read as silence."""
        parts: list[Stored] = []  # latest first
        for at, piece in reversed(self._pieces):
            low, high = max(start, at), min(end, at + len(piece))
            if low < high:
                if high < end:
                    parts.append(_silence(end - high))
                parts.append(piece[low - at : high - at])
                end = low
            if at <= start:
                break
        if start < end or not parts:
            parts.append(_silence(end - start))
        return joined_samples(parts[::-1]).ravel()


def _silence(frame_count: int) -> Stored:
    return np.zeros((frame_count, FRAME_SAMPLES), np.int16)
