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
from spotter.running.live.channels import MAX_CHANNELS, Channels
from spotter.running.pipeline import needs_model
from spotter.sources.base import short_line
from spotter.supervision.probes import ChannelStatus
from spotter.workers.backlog import Job
from spotter.workers.scheduler import Scheduler

MAX_PER_CHANNEL = 100
MAX_WAITING = 5000
MAX_UNCONFIRMED = 10_000  # past it, the oldest are simply checked again at the next start
READ_AHEAD_S = 10.0  # of speech, per channel
UNREADABLE_RUN = 5  # this many in a row from one source is a broken recorder, not a bad file
_FULL_WAIT_S = 0.05
_LONGEST_EMPTY_S = 10.0  # a logger's hour of a quiet channel counts as one empty call

_log = logging.getLogger(__name__)


@dataclass(slots=True)
class _OfferedFile:
    recording: Recording
    offered_at_s: float  # monotonic
    problem: str | None = None

    def note_loss(self) -> None:
        self.problem = f"{self.recording.path}: the recogniser failed on part of it."


@dataclass(slots=True)
class _ChannelQueue:
    files: deque[_OfferedFile] = field(default_factory=deque)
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
        self._queues: dict[str, _ChannelQueue] = {}
        self._waiting = 0
        self._heard: dict[str, tuple[str, float]] = {}  # by channel: its source, and when
        self._unconfirmed: deque[_OfferedFile] = deque(maxlen=MAX_UNCONFIRMED)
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
            queue = self._queues.get(channel, _ChannelQueue())
            if self._closing or self._waiting >= MAX_WAITING or len(queue.files) >= MAX_PER_CHANNEL:
                return False
            self._queues[channel] = queue
            queue.files.append(_OfferedFile(recording, now_s))
            self._waiting += 1
            self._heard.pop(channel, None)
            self._heard[channel] = (recording.source, now_s)
            if len(self._heard) > MAX_CHANNELS:
                del self._heard[next(iter(self._heard))]
            self._changed.notify_all()
        return True

    def wait_idle(self, timeout_s: float) -> bool:
        with self._changed:
            return self._changed.wait_for(lambda: not self._queues, timeout_s)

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
                file = self._unconfirmed.popleft()
                try:
                    if file.recording.on_checked:
                        file.recording.on_checked(file.problem)
                except Exception:
                    _log.exception("could not mark %s as checked", file.recording.path)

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
                queues = list(self._queues.items())
            moved = [self._take_turn(channel, queue) for channel, queue in queues]
            with self._changed:
                if not self._queues and not self._closing:
                    self._changed.wait(1.0)
                elif not any(moved):
                    self._changed.wait(_FULL_WAIT_S)

    def _take_turn(self, channel: str, queue: _ChannelQueue) -> bool:
        if self._scheduler.waiting_s(channel) >= READ_AHEAD_S:
            return False
        queue.reading = queue.reading or self._read(queue.files[0])
        if next(queue.reading, True):
            with self._changed:
                queue.reading = None
                queue.files.popleft()
                self._waiting -= 1
                if not queue.files:
                    del self._queues[channel]
                    self._changed.notify_all()
        return True

    def _read(self, file: _OfferedFile) -> Iterator[None]:
        recording = file.recording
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
                    due_s = file.offered_at_s + max(0.0, item.start_s - recording.checked_s)
                    self._channels.submit(
                        item,
                        due_s,
                        held_back=True,
                        on_lost=file.note_loss,
                        offset_s=round(began_s, 3),
                        queue=recording.channel,
                    )
                yield
            self._faults.clear(recording.source, "passed-over")
        except InputError as error:
            file.problem = str(error)
            if isinstance(error, PassedOverError):
                self._faults.report(recording.source, "passed-over", short_line(file.problem, 400))
        except Exception as error:
            _log.exception("could not read %s", recording.path)
            file.problem = f"{recording.path}: a fault in spotter ({type(error).__name__})."
        if not has_speech and not recording.checked_s:  # even silence: it passes for traffic
            self._channels.wordless.add(recording.channel, min(read_s, _LONGEST_EMPTY_S))
        self._count_unreadable(recording.source, None if read_s else file.problem)
        now_s = self._clock.monotonic_s()
        end = Job(recording.channel, now_s, lambda _: self._finish(file), held_back=True)
        self._scheduler.submit(end)

    def _count_unreadable(self, source: str, problem: str | None) -> None:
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

    def _finish(self, file: _OfferedFile) -> None:
        with self._changed:
            self._unconfirmed.append(file)
            self._changed.notify_all()
