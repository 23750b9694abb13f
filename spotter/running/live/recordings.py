"""Finished calls from folders and uploads: decoded in turns, no faster than they are heard."""

import logging
import threading
from collections import Counter, deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from spotter.audio.decode import PassedOverError
from spotter.audio.files import FileFeed, button_signals, started_at_s
from spotter.core.clock import Clock
from spotter.core.errors import InputError
from spotter.core.messages import Faults, Recording
from spotter.recognition.workers.backlog import Job
from spotter.recognition.workers.scheduler import Scheduler
from spotter.running.live.channels import MAX_CHANNELS, Channels
from spotter.running.pipeline import needs_model
from spotter.sources.base import short_line
from spotter.supervision.probes import ChannelStatus

MAX_PER_CHANNEL = 100
MAX_WAITING = 5000
MAX_UNCONFIRMED = 10_000  # past it, the oldest are simply checked again at the next start
READ_AHEAD_S = 10.0  # of speech, per channel
UNREADABLE_RUN = 5  # this many in a row from one source is a broken recorder, not a bad file
_FULL_WAIT_S = 0.05
_LONGEST_EMPTY_S = 10.0  # a logger's hour of a quiet channel counts as one empty call

_log = logging.getLogger(__name__)


@dataclass(slots=True)
class _Call:
    recording: Recording
    offered_at_s: float  # monotonic
    problem: str | None = None

    def note_loss(self) -> None:
        self.problem = f"{self.recording.path}: the recogniser failed on part of it."


@dataclass(slots=True)
class _Line:
    calls: deque[_Call] = field(default_factory=deque)
    reading: Iterator[None] | None = None  # the first of them


