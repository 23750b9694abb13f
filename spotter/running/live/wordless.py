"""How much sound each channel has carried since its speech could last be understood.

This is the net under every fault that nothing else names: encryption, a wrong mode or rate,
interference, a recorder that writes silence.
"""

import re
from typing import NamedTuple

from cachetools import TTLCache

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


class Wordless:
    def __init__(self, clock: Clock) -> None:
        self._tallies: TTLCache[str, _Tally] = TTLCache(
            _MAX_CHANNELS, _FORGET_AFTER_S, clock.monotonic_s
        )

    def add(self, channel: str, duration_s: float, hearing: Hearing | None = None) -> None:
        if not duration_s:
            return
        weight = -_CLEAR_WEIGHT if hearing and is_intelligible(hearing) else 1.0
        before = self._tallies.pop(channel, _Tally())
        if (doubt_s := min(before.doubt_s + weight * duration_s, _MOST_DOUBT_S)) > 0:
            self._tallies[channel] = _Tally(before.total_s + duration_s, doubt_s)

    def totals_s(self) -> dict[str, float]:
        return {channel: tally.total_s for channel, tally in self._tallies.items()}
