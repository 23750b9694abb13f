"""Finds where a receiver's squelch closed, which parts one radio's keying from the next."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from spotter.audio.samples import FRAME_SAMPLES, Samples, frames_in
from spotter.audio.segmenting.buffer import AudioBuffer

_RUN = frames_in(0.14)
_BELOW_HISS = 10 ** (-15 / 10)
_BELOW_PEAK = 10 ** (-6 / 10)
_HISS_STEADINESS = 2.5
_MUTE_FRAMES = frames_in(1)  # some feeds mute the audio beside a burst


def last_drop(buffer: AudioBuffer, start: int, end: int, burst_at: int) -> int | None:
    """The frame after the last loss of carrier between `start` and `end`, next to a burst.

    The carrier is known by its hiss. A feed with no hiss falls silent between words as well,
    so it gives no answer.
    """
    start = max(start, end - frames_in(12))
    if end - start < 2 * _RUN:
        return None
    power = _power(buffer, start, end)
    runs = sliding_window_view(power, _RUN)
    loudest, quietest = runs.max(axis=1), runs.min(axis=1)
    peak = max(power.max(), _power(buffer, burst_at, burst_at + 1)[0])
    hiss = quietest[(loudest < _HISS_STEADINESS * quietest) & (loudest < _BELOW_PEAK * peak)]
    hiss = hiss[hiss * _BELOW_HISS > loudest.min()]
    if len(hiss) < 2:
        return None
    dropped = loudest < _BELOW_HISS * np.median(hiss)
    from_burst = dropped[::-1] if burst_at >= end else dropped
    if (muted := int(from_burst[2:].argmin())) <= _MUTE_FRAMES:
        from_burst[: muted + 2] = False
    return start + int(np.flatnonzero(dropped)[-1]) + _RUN if dropped.any() else None


def _power(buffer: AudioBuffer, start: int, end: int) -> Samples:
    # Of differences, so that hum and subaudible tones do not count as hiss.
    power: Samples = np.diff(buffer.read(start, end).reshape(-1, FRAME_SAMPLES)).var(axis=1) + 1e-12
    return power