class Recordings:
    def __init__(
        self,
        channels: Channels,
        scheduler: Scheduler,
        wait_stored: Callable[[float], bool],
        faults: Faults,
        clock: Clock,
    ) -> None:
        self._channels = channels
        self._scheduler = scheduler
        self._wait_stored = wait_stored
        self._faults = faults
        self._clock = clock
        self._unreadable_in_a_row: Counter[str] = Counter()  # by source
        self._lines: dict[str, _Line] = {}
        self._waiting = 0
        self._heard: dict[str, tuple[str, float]] = {}  # by channel: its source, and when
        self._unconfirmed: deque[_Call] = deque(maxlen=MAX_UNCONFIRMED)
        self._changed = threading.Condition()
        self._confirming = threading.Lock()
        self._closing = False
        self._reader = threading.Thread(target=self._read_all, name="recordings", daemon=True)
        self.went_round_at_s = clock.monotonic_s()

    def start(self) -> None:
        self._reader.start()
        threading.Thread(target=self._confirm_all, name="confirmer", daemon=True).start()

    def offer(self, recording: Recording) -> bool:
        channel, now_s = recording.channel, self._clock.monotonic_s()
        # Ahead of every file in the queue. Sent again when the file is read, it changes nothing.
        began_s = started_at_s(recording)
        for signal in button_signals(recording, began_s):
            self._channels.submit(signal, now_s, offset_s=round(began_s, 3))
        with self._changed:
            line = self._lines.get(channel, _Line())
            if self._closing or self._waiting >= MAX_WAITING or len(line.calls) >= MAX_PER_CHANNEL:
                return False
            self._lines[channel] = line
            line.calls.append(_Call(recording, now_s))
            self._waiting += 1
            self._heard.pop(channel, None)
            self._heard[channel] = (recording.source, now_s)
            if len(self._heard) > MAX_CHANNELS:
                del self._heard[next(iter(self._heard))]
            self._changed.notify_all()
        return True

    def wait_idle(self, timeout_s: float) -> bool:
        with self._changed:
            return self._changed.wait_for(lambda: not self._lines, timeout_s)

    def close(self) -> None:
        """What has not been read stays on disk, and is offered again at the next start."""
        with self._changed:
            self._closing = True
            self._changed.notify_all()
        if self._reader.is_alive():
            self._reader.join(5.0)

    def confirm(self, timeout_s: float) -> None:
        """Tells each source which calls are checked, once their alerts are on disk."""
        with self._confirming:
            with self._changed:
                count = len(self._unconfirmed)
            if not count or not self._wait_stored(timeout_s):
                return
            for _ in range(count):
                call = self._unconfirmed.popleft()
                try:
                    if call.recording.on_checked:
                        call.recording.on_checked(call.problem)
                except Exception:
                    _log.exception("could not mark %s as checked", call.recording.path)

    def statuses(self) -> list[ChannelStatus]:
        now_s = self._clock.monotonic_s()
        with self._changed:
            return [
                ChannelStatus(source, channel, quiet_s=now_s - heard_at_s)
                for channel, (source, heard_at_s) in self._heard.items()
            ]

    def _confirm_all(self) -> None:
        while not self._closing:
            self.confirm(1.0)
            with self._changed:
                self._changed.wait(0.2 if self._unconfirmed else 5.0)

    def _read_all(self) -> None:
        while not self._closing:
            self.went_round_at_s = self._clock.monotonic_s()
            with self._changed:
                lines = list(self._lines.items())
            moved = [self._take_turn(channel, line) for channel, line in lines]
            with self._changed:
                if not self._lines and not self._closing:
                    self._changed.wait(1.0)
                elif not any(moved):
                    self._changed.wait(_FULL_WAIT_S)

    def _take_turn(self, channel: str, line: _Line) -> bool:
        if self._scheduler.waiting_s(channel) >= READ_AHEAD_S:
            return False
        line.reading = line.reading or self._read(line.calls[0])
        if next(line.reading, True):
            with self._changed:
                line.reading = None
                line.calls.popleft()
                self._waiting -= 1
                if not line.calls:
                    del self._lines[channel]
                    self._changed.notify_all()
        return True

    def _read(self, call: _Call) -> Iterator[None]:
        recording = call.recording
        read_s, has_speech = 0.0, False
        try:
            began_s = started_at_s(recording)
            # The same after a restart, so that a call checked twice alerts once.
            stream_id = f"{recording.channel}/{recording.path.name}@{began_s}"
            feed = FileFeed(recording, stream_id, began_s)
            for items in feed.steps():
                read_s = feed.position_s
                has_speech |= any(map(needs_model, items))
                for item in items:
                    # A long file is late only if it is checked more slowly than it plays.
                    due_s = call.offered_at_s + max(0.0, item.start_s - recording.checked_s)
                    self._channels.submit(
                        item,
                        due_s,
                        held_back=True,
                        on_lost=call.note_loss,
                        offset_s=round(began_s, 3),
                        queue=recording.channel,
                    )
                yield
            self._faults.clear(recording.source, "passed-over")
        except InputError as error:
            call.problem = str(error)
            if isinstance(error, PassedOverError):
                self._faults.report(recording.source, "passed-over", short_line(call.problem, 400))
        except Exception as error:
            _log.exception("could not read %s", recording.path)
            call.problem = f"{recording.path}: a fault in spotter ({type(error).__name__})."
        if not has_speech and not recording.checked_s:  # even silence: it passes for traffic
            self._channels.wordless.add(recording.channel, min(read_s, _LONGEST_EMPTY_S))
        self._mind_unreadable(recording.source, None if read_s else call.problem)
        now_s = self._clock.monotonic_s()
        end = Job(recording.channel, now_s, lambda _: self._finish(call), held_back=True)
        self._scheduler.submit(end)

    def _mind_unreadable(self, source: str, problem: str | None) -> None:
        """Files that keep arriving pass for traffic, so no other check would notice."""
        if problem is None:
            del self._unreadable_in_a_row[source]
            self._faults.clear(source, "unreadable")
            return
        self._unreadable_in_a_row[source] += 1
        if (count := self._unreadable_in_a_row[source]) >= UNREADABLE_RUN:
            self._faults.report(
                source,
                "unreadable",
                f"None of the last {count} recordings could be read. Check the recorder's audio "
                f"format and its disk space. The latest: {short_line(problem, 400)}",
            )

    def _finish(self, call: _Call) -> None:
        with self._changed:
            self._unconfirmed.append(call)
            self._changed.notify_all()
