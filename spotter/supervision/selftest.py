"""Runs the known clip at start and at intervals, and keeps the result."""

from collections.abc import Callable
from typing import Any

from spotter.core.clock import Clock, iso_time
from spotter.core.messages import Faults

RETRY_AFTER_S = 20.0
GIVE_UP_AFTER_S = 180.0


class SelfTest:
    def __init__(self, clock: Clock, faults: Faults, run: Callable[[], str | None]) -> None:
        self._clock = clock
        self._faults = faults
        self._run = run
        self._finished_at_s: float | None = None  # monotonic, like the next
        self._running_since_s: float | None = None
        self._failure: str | None = None
        self._last_run_s: float | None = None
        self._cancelled = False
        self.last_passed_s: float | None = None

    def run_if_due(self, every_s: float) -> None:
        wait_s = min(every_s, RETRY_AFTER_S) if self._failure else every_s
        now_s = self._clock.monotonic_s()
        if self._finished_at_s is not None and now_s - self._finished_at_s < wait_s:
            return
        self._running_since_s = now_s
        try:
            failure = self._run()
        except Exception as error:
            failure = f"{type(error).__name__}: {error}"
        self._running_since_s = None
        self._finished_at_s = self._clock.monotonic_s()
        self._record(failure)

    def fail_if_hung(self) -> None:
        """Called from another thread than the one that waits for the test."""
        since_s = self._running_since_s
        if since_s is not None and self._clock.monotonic_s() - since_s > GIVE_UP_AFTER_S:
            self._record(f"no answer within {GIVE_UP_AFTER_S:.0f} s")

    def cancel(self) -> None:
        """A test cut short by shutdown has not failed."""
        self._cancelled = True

    def status(self) -> dict[str, Any]:
        ran_s, passed_s = self._last_run_s, self.last_passed_s
        return {
            "passed": None if ran_s is None else self._failure is None,
            "last_run": None if ran_s is None else iso_time(ran_s),
            "last_passed": None if passed_s is None else iso_time(passed_s),
            "message": self._failure or ("Not run yet." if ran_s is None else "Passed."),
        }

    def _record(self, failure: str | None) -> None:
        if self._cancelled:
            return
        self._failure = failure
        self._last_run_s = self._clock.now_s()
        if failure is None:
            self.last_passed_s = self._last_run_s
            self._faults.clear("self-test", "failed")
            return
        self._faults.report(
            "self-test",
            "failed",
            f"The self-test failed: {failure.rstrip('.')}. Real calls may be missed. Listen to "
            "the radio yourself, and run `spotter check`.",
        )
