"""How fast live audio arrives gives away its real sample rate, and whether it has had to wait."""

from collections import deque
from dataclasses import replace

from spotter.core.clock import Clock
from spotter.core.messages import AudioBlock

_SPAN_S = 2.0
_SPANS = 3
_STEADY = 1.05  # between the fastest span and the slowest
_SQUELCH_S = 0.3  # a pause this much longer than a delivery lasts is not part of the pace
_USUAL_RATES_HZ = (8000, 11025, 12000, 16000, 22050, 24000, 32000, 44100, 48000, 96000, 192000)
_NEAR = 0.025
_FROZEN_S = 6.0
_REGAINED_S = 0.25  # at each delivery; more would read as a gap, and cut a transmission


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


class Lateness:
    """Gives its own time to audio that piled up in a pipe or socket while spotter was frozen."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self.caught_up()

    def caught_up(self) -> None:
        """Nothing is waiting, so the time until now was the sender's silence."""
        self._late_s, self._read_at_s = 0.0, self._clock.monotonic_s()

    def dated(self, block: AudioBlock) -> AudioBlock:
        now_s = self._clock.monotonic_s()
        pause_s, self._read_at_s = now_s - self._read_at_s, now_s
        if self._late_s or pause_s > _FROZEN_S:
            # Some is regained, since audio that was lost meanwhile will never make up the time.
            made_up_s = block.duration_s + min(pause_s, _REGAINED_S)
            self._late_s = max(0.0, self._late_s + pause_s - made_up_s)
        if not self._late_s:
            return block
        return replace(block, arrived_at_s=self._clock.now_s() - self._late_s)
