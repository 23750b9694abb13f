"""What all sources have in common: a thread, retrying, faults, counters and stopping.

To add a kind, subclass `Source`, write its `_run` and `check`, and name it in `factory.py`.
"""

import logging
import threading
from collections.abc import Mapping, Set
from dataclasses import dataclass
from pathlib import Path

from spotter.core.clock import Clock
from spotter.core.errors import InputError
from spotter.core.messages import Faults, Sink
from spotter.core.sanitise import one_line
from spotter.settings.sources import SourceSettings

log = logging.getLogger("spotter.sources")

RETRY_S = 2.0
LATE_S = 0.5  # audio that is read this long after it came is given the time of its coming
_START_TIMEOUT_S = 15.0
_STOP_TIMEOUT_S = 2.0


@dataclass(frozen=True, slots=True)
class SourceContext:
    """What a source is given to work with."""

    sink: Sink
    faults: Faults
    clock: Clock
    data_dir: Path
    admitted: Set[str] = frozenset()  # channels to hear whatever the filters say; it may grow


class SourceStatus:
    """One source's faults and counters. Thread-safe."""

    def __init__(self, name: str, context: SourceContext, counters: tuple[str, ...]) -> None:
        self.name = name
        self.counts = dict.fromkeys(counters, 0)
        self._faults, self._clock = context.faults, context.clock
        self._clears_at_s: dict[str, float] = {}
        self._lock = threading.Lock()

    def report(self, cause: str, message: str, for_s: float | None = None) -> None:
        """`for_s` is for an event rather than a state: it clears that long after it last came."""
        if for_s:
            self._clears_at_s[cause] = self._clock.monotonic_s() + for_s
        self._faults.report(self.name, cause, message)

    def clear(self, *causes: str) -> None:
        for cause in causes:
            self._clears_at_s.pop(cause, None)
            self._faults.clear(self.name, cause)

    def report_or_clear(self, cause: str, message: str | None) -> None:
        if message:
            self.report(cause, message)
        else:
            self.clear(cause)

    def clear_expired(self) -> None:
        """A source that uses `for_s` calls this every so often."""
        now_s = self._clock.monotonic_s()
        self.clear(*(cause for cause, at_s in self._clears_at_s.copy().items() if now_s >= at_s))

    def count(self, counter: str, detail: str | None = None) -> None:
        with self._lock:
            total = self.counts[counter] = self.counts[counter] + 1
        if detail and (total <= 20 or total % 100 == 0):  # a flood must not fill the log
            log.warning("%s: %s", self.name, short_line(detail, 400))


class Source:
    """Runs `_run` on a thread of its own, again and again until stopped, whatever it raises."""

    FAULT = "source-failed"  # the cause that it reports while its input cannot be read
    COUNTERS: tuple[str, ...] = ()  # such as "skipped", "refused" and "stray"

    def __init__(self, name: str, context: SourceContext) -> None:
        self.name = name
        self.finished = False  # the input has reached its end
        self._sink, self._clock = context.sink, context.clock
        self._status = SourceStatus(name, context, self.COUNTERS)
        self._stopping = threading.Event()
        self._tried = threading.Event()  # the first attempt to open has ended, either way
        self._thread = threading.Thread(target=self._keep_running, name=name, daemon=True)

    @staticmethod
    def check(settings: SourceSettings) -> str:
        """Tries the input briefly and says what it found. Raises SpotterError."""
        raise NotImplementedError

    @property
    def counters(self) -> Mapping[str, int]:
        return dict(self._status.counts)

    def start(self) -> None:
        """Returns once open, or once the failure is reported. UsageError if it can never work."""
        self._thread.start()
        self._tried.wait(_START_TIMEOUT_S)

    def stop(self) -> None:
        self._stopping.set()
        if self._thread.is_alive():
            self._thread.join(_STOP_TIMEOUT_S)

    def _run(self) -> None:
        """Opens the input, calls `_working`, and feeds `_sink` until `_stopping` is set.

        An InputError is reported as FAULT, which stands until `_working` is called again.
        """
        raise NotImplementedError

    def _retry_after_s(self, error: InputError) -> float:
        return RETRY_S

    def _keep_running(self) -> None:
        while not self._stopping.is_set() and not self.finished:
            try:
                self._run()
            except InputError as error:
                self._failed(self.FAULT, f"{error} It is tried again every few seconds.")
                self._stopping.wait(self._retry_after_s(error))
            except Exception as error:
                log.debug("%s failed", self.name, exc_info=True)
                self._failed(
                    "source-failed",
                    f"This source failed unexpectedly ({type(error).__name__}) and is being "
                    "reopened. If it goes on, restart spotter and report the fault.",
                )
                self._stopping.wait(RETRY_S)

    def _working(self) -> None:
        self._status.clear(self.FAULT, "source-failed")
        self._tried.set()

    def _failed(self, cause: str, message: str) -> None:
        if not self._stopping.is_set():
            self._status.report(cause, message)
        self._tried.set()


def short_line(text: str, max_length: int = 80) -> str:
    """Text from outside, on one line, with no control characters or undecodable bytes."""
    return one_line(text[: max_length * 2])[:max_length].strip()
