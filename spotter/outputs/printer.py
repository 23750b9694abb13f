"""Printing that a closed, full or paused stream cannot hold up."""

import io
import logging
import threading
import time
from abc import ABC, abstractmethod
from collections import deque
from typing import Self, TextIO

from spotter.core.events import Event
from spotter.core.messages import Faults

MAX_WAITING_EVENTS = 5000  # of each class: routine, and all others
ROUTINE_TYPES = ("transmission", "review", "revised", "reviewed", "passed-over", "overturned")
_STALLED_S = 3.0
_POLL_S = 0.25

log = logging.getLogger(__name__)


class QuietStream:
    """A text stream that never raises, whatever the encoding and whoever stops reading."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self.encoding: str = getattr(stream, "encoding", None) or "utf-8"
        self.failure: str | None = None
        # Python aborts at exit if a thread is stuck in a buffered write, so go round the buffer.
        buffer = getattr(stream, "buffer", None)
        raw = getattr(buffer, "raw", buffer)
        self._file = raw if isinstance(raw, io.FileIO) else None

    def write(self, text: str) -> int:
        encoded = text.encode(self.encoding, "replace")
        try:
            if self._file is None:
                self._stream.write(encoded.decode(self.encoding))
                self._stream.flush()
            while self._file is not None and encoded:
                written = self._file.write(encoded)
                if not written:  # a full pipe in non-blocking mode
                    time.sleep(0.05)
                encoded = encoded[written or 0 :]
            self.failure = None
        except (OSError, ValueError) as error:
            self.failure = getattr(error, "strerror", None) or "closed"
        return len(text)

    def flush(self) -> None:
        """Every write is already flushed."""

    def fileno(self) -> int:
        return self._stream.fileno()

    def isatty(self) -> bool:
        try:
            return self._stream.isatty()
        except (OSError, ValueError):
            return False


class Printer(ABC):
    """Takes events from any thread, and shows them in order from its own.

    A replay waits for a slow reader and loses nothing. Once listening is live (the `ready` event)
    nothing waits: the oldest routine lines give way, and never push out an alert. Leaving the
    `with` block writes what remains.
    """

    def __init__(self, stream: TextIO, live: bool = False) -> None:
        self._stream = QuietStream(stream)
        self._live = live
        self._faults: Faults | None = None
        self._routine: deque[tuple[int, Event]] = deque(maxlen=MAX_WAITING_EVENTS)
        self._vital: deque[tuple[int, Event]] = deque(maxlen=MAX_WAITING_EVENTS)
        self._count = 0
        self._skipped = 0
        self._closing = False
        self._went_round_at_s = time.monotonic()
        self._changed = threading.Condition()
        self._thread = threading.Thread(target=self._run, name="printer", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __call__(self, event: Event) -> None:
        with self._changed:
            self._live |= event["type"] == "ready"
            queue = self._routine if event["type"] in ROUTINE_TYPES else self._vital
            self._changed.wait_for(
                lambda: self._live or self._closing or len(queue) < MAX_WAITING_EVENTS
            )
            self._skipped += len(queue) == MAX_WAITING_EVENTS
            self._count += 1
            queue.append((self._count, dict(event)))
            self._changed.notify_all()
        if self._is_stalled() and event["type"] not in ("trouble", "recovered"):
            self._report("Nothing is reading standard output. Restart the program that reads it")

    def __exit__(self, *_: object) -> None:
        with self._changed:
            self._closing = True
            self._changed.notify_all()
        while self._thread.is_alive() and not self._is_stalled():
            self._thread.join(_POLL_S)

    def report_to(self, faults: Faults) -> None:
        """Makes a closed, blocked or paused stream a fault while listening."""
        self._faults = faults

    @abstractmethod
    def _show(self, event: Event) -> None: ...

    def _redraw(self) -> None:
        """Called after each run of events, and a few times a second."""
        return

    def _finish(self) -> None:
        return

    def _has_events(self) -> bool:
        return bool(self._routine or self._vital)

    def _is_stalled(self) -> bool:
        return self._live and time.monotonic() - self._went_round_at_s > _STALLED_S

    def _report(self, problem: str) -> None:
        if self._faults is not None and self._live:
            self._faults.report("output", "unread", f"{problem}; listening goes on.")

    def _run(self) -> None:
        drawn_s = 0.0
        while True:
            self._went_round_at_s = time.monotonic()
            with self._changed:
                self._changed.wait_for(lambda: self._has_events() or self._closing, _POLL_S)
                waiting = [queue for queue in (self._routine, self._vital) if queue]
                event = min(waiting, key=lambda each: each[0][0]).popleft()[1] if waiting else None
                skipped, self._skipped = self._skipped, 0
                last = event is None and self._closing
                self._changed.notify_all()
            try:
                if skipped:
                    self._show({"type": "skipped", "count": skipped})
                if event is not None:
                    self._show(event)
                if last:
                    self._finish()
                elif not self._has_events() or self._went_round_at_s - drawn_s > _POLL_S:
                    drawn_s = self._went_round_at_s
                    self._redraw()
            except Exception as error:  # one odd event must not silence the next alert
                log.error("Could not print an event: %r", error)
            if last:
                return
            if self._stream.failure:
                self._report(f"Standard output cannot be written ({self._stream.failure})")
            elif self._faults is not None and event is None:
                self._faults.clear("output", "unread")
