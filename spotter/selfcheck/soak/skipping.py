"""The real instance, on a clock that skips the time between transmissions."""

import threading
import time
from collections import deque
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager

from spotter.core.events import Publish
from spotter.core.hearing import Hearing, Recogniser, Request
from spotter.running.live.instance import Instance, Options
from spotter.running.model_setup import open_workers
from spotter.settings.config import Config
from spotter.workers.worker import Worker


class SkippingClock:
    """Runs at the real rate while there is work, so that delays are measured truly."""

    def __init__(self) -> None:
        self._skipped_s = 0.0
        self._skips: deque[tuple[float, float]] = deque(maxlen=1000)  # to when, and how long

    def now_s(self) -> float:
        return time.time() + self._skipped_s

    def monotonic_s(self) -> float:
        return time.monotonic() + self._skipped_s

    def skip_to(self, monotonic_s: float) -> None:
        length_s = max(0.0, monotonic_s - self.monotonic_s())
        self._skips.append((monotonic_s, length_s))
        self._skipped_s += length_s

    def really_s(self, ago_s: float) -> float:
        """How long ago that was, leaving out the skips."""
        then_s = self.monotonic_s() - ago_s
        skipped_s = sum(
            length_s for to_s, length_s in self._skips.copy() if to_s - length_s / 2 > then_s
        )
        return max(0.0, ago_s - skipped_s)


class ReusingRecogniser:
    """The real recogniser, but a clip that it has been told the name of is recognised only once."""

    def __init__(self) -> None:
        self.real: Recogniser | None = None
        self.recognised = self.reused = 0
        self._known: dict[Hashable, Hearing] = {}
        self._playing: Hashable = None
        self._piece = 0

    def now_playing(self, name: Hashable) -> None:
        self._playing, self._piece = name, 0

    def recognise(self, requests: Sequence[Request]) -> list[Hearing]:
        assert self.real
        return [self._hear(self.real, each) for each in requests] or self.real.recognise([])

    def _hear(self, real: Recogniser, request: Request) -> Hearing:
        self._piece += 1
        if (key := (self._playing, self._piece)) in self._known:
            self.reused += 1
            return self._known[key]
        self.recognised += 1
        (hearing,) = real.recognise([request])
        if self._playing is not None:
            self._known[key] = hearing
        return hearing


class SoakInstance(Instance):
    def __init__(self, config: Config, output: Publish, options: Options) -> None:
        self.clock = SkippingClock()
        self.recogniser = ReusingRecogniser()
        self.turn = threading.Lock()  # time must not be skipped while the self-test waits
        self.is_testing = False  # from before it asks for its turn, since a lock is not fair
        super().__init__(config, output, options, self.clock, self._open_workers)

    def loops(self) -> Mapping[str, float]:
        return {name: self.clock.really_s(idle_s) for name, idle_s in super().loops().items()}

    def self_test(self) -> str | None:
        self.is_testing = True
        try:
            with self.turn:
                self.recogniser.now_playing(None)
                return super().self_test()
        finally:
            self.is_testing = False

    @contextmanager
    def _open_workers(self, config: Config) -> Iterator[list[Worker]]:
        with open_workers(config) as workers:
            self.recogniser.real = workers[0].main
            yield [Worker(self.recogniser)]
