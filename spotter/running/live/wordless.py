"""How much sound each channel has carried since its speech could last be understood.

This is the net under every fault that nothing else names: encryption, a wrong mode or rate,
interference, a recorder that writes silence.
"""

import math
import re
import threading
from typing import NamedTuple

from spotter.core.clock import Clock
from spotter.core.hearing import Hearing

# The model writes sentences for scrambled speech too, but is seldom sure of them.
_SURE_LOG_PROBABILITY = -0.8
# What it is sure of even so is short ("Thank you") or goes round in circles.
_LEAST_WORDS, _LEAST_VARIETY = 4, 2 / 3
# A channel is well if about a tenth of its sound is clear, so a fluke cannot hide a fault.
_CLEAR_WEIGHT = 10.0
_MOST_DOUBT_S = 120.0
_FORGET_AFTER_S = 3600.0
_MAX_CHANNELS = 4000


def is_intelligible(hearing: Hearing) -> bool:
    words = re.findall(r"[\w']+", hearing.text.lower())
    is_varied = len(set(words)) >= max(_LEAST_WORDS, _LEAST_VARIETY * len(words))
    return is_varied and (hearing.log_probability or 0) > _SURE_LOG_PROBABILITY


class _Tally(NamedTuple):
    total_s: float = 0.0  # since there was last no doubt
    doubt_s: float = 0.0
    at_s: float = -math.inf


class Wordless:
    """Thread-safe."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._tallies: dict[str, _Tally] = {}
        self._lock = threading.Lock()

    def add(self, channel: str, duration_s: float, hearing: Hearing | None = None) -> None:
        if not duration_s:
            return
        weight = -_CLEAR_WEIGHT if hearing and is_intelligible(hearing) else 1.0
        with self._lock:
            before = self._tally(channel)
            self._tallies.pop(channel, None)
            doubt_s = min(before.doubt_s + weight * duration_s, _MOST_DOUBT_S)
            if doubt_s > 0:
                now_s = self._clock.monotonic_s()
                self._tallies[channel] = _Tally(before.total_s + duration_s, doubt_s, now_s)
            if len(self._tallies) > _MAX_CHANNELS:
                del self._tallies[next(iter(self._tallies))]

    def total_s(self, channel: str) -> float:
        return self._tally(channel).total_s

    def _tally(self, channel: str) -> _Tally:
        tally = self._tallies.get(channel, _Tally())
        return tally if self._clock.monotonic_s() - tally.at_s < _FORGET_AFTER_S else _Tally()
