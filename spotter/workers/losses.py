"""Adds up and reports the audio that was never checked."""

import logging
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
    """One `trouble` for each period of losses on a channel. It belongs to the loop."""

    def __init__(self, faults: Faults, clock: Clock) -> None:
        self.totals_s: dict[str, float] = {}
        self._faults = faults
        self._clock = clock
        self._periods: dict[str, _Period] = {}

    def note(self, channel: str, started_at_s: float, duration_s: float, why: str) -> None:
        period = self._periods.setdefault(channel, _Period(started_at_s, started_at_s))
        period.from_s = min(period.from_s, started_at_s)
        period.to_s = max(period.to_s, started_at_s + duration_s)
        period.lost_s += duration_s
        period.noted_at_s = self._clock.monotonic_s()
        self.totals_s[channel] = self.totals_s.get(channel, 0.0) + duration_s
        message = f"{_describe(channel, period)}: {why}. Check that traffic by other means."
        self._faults.report(channel, "unchecked", message)

    def tick(self, closing: bool = False) -> None:
        for channel, period in list(self._periods.items()):
            if closing or self._clock.monotonic_s() - period.noted_at_s >= OVER_AFTER_S:
                _log.warning("%s", _describe(channel, self._periods.pop(channel)))
                if not closing:
                    self._faults.clear(channel, "unchecked")


def _describe(channel: str, period: _Period) -> str:
    return (
        f"{period.lost_s:.1f} s of audio on {channel} between {iso_time(period.from_s)} and "
        f"{iso_time(period.to_s)} went unchecked"
    )
