"""Finished calls from folders and uploads: decoded in turns, no faster than they are heard."""

import logging
import threading
from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

from cachetools import LRUCache

from spotter.audio.decode import PassedOverError
from spotter.audio.files import FileFeed, button_signals, started_at_s
from spotter.core.clock import Clock
from spotter.core.errors import InputError
from spotter.core.messages import Faults, Recording
from spotter.running.channels import MAX_CHANNELS, Channels, Origin
from spotter.running.live.wordless import Wordless
from spotter.running.pipeline import Item, needs_model
from spotter.sources.base import short_line
from spotter.supervision.probes import ChannelStatus

MAX_PER_CHANNEL = 100
MAX_WAITING = 5000
MAX_UNCONFIRMED = 10_000  # past it, the oldest are simply checked again at the next start
READ_AHEAD_S = 10.0  # of speech, per channel
UNREADABLE_RUN = 5  # this many in a row from one source is a broken recorder, not a bad file
_POLL_S = 0.05
_STORE_WAIT_S = 3.0
_LONGEST_EMPTY_S = 10.0  # a logger's hour of a quiet channel counts as one empty call

_log = logging.getLogger(__name__)


@dataclass(slots=True)
class _File:
    recording: Recording
    origin: Origin
    offered_at_s: float  # monotonic
    reading: Iterator[None] | None = None
    problem: str | None = None  # with the file
    is_unchecked: bool = False  # in part, through a fault of our own


class Recordings:
    """The queues belong to the loop. One thread reads the files, and one waits for the store."""

    def __init__(self, channels: Channels, wordless: Wordless, faults: Faults, clock: Clock):
        self._channels, self._wordless = channels, wordless
        self._loop, self._scheduler = channels.manager.loop, channels.scheduler
        self._faults, self._clock = faults, clock
        self._unreadable_in_a_row: Counter[str] = Counter()  # by source
        self._queues: dict[str, deque[_File]] = {}
        self._latest: LRUCache[str, _File] = LRUCache(MAX_CHANNELS)
        self._checked: deque[_File] = deque()
        self._wake_reader, self._all_checked = threading.Event(), threading.Event()
        self._confirmer = threading.Thread(target=self._confirm_all, name="confirmer", daemon=True)
        self.is_open = True  # once it is not, unread files stay on disk until the next start
        self.went_round_at_s = clock.monotonic_s()

    def start(self) -> None:
        threading.Thread(target=self._read_all, name="recordings", daemon=True).start()
        self._confirmer.start()

    def offer(self, recording: Recording, origin: Origin) -> bool:
        def on_lost(item: Item, why: str) -> None:
            file.is_unchecked = True
            origin.on_lost(item, why)

        dated = replace(recording, started_at_s=started_at_s(recording))
        file = _File(dated, replace(origin, on_lost=on_lost), self._clock.monotonic_s())
        return self._loop.ask(partial(self._queue, file))

    @property
    def is_idle(self) -> bool:
        return not self._queues

    def confirm_the_last(self) -> None:
        self._all_checked.set()
        if self._confirmer.is_alive():
            self._confirmer.join(2 * _STORE_WAIT_S)

    def statuses(self) -> list[ChannelStatus]:
        now_s = self._clock.monotonic_s()
        return [
            ChannelStatus(
                file.recording.source,
                channel,
                quiet_s=now_s - file.offered_at_s,
                system=file.recording.system,
            )
            for channel, file in self._latest.items()
        ]

    def _queue(self, file: _File) -> bool:
        # Ahead of every file in the queue. Sent again when the file is read, it changes nothing.
        self._submit(file, [*button_signals(file.recording, started_at_s(file.recording))])
        channel, waiting = file.recording.channel, sum(map(len, self._queues.values()))
        if waiting >= MAX_WAITING or len(self._queues.get(channel, ())) >= MAX_PER_CHANNEL:
            return False
        self._queues.setdefault(channel, deque()).append(file)
        self._latest[channel] = file
        self._wake_reader.set()
        return True

    def _submit(self, file: _File, items: list[Item]) -> None:
        for item in items:
            # A long file is late only if it is checked more slowly than it plays.
            due_s = file.offered_at_s + max(0.0, item.start_s - file.recording.checked_s)
            self._channels.submit(item, file.origin, due_s)

    def _with_room(self) -> list[_File]:
        waiting_s = self._scheduler.waiting_s
        return [files[0] for name, files in self._queues.items() if waiting_s(name) < READ_AHEAD_S]

    def _read_all(self) -> None:
        while self.is_open:
            self.went_round_at_s = self._clock.monotonic_s()
            self._wake_reader.clear()
            for file in (files := self._loop.ask(self._with_room)):
                file.reading = file.reading or self._read(file)
                next(file.reading, None)
            if not files:
                self._wake_reader.wait(_POLL_S if self._queues else 1.0)

    def _read(self, file: _File) -> Iterator[None]:
        recording, began_s = file.recording, started_at_s(file.recording)
        read_s, has_speech = 0.0, False
        try:
            # The same after a restart, so that a call checked twice alerts once.
            stream_id = f"{recording.channel}/{recording.path.name}@{began_s}"
            feed = FileFeed(recording, stream_id, began_s)
            for items in feed.steps():
                read_s, has_speech = feed.position_s, has_speech or any(map(needs_model, items))
                if items:
                    self._loop.ask(partial(self._submit, file, items))
                yield
            self._faults.clear(recording.source, "passed-over")
        except InputError as error:
            file.problem = str(error)
            if isinstance(error, PassedOverError):
                self._faults.report(recording.source, "passed-over", short_line(file.problem, 400))
        except Exception as error:
            _log.exception("could not read %s", recording.path)
            file.problem = f"{recording.path}: a fault in spotter ({type(error).__name__})."
            file.is_unchecked = True
        self._count_unreadable(recording.source, None if read_s else file.problem)
        is_empty = not has_speech and not recording.checked_s  # even silence passes for traffic
        self._loop.ask(partial(self._end, file, min(read_s, _LONGEST_EMPTY_S) if is_empty else 0.0))

    def _end(self, file: _File, wordless_s: float) -> None:
        channel, file.reading = file.recording.channel, None
        self._wordless.add(channel, wordless_s)
        self._scheduler.then(channel, partial(self._checked.append, file))
        self._queues[channel].popleft()
        if not self._queues[channel]:
            del self._queues[channel]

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

    def _confirm_all(self) -> None:
        """Tells each source which calls are checked, once their alerts are on disk."""
        files: deque[_File] = deque(maxlen=MAX_UNCONFIRMED)
        is_last = False
        while not is_last:
            is_last = self._all_checked.wait(_POLL_S)
            files.extend(self._checked.popleft() for _ in range(len(self._checked)))
            if files and self._channels.manager.wait_stored(_STORE_WAIT_S):
                while files:
                    _confirm(files.popleft())


def _confirm(file: _File) -> None:
    try:
        if file.is_unchecked and file.recording.on_unchecked:
            file.recording.on_unchecked()
        elif not file.is_unchecked and file.recording.on_checked:
            file.recording.on_checked(file.problem)
    except Exception:
        _log.exception("could not mark %s as checked", file.recording.path)
