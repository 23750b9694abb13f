"""How much sound each channel has carried since its speech could last be understood.

This is the net under every fault that nothing else names: encryption, a wrong mode or rate,
interference, a recorder that writes silence.
"""

import re
import threading

from spotter.clock import Clock
from spotter.messages import Hearing

_LEAST_WORDS = 4  # different ones: it can be sure of a loop, or of "Thank you"
_FORGET_AFTER_S = 3600.0
_MAX_CHANNELS = 4000


def is_intelligible(hearing: Hearing) -> bool:
    words = set(re.findall(r"\w+", hearing.text.lower()))
    return len(words) >= _LEAST_WORDS


class Wordless:
    """Thread-safe."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._totals: dict[str, tuple[float, float]] = {}  # seconds, and when last added to
        self._lock = threading.Lock()

    def add(self, channel: str, duration_s: float, hearing: Hearing | None = None) -> None:
        """One clear transmission halves the total, so that a fluke cannot hide a fault."""
        if not duration_s:
            return
        with self._lock:
            total_s = self.total_s(channel)
            total_s = total_s / 2 if hearing and is_intelligible(hearing) else total_s + duration_s
            self._totals.pop(channel, None)
            self._totals[channel] = (total_s, self._clock.monotonic_s())
            if len(self._totals) > _MAX_CHANNELS:
                del self._totals[next(iter(self._totals))]

    def total_s(self, channel: str) -> float:
        total_s, at_s = self._totals.get(channel, (0.0, 0.0))
        return total_s if self._clock.monotonic_s() - at_s < _FORGET_AFTER_S else 0.0
