"""Turns the faults that every part reports into `trouble` and `recovered` events."""

import logging
import threading
from collections import deque
from dataclasses import dataclass, replace

from spotter.core.clock import Clock
from spotter.core.events import Event, Publish, fault_event

FIRST_HOLD_S = 5.0
LONGEST_HOLD_S = 600.0
FORGET_AFTER_S = 1800.0

_log = logging.getLogger(__name__)
_Key = tuple[str, str]


@dataclass(frozen=True, slots=True)
class Fault:
    source: str
    cause: str
    message: str
    since_s: float  # Unix time
    settling: bool = False  # gone for now, but it has come back before


@dataclass(slots=True)
class _Record:
    fault: Fault
    hold_s: float  # how long it must stay away before `recovered` is sent
    cleared_at_s: float | None = None  # monotonic
    announced: bool = True


class FaultTracker:
    """Each `trouble` is sent once and followed by one `recovered`.

    A fault that comes back must stay away for longer each time before it counts as recovered,
    so one that flaps ends up as a single standing trouble.
    """

    def __init__(self, clock: Clock, publish: Publish) -> None:
        self._clock = clock
        self._publish = publish
        self._records: dict[_Key, _Record] = {}
        self._lock = threading.Lock()
        self._unsent: deque[Event] = deque()
        self._sending = threading.Lock()

    def report(self, source: str, cause: str, message: str) -> None:
        with self._lock:
            record = self._records.get((source, cause))
            if record and record.announced:
                record.fault = replace(record.fault, message=message, settling=False)
                record.cleared_at_s = None
                return
            hold_s = min(max(FIRST_HOLD_S, 3 * record.hold_s), LONGEST_HOLD_S) if record else 0.0
            fault = Fault(source, cause, message, self._clock.now_s())
            self._records[source, cause] = _Record(fault, hold_s)
            self._unsent.append(fault_event("trouble", source, cause, message, fault.since_s))
        self._send()

    def report_loss(self, source: str, cause: str, message: str) -> None:
        self.report(source, cause, message)

    def clear(self, source: str, cause: str) -> None:
        with self._lock:
            record = self._records.get((source, cause))
            if record is None or record.cleared_at_s is not None:
                return
            record.cleared_at_s = self._clock.monotonic_s()
            record.fault = replace(record.fault, settling=True)
            if not record.hold_s:
                self._recover(record)
        self._send()

    def tick(self) -> None:
        """Sends `recovered` for faults that have stayed away. The supervisor calls it."""
        with self._lock:
            for key, record in list(self._records.items()):
                if record.cleared_at_s is None:
                    continue
                away_s = self._clock.monotonic_s() - record.cleared_at_s
                if record.announced and away_s >= record.hold_s:
                    self._recover(record)
                if away_s >= FORGET_AFTER_S:
                    del self._records[key]
        self._send()

    def active(self) -> list[Fault]:
        """Every fault whose `recovered` has not been sent, oldest first."""
        with self._lock:
            faults = [record.fault for record in self._records.values() if record.announced]
        return sorted(faults, key=lambda fault: fault.since_s)

    def _recover(self, record: _Record) -> None:
        record.announced = False
        fault = record.fault
        first_sentence = fault.message.split(". ")[0].rstrip(".")
        message = f"Back to normal. The trouble was: {first_sentence}."
        self._unsent.append(
            fault_event("recovered", fault.source, fault.cause, message, self._clock.now_s())
        )

    def _send(self) -> None:
        # In order, yet without waiting on a lock: a subscriber may itself report a fault.
        while self._unsent and self._sending.acquire(blocking=False):
            try:
                while self._unsent:
                    self._publish(self._unsent.popleft())
            except Exception:
                _log.exception("could not publish a fault")
            finally:
                self._sending.release()
