"""What all sources have in common."""

import logging
import threading
from collections.abc import Mapping
from typing import Protocol

from spotter.core.clock import Clock
from spotter.core.messages import Faults, Sink
from spotter.core.sanitise import one_line

log = logging.getLogger("spotter.sources")

FRESH_S = 60.0  # a recording older than this is backlog
BACKLOG_IN_HAND = 4  # few, so that a new call never queues behind hours of old ones
_START_TIMEOUT_S = 15.0
_STOP_TIMEOUT_S = 2.0


class Source(Protocol):
    name: str
    finished: bool  # standard input has reached its end

    @property
    def counters(self) -> Mapping[str, int]:
        """Running totals under a fixed set of names, such as "skipped", "refused", "stray"."""

    def start(self) -> None:
        """Returns once open, or once the failure is reported. UsageError if it can never work."""

    def stop(self) -> None: ...


class ThreadedSource:
    """Runs `_run` on a thread of its own, again and again until stopped, whatever it raises."""

    def __init__(
        self, name: str, sink: Sink, faults: Faults, clock: Clock, counters: tuple[str, ...]
    ) -> None:
        self.name = name
        self.finished = False
        self._sink = sink
        self._faults = faults
        self._clock = clock
        self._counts = dict.fromkeys(counters, 0)
        self._counts_lock = threading.Lock()
        self._stopping = threading.Event()
        self._tried = threading.Event()  # the first attempt to open has ended, either way
        self._thread = threading.Thread(target=self._keep_running, name=name, daemon=True)

    @property
    def counters(self) -> Mapping[str, int]:
        return dict(self._counts)

    def start(self) -> None:
        self._thread.start()
        self._tried.wait(_START_TIMEOUT_S)

    def stop(self) -> None:
        self._stopping.set()
        if self._thread.is_alive():
            self._thread.join(_STOP_TIMEOUT_S)

    def _run(self) -> None:
        raise NotImplementedError

    def _keep_running(self) -> None:
        while not self._stopping.is_set() and not self.finished:
            try:
                self._run()
            except Exception as error:
                log.debug("%s failed", self.name, exc_info=True)
                self._failed(
                    "source-failed",
                    f"This source failed unexpectedly ({type(error).__name__}) and is being "
                    "reopened. If it goes on, restart spotter and report the fault.",
                )
                self._stopping.wait(2)

    def _working(self, *causes: str) -> None:
        for cause in (*causes, "source-failed"):
            self._faults.clear(self.name, cause)
        self._tried.set()

    def _failed(self, cause: str, message: str) -> None:
        if not self._stopping.is_set():
            self._faults.report(self.name, cause, message)
        self._tried.set()

    def _count(self, counter: str, detail: str | None = None) -> None:
        with self._counts_lock:
            total = self._counts[counter] = self._counts[counter] + 1
        if detail and (total <= 20 or total % 100 == 0):  # a flood must not fill the log
            log.warning("%s: %s", self.name, printable(detail, 400))


class PassingFault:
    """A fault that is an event rather than a state: it clears once it has stopped happening."""

    def __init__(self, faults: Faults, clock: Clock, source: str, cause: str, hold_s: float = 10):
        self._faults, self._clock, self._hold_s = faults, clock, hold_s
        self._key = (source, cause)
        self._raised_at_s: float | None = None

    def report(self, message: str) -> None:
        self._raised_at_s = self._clock.monotonic_s()
        self._faults.report(*self._key, message)

    def clear(self) -> None:
        if self._raised_at_s is not None:
            self._raised_at_s = None
            self._faults.clear(*self._key)

    def tick(self) -> None:
        raised_at_s = self._raised_at_s
        if raised_at_s is not None and self._clock.monotonic_s() - raised_at_s >= self._hold_s:
            self.clear()


def printable(text: str, max_length: int = 80) -> str:
    """Text from outside, on one line, with no control characters or undecodable bytes."""
    return one_line(text[: max_length * 2])[:max_length].strip()
