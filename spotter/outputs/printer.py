"""Printing that a closed, full or paused stream cannot hold up."""

import io
import logging
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Self, TextIO

from spotter.core.events import Event
from spotter.core.messages import Faults

MAX_WAITING_EVENTS = 5000  # of each class: routine, and all others
_ROUTINE_TYPES = ("transmission", "review", "revised", "reviewed")
_STALLED_S = 3.0
_BEAT_S = 0.25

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


class Printer:
    """Shows events in order, from its own thread.

    A replay waits for a slow reader and loses nothing. Once listening is live (the `ready` event)
    nothing waits: the oldest routine lines give way, and never push out an alert.
    """

    def __init__(
        self,
        stream: QuietStream,
        show: Callable[[Event], None],
        faults: Faults | None = None,
        redraw: Callable[[], None] = lambda: None,
        finish: Callable[[], None] = lambda: None,
    ) -> None:
        self.live = False
        self.faults = faults
        self._stream = stream
        self._show, self._redraw, self._finish = show, redraw, finish
        self._routine: deque[tuple[int, Event]] = deque(maxlen=MAX_WAITING_EVENTS)
        self._vital: deque[tuple[int, Event]] = deque(maxlen=MAX_WAITING_EVENTS)
        self._count = 0
        self._skipped = 0
        self._closing = False
        self._progress_s = time.monotonic()
        self._changed = threading.Condition()
        self._thread = threading.Thread(target=self._run, name="printer", daemon=True)
        self._thread.start()

    def put(self, event: Event) -> None:
        with self._changed:
            self.live |= event["type"] == "ready"
            queue = self._routine if event["type"] in _ROUTINE_TYPES else self._vital
            self._changed.wait_for(
                lambda: self.live or self._closing or len(queue) < MAX_WAITING_EVENTS
            )
            self._skipped += len(queue) == MAX_WAITING_EVENTS
            self._count += 1
            queue.append((self._count, dict(event)))
            self._changed.notify_all()
        if self._is_stalled() and event["type"] not in ("trouble", "recovered"):
            self._report("Nothing is reading standard output. Restart the program that reads it")

    def close(self) -> None:
        with self._changed:
            self._closing = True
            self._changed.notify_all()
        while self._thread.is_alive() and not self._is_stalled():
            self._thread.join(_BEAT_S)

    def _is_stalled(self) -> bool:
        return self.live and time.monotonic() - self._progress_s > _STALLED_S

    def _report(self, problem: str) -> None:
        if self.faults is not None and self.live:
            self.faults.report("output", "unread", f"{problem}; listening goes on.")

    def _run(self) -> None:
        drawn_s = 0.0
        while True:
            self._progress_s = time.monotonic()
            with self._changed:
                self._changed.wait_for(
                    lambda: self._routine or self._vital or self._closing, _BEAT_S
                )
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
                elif not (self._routine or self._vital) or self._progress_s - drawn_s > _BEAT_S:
                    drawn_s = self._progress_s
                    self._redraw()
            except Exception as error:  # one odd event must not silence the next alert
                log.error("Could not print an event: %r", error)
            if last:
                return
            if self._stream.failure:
                self._report(f"Standard output cannot be written ({self._stream.failure})")
            elif self.faults is not None and event is None:
                self.faults.clear("output", "unread")


class PrintedOutput:
    """Takes events from any thread. Leaving the `with` block writes what remains."""

    def __init__(self, printer: Printer) -> None:
        self._printer = printer

    def __call__(self, event: Event) -> None:
        self._printer.put(event)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._printer.close()

    def report_to(self, faults: Faults) -> None:
        """Makes a closed, blocked or paused stream a fault while listening."""
        self._printer.faults = faults
