"""Measures how fast live audio arrives, which gives away its real sample rate."""

from collections import deque

_SPAN_S = 2.0
_SPANS = 3
_STEADY = 1.05  # between the fastest span and the slowest
_SQUELCH_S = 0.3  # a pause this much longer than a delivery lasts is not part of the pace
_USUAL_RATES_HZ = (8000, 11025, 12000, 16000, 22050, 24000, 32000, 44100, 48000, 96000, 192000)
_NEAR = 0.025


class Pace:
    def __init__(self) -> None:
        self._spans: deque[tuple[float, float]] = deque(maxlen=_SPANS)  # samples, seconds
        self._began_s = self._latest_s = -float("inf")
        self._count = self._burst_s = 0.0

    def add(self, count: float, claimed_hz: int, now_s: float) -> int | None:
        """Now and then, the usual rate at which samples have been arriving steadily."""
        pause_s, self._latest_s = now_s - self._latest_s, now_s
        rate_hz = None
        if pause_s > _SQUELCH_S + 2 * self._burst_s:
            self._began_s, self._count = now_s, 0.0
        elif now_s - self._began_s >= _SPAN_S:
            self._spans.append((self._count, now_s - self._began_s))
            self._began_s, self._count = now_s, 0.0
            rate_hz = self._steady_rate_hz()
        self._burst_s = count / claimed_hz + (self._burst_s if pause_s < 0.005 else 0.0)
        self._count += count
        return rate_hz

    def interrupt(self) -> None:
        """The sender was kept waiting, so this stretch says nothing of its own pace."""
        self._latest_s = -float("inf")

    def _steady_rate_hz(self) -> int | None:
        rates_hz = [count / length_s for count, length_s in self._spans]
        if len(rates_hz) < _SPANS or max(rates_hz) > _STEADY * min(rates_hz):
            return None
        mean_hz = sum(rates_hz) / _SPANS
        return next((each for each in _USUAL_RATES_HZ if abs(mean_hz / each - 1) < _NEAR), None)
