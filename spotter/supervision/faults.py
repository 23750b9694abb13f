"""Turns the faults that every part reports into `trouble` and `recovered` events."""

import logging
import threading
from collections import deque
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from pydantic import TypeAdapter

from spotter.core.atomic_file import replace_file
from spotter.core.clock import Clock
from spotter.core.errors import NotFoundError
from spotter.core.events import Event, Json, Publish, fault_event
from spotter.core.sanitise import encodable

FILE_NAME = "losses.json"
FIRST_HOLD_S = 5.0
LONGEST_HOLD_S = 600.0
FORGET_AFTER_S = 1800.0

# Faults of these parts deafen every source.
SHARED_PARTS = frozenset({"recogniser", "pipeline", "self-test", "supervisor"})
_OF_A_CHANNEL = frozenset({"no-audio", "unchecked"})
# Any other fault of a source or a shared part counts as not listening.
_STILL_HEARING = frozenset(
    {"open-squelch", "clipping", "low-level", "no-speech", "packet-loss", "passed-over"}
    | {"backlog", "ledger", "lost-samples"}
    # A stranger can cause these, and must not page anyone.
    | {"wrong-key", "unlisted-sender", "uploads-stalled", "uploads-unread"}
)

_log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Fault:
    source: str
    cause: str
    message: str
    since_s: float  # Unix time
    deaf: bool = False  # a call could go unheard
    needs_accepting: bool = False
    settling: bool = False  # gone for now, but it has come back before


@dataclass(slots=True)
class _Record:
    fault: Fault
    hold_s: float  # how long it must stay away before `recovered` is sent
    cleared_at_s: float | None = None  # monotonic
    announced: bool = True


_LOSSES = TypeAdapter(list[Fault])


class FaultTracker:
    """Each `trouble` is sent once and followed by one `recovered`.

    A fault that comes back must stay away for longer each time before it counts as recovered,
    so one that flaps ends up as a single standing trouble.
    """

    def __init__(self, clock: Clock, publish: Publish) -> None:
        self.audio_sources: set[str] = set()  # name each here before it is opened
        self._clock, self._publish = clock, publish
        self._records: dict[tuple[str, str], _Record] = {}
        self._saved: list[Fault] = []
        self._lock = threading.Lock()
        self._unsent: deque[Event] = deque()
        self._sending = threading.Lock()

    def report(self, source: str, cause: str, message: str) -> None:
        on_audio_path = source in SHARED_PARTS or source in self.audio_sources
        deaf = cause in _OF_A_CHANNEL or (on_audio_path and cause not in _STILL_HEARING)
        self._raise(Fault(source, cause, message, self._clock.now_s(), deaf))

    def report_loss(self, source: str, cause: str, message: str) -> None:
        """It stands, through a restart too, until it is accepted, or cleared as made good."""
        deaf = cause in _OF_A_CHANNEL
        self._raise(Fault(source, cause, message, self._clock.now_s(), deaf, needs_accepting=True))

    def accept(self, source: str, cause: str, by: str) -> None:
        """Raises NotFoundError unless it is a loss that still stands."""
        with self._lock:
            record = self._records.get((source, cause))
            if not (record and record.announced and record.fault.needs_accepting):
                raise NotFoundError("No such trouble is waiting to be accepted.")
            self._recover(self._records.pop((source, cause)), by)
        self._send()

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

    def load_losses(self, data_dir: Path) -> None:
        with suppress(OSError, ValueError):
            self._saved = _LOSSES.validate_json((data_dir / FILE_NAME).read_bytes())
        for loss in self._saved:
            self._raise(loss)

    def save_losses(self, data_dir: Path) -> None:
        """Call it often: it writes only a change, and tries again if the disk fails."""
        # A channel that is still silent will be found so again.
        losses = [e for e in self.active() if e.needs_accepting and not (e.settling or e.deaf)]
        if losses != self._saved:
            with suppress(OSError):
                storable = [replace(each, message=encodable(each.message)) for each in losses]
                replace_file(data_dir / FILE_NAME, _LOSSES.dump_json(storable))
                self._saved = losses

    def _raise(self, fault: Fault) -> None:
        with self._lock:
            record = self._records.get((fault.source, fault.cause))
            if record and record.announced:
                record.fault = replace(fault, since_s=record.fault.since_s)
                record.cleared_at_s = None
                return
            hold_s = min(max(FIRST_HOLD_S, 3 * record.hold_s), LONGEST_HOLD_S) if record else 0.0
            self._records[fault.source, fault.cause] = _Record(fault, hold_s)
            self._unsent.append(_event("trouble", fault, fault.message, fault.since_s))
        self._send()

    def _recover(self, record: _Record, accepted_by: str | None = None) -> None:
        record.announced = False
        why = f"Accepted by {accepted_by}." if accepted_by else "Back to normal."
        first_sentence = record.fault.message.split(". ")[0].rstrip(".")
        message = f"{why} The trouble was: {first_sentence}."
        event = _event("recovered", record.fault, message, self._clock.now_s())
        self._unsent.append(event | {"accepted_by": accepted_by})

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


def _event(event_type: str, fault: Fault, message: str, at_s: float) -> Json:
    event = fault_event(event_type, fault.source, fault.cause, message, at_s)
    return event | {"deaf": fault.deaf, "needs_accepting": fault.needs_accepting}
