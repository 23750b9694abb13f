"""Tells a recorder that is set up wrongly, whose calls go unchecked, from a stray request."""

import threading
from dataclasses import dataclass

from cachetools import TTLCache

from spotter.core.clock import Clock

RUN_S = 30.0  # a shorter burst is somebody trying things out
FORGET_AFTER_S = 3600.0  # long, since a quiet channel's recorder sends seldom
MAX_SENDERS = 100


@dataclass(slots=True)
class _Streak:
    first_at_s: float
    last_at_s: float = 0.0
    count: int = 0
    message: str = ""


class Refusals:
    """A trouble stands while any sender has been refused `in_a_row` times over `run_s`.

    A sender's run ends when it is accepted, or has stopped. Thread-safe.
    """

    def __init__(self, clock: Clock, in_a_row: int = 3, run_s: float = RUN_S) -> None:
        self._clock, self._in_a_row, self._run_s = clock, in_a_row, run_s
        self._runs = TTLCache[str, _Streak](MAX_SENDERS, FORGET_AFTER_S, clock.monotonic_s)
        self._lock = threading.Lock()

    def refused(self, sender: str, message: str) -> None:
        now_s = self._clock.monotonic_s()
        with self._lock:
            if sender not in self._runs and len(self._runs) >= MAX_SENDERS:
                del self._runs[min(self._runs, key=lambda each: self._runs[each].count)]
            run = self._runs[sender] = self._runs.get(sender, _Streak(now_s))
            run.last_at_s, run.count, run.message = now_s, run.count + 1, message

    def accepted(self, sender: str) -> bool:
        """True if that ends a run."""
        with self._lock:
            return self._runs.pop(sender, None) is not None

    def trouble(self) -> str | None:
        with self._lock:
            return next((run.message for run in self._runs.values() if self._lasts(run)), None)

    def _lasts(self, run: _Streak) -> bool:
        return run.count >= self._in_a_row and run.last_at_s - run.first_at_s >= self._run_s
