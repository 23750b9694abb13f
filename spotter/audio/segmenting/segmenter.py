"""Cuts a channel's frames into transmissions, and long transmissions into windows.

All positions are frame numbers, counted from the first frame fed.
"""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from spotter.audio.levelling import levelled, remove_offset
from spotter.audio.samples import FRAME_SAMPLES, frames_in
from spotter.audio.segmenting.activity import LAG_FRAMES
from spotter.audio.segmenting.buffer import AudioBuffer
from spotter.audio.segmenting.voice import speech_frames

Stage = Literal["early", "cut", "final"]


PRE_ROLL = frames_in(0.36)
HANG = frames_in(0.56)
TAIL = frames_in(0.24)
_SOFT_LENGTH = frames_in(7)  # from here on, a clear pause ends the window
_MAX_LENGTH = frames_in(11.8)
_CLEAR_PAUSE = frames_in(0.3)
_OVERLAP = frames_in(2)
_EARLY_LENGTH = frames_in(6)
_MIN_ACTIVE = frames_in(0.12)
_TRIM_MARGIN = frames_in(0.7)  # generous, since a weak syllable may not stand out


@dataclass(frozen=True, slots=True)
class Window:
    opened_at: int  # the same for every window on a transmission
    start: int
    end: int
    speech_from: int
    stage: Stage
    pcm: bytes = field(repr=False)
    level_dbfs: float | None = None  # before levelling


@dataclass(slots=True)
class _Open:
    opened_at: int
    start: int  # of the current window
    last_active: int
    active_count: int = 0
    sent_until: int | None = None  # the end of the last "cut" window
    was_seen: bool = False  # by a window of any stage, so a final one is owed


class Segmenter:
    def __init__(self, buffer: AudioBuffer) -> None:
        self._buffer = buffer
        self._open: _Open | None = None
        self._earliest = 0  # pre-roll reaches back no further

    @property
    def opened_at(self) -> int | None:
        return self._open.opened_at if self._open else None

    def next_decision(self, at: int) -> int:
        """With frames before `at` stepped, no transmission can end until this many have come."""
        fresh = at + HANG - LAG_FRAMES
        if self._open is None:
            return fresh
        return min(fresh, self._open.last_active + HANG + 1, self._open.start + _MAX_LENGTH)

    def step(self, at: int, rose: bool, fell: bool) -> Window | None:
        current = self._open
        active_at = at if rose else at - LAG_FRAMES
        is_active = (rose or fell) and active_at >= self._earliest
        if current is None:
            if is_active:
                start = max(active_at - PRE_ROLL, self._earliest)
                self._open = _Open(active_at, start, active_at, active_count=1)
            return None
        if is_active:
            pause_from = current.last_active
            if active_at > pause_from:
                current.last_active = active_at
            current.active_count += 1
            if active_at - pause_from > _CLEAR_PAUSE and pause_from - current.start >= _SOFT_LENGTH:
                return self._cut(current, pause_from + TAIL, max(pause_from, active_at - PRE_ROLL))
        elif at - current.last_active >= HANG:
            return self._finish(current, at + 1)
        if at + 1 - current.start >= _MAX_LENGTH:
            return self._cut(current, at + 1, at + 1 - _OVERLAP)
        return None

    def close(self, at: int, resume_at: int = 0) -> Window | None:
        """Ends any transmission before frame `at`; the next starts there or at `resume_at`."""
        self._earliest = max(self._earliest, at, resume_at)
        return self._finish(self._open, at) if self._open else None

    def peek(self, at: int) -> Window | None:
        current = self._open
        if current is None or current.active_count < _MIN_ACTIVE:
            return None
        first = max(current.opened_at - PRE_ROLL, self._earliest)
        return self._window(current, max(first, at - _EARLY_LENGTH), at, "early")

    def _cut(self, current: _Open, end: int, next_start: int) -> Window | None:
        window = self._window(current, current.start, end, "cut")
        current.start = next_start
        if window:
            current.sent_until = end
        return window

    def _finish(self, current: _Open, limit: int) -> Window | None:
        self._open = None
        end = min(current.last_active + 1 + TAIL, limit)
        window = None
        if current.active_count >= _MIN_ACTIVE and current.last_active >= (current.sent_until or 0):
            window = self._window(current, current.start, end, "final")
        if window is None and current.was_seen:
            end = max(end, current.sent_until or 0)
            window = Window(current.opened_at, end, end, end, "final", b"")
        if window:
            self._earliest = max(self._earliest, window.end)
        return window

    def _window(self, current: _Open, start: int, end: int, stage: Stage) -> Window | None:
        if end - start < _MIN_ACTIVE:
            return None
        samples = self._buffer.read(start, end)
        remove_offset(samples)
        speech, is_speech = speech_frames(samples)
        if not is_speech:
            return None
        found = np.flatnonzero(speech)
        if stage == "final" and start + found[-1] < (current.sent_until or 0):
            return None  # nothing but overlap
        low = max(int(found[0]) - _TRIM_MARGIN, 0)
        high = min(int(found[-1]) + 1 + _TRIM_MARGIN, end - start)
        pcm, level_dbfs = levelled(
            samples[low * FRAME_SAMPLES : high * FRAME_SAMPLES], speech[low:high]
        )
        current.was_seen = True
        return Window(
            current.opened_at,
            start + low,
            start + high,
            start + int(found[0]),
            stage,
            pcm,
            level_dbfs,
        )
