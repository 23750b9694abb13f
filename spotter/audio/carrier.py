"""Finds where a receiver's squelch closed, which parts one radio's keying from the next."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from spotter.audio.samples import FRAME_SAMPLES, frames_in
from spotter.audio.tape import Tape

_RUN = frames_in(0.14)
_BELOW_HISS = 10 ** (-15 / 10)
_HISS_STEADINESS = 3.0
_BELOW_PEAK = 10 ** (-10 / 10)


def last_drop(tape: Tape, start: int, end: int, burst_at: int) -> int | None:
    """The frame after the last loss of carrier between `start` and `end`.

    The carrier is known by its hiss, in the frames from `burst_at` towards the speech. A feed
    with no hiss there falls silent between words as well, so it gives no answer.
    """
    start = max(start, end - frames_in(12))
    if end - start < 2 * _RUN:
        return None
    # Differences, so that hum and subaudible tones do not count as hiss.
    power = np.diff(tape.read(start, end).reshape(-1, FRAME_SAMPLES)).var(axis=1) + 1e-12
    runs = sliding_window_view(power, _RUN)
    loudest, quietest = runs.max(axis=1), runs.min(axis=1)
    near = slice(-_RUN, None) if burst_at >= end else slice(_RUN)
    burst_power = np.diff(tape.read(burst_at, burst_at + 1)).var()
    is_hiss = (loudest < _HISS_STEADINESS * quietest) & (loudest < _BELOW_PEAK * burst_power)
    hiss = quietest[near][is_hiss[near]]
    if not len(hiss):
        return None
    dropped = np.flatnonzero(loudest < _BELOW_HISS * hiss.min())
    return start + int(dropped[-1]) + _RUN if len(dropped) else None
