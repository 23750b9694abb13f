"""Adds up and reports the audio that was never checked."""

import logging
import threading
from collections import defaultdict
from dataclasses import dataclass

from spotter.core.clock import Clock, iso_time
from spotter.core.messages import Faults

OVER_AFTER_S = 15.0

_log = logging.getLogger(__name__)


@dataclass(slots=True)
class _Period:
    from_s: float  # Unix time
    to_s: float
    lost_s: float = 0.0
    noted_at_s: float = 0.0  # monotonic


class Losses:
    """One `trouble` per period of losses on a channel; its `recovered` gives the whole span."""

    def __init__(self, faults: Faults, clock: Clock) -> None:
        self._faults = faults
        self._clock = clock
        self._lock = threading.Lock()
        self._periods: dict[str, _Period] = {}
        self._totals_s: dict[str, float] = defaultdict(float)

    def note(self, channel: str, started_at_s: float, duration_s: float, why: str) -> None:
        with self._lock:
            period = self._periods.setdefault(channel, _Period(started_at_s, started_at_s))
            period.from_s = min(period.from_s, started_at_s)
            period.to_s = max(period.to_s, started_at_s + duration_s)
            period.lost_s += duration_s
            period.noted_at_s = self._clock.monotonic_s()
            self._totals_s[channel] += duration_s
            message = f"{_describe(channel, period)}: {why}. Check that traffic by other means."
        self._faults.report(channel, "unchecked", message)

    def tick(self, closing: bool = False) -> None:
        with self._lock:
            over = {
                channel: self._periods.pop(channel)
                for channel, period in list(self._periods.items())
                if closing or self._clock.monotonic_s() - period.noted_at_s >= OVER_AFTER_S
            }
        for channel, period in over.items():
            _log.warning("%s", _describe(channel, period))
            if not closing:
                self._faults.clear(channel, "unchecked")

    def totals_s(self) -> dict[str, float]:
        with self._lock:
            return dict(self._totals_s)


def _describe(channel: str, period: _Period) -> str:
    return (
        f"{period.lost_s:.1f} s of audio on {channel} between {iso_time(period.from_s)} and "
        f"{iso_time(period.to_s)} went unchecked"
    )
