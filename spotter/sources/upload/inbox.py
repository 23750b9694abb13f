"""Uploaded calls, from being accepted until they have been checked."""

import contextlib
import tempfile
import threading
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from spotter.core.clock import Clock
from spotter.core.messages import Faults, Sink
from spotter.sources.base import BACKLOG_IN_HAND, FRESH_S
from spotter.sources.recorders.call import CallInfo, ChannelNames
from spotter.sources.recorders.metadata import as_recording
from spotter.sources.seen import Ledger
from spotter.sources.upload import spool
from spotter.sources.upload.spool import Spooled

MAX_WAITING_CALLS = 5000
MAX_WAITING_BYTES = 2 * 1024**3
_REMEMBER_S = 24 * 3600.0


class InboxFullError(Exception):
    """Its text says how many calls are waiting."""


class NotStoredError(Exception):
    """The call would not survive a restart, so the recorder should send it again."""


class Inbox:
    """Thread-safe, but only one thread may `tend` it. `count` is the source's counter."""

    def __init__(
        self,
        source: str,
        sink: Sink,
        faults: Faults,
        clock: Clock,
        data_dir: Path,
        count: Callable[[str, str | None], None],
    ) -> None:
        self.changed = threading.Event()  # there is something to tend
        self._source = source
        self._sink = sink
        self._faults = faults
        self._clock = clock
        self._count = count
        self._folder = data_dir / "uploads"
        self._spare_folder: Path | None = None
        self._ledger = Ledger(data_dir / "uploads.sqlite3", source, faults, clock)
        self._names = ChannelNames(source)
        self._lock = threading.Lock()
        self._waiting: dict[str, tuple[Spooled, float]] = {}  # with the time each arrived
        self._in_hand: dict[str, Spooled] = {}
        self._finished: list[Path] = []
        self._disk_failed = False
        self._closed = False

    def open(self) -> None:
        """Takes up the calls that an earlier run left unchecked."""
        self._ledger.get("")  # refuses a ledger from a newer release
        with self._lock:
            for spooled in spool.left_over(self._folder):
                if self._ledger.get(spooled.id) is None:
                    self._waiting.setdefault(spooled.id, (spooled, -float("inf")))
                else:
                    spool.remove(spooled.path)

    def close(self) -> None:
        """A call that is still being checked is recorded when it finishes."""
        self._closed = True
        self._remove_finished()
        self._ledger.close()
        if self._spare_folder:
            with contextlib.suppress(OSError):
                self._spare_folder.rmdir()

    def keep(self, file_name: str, audio: bytes, call: CallInfo) -> None:
        """Returns once the call is on disk. A name that has been seen before is the same call."""
        path = self._folder / file_name
        with self._lock:
            held = {key: each for key, (each, _) in self._waiting.items()} | self._in_hand
            if (same := held.get(path.stem)) and same.path != path:
                raise NotStoredError("The call is being checked, but could not be stored.")
            if same or self._ledger.get(path.stem) is not None:
                self._count("duplicate", None)
                return
            if (
                len(held) >= MAX_WAITING_CALLS
                or sum(each.size for each in held.values()) > MAX_WAITING_BYTES
            ):
                raise InboxFullError(f"{len(held)} are waiting to be checked")
            try:
                self._queue(spool.store(path, audio, call))
            except OSError as error:
                self._disk_failed = True
                self._faults.report(
                    self._source,
                    "spool",
                    f"Uploads cannot be stored in {self._folder} ({error.strerror}). "
                    "Free some space, or correct the folder's permissions.",
                )
                with contextlib.suppress(OSError):  # the alarm must still sound if it can
                    self._spare_folder = self._spare_folder or Path(tempfile.mkdtemp("-spotter"))
                    self._queue(spool.store(self._spare_folder / path.name, audio, call))
                raise NotStoredError("The call could not be stored.") from None

    def tend(self) -> None:
        self.changed.clear()
        self._offer_waiting()
        self._remove_finished()
        if self._disk_failed:
            self._try_disk()

    def forget_old_calls(self) -> None:
        self._ledger.save(forget_before_s=self._clock.now_s() - _REMEMBER_S)

    def _queue(self, spooled: Spooled) -> None:
        self._waiting[spooled.id] = (spooled, self._clock.monotonic_s())
        self._count("accepted", None)
        self.changed.set()

    def _offer_waiting(self) -> None:
        fresh_from_s = self._clock.monotonic_s() - FRESH_S
        with self._lock:
            waiting = sorted(self._waiting.values(), key=lambda each: each[1] < fresh_from_s)
            in_hand = Counter(self._names.name_for(each.call) for each in self._in_hand.values())
        full = set()  # a flood on one talkgroup must not hold up another
        for spooled, arrived_at_s in waiting:
            channel = self._names.name_for(spooled.call)
            is_backlog = arrived_at_s < fresh_from_s
            if channel in full or (is_backlog and in_hand[channel] >= BACKLOG_IN_HAND):
                continue
            in_hand[channel] += 1
            recording = as_recording(spooled.call, spooled.path, self._source, channel)
            with self._lock:
                self._in_hand[spooled.id] = spooled
            taken = self._sink.recording(
                replace(recording, on_checked=partial(self._checked, spooled))
            )
            with self._lock:
                (self._waiting if taken else self._in_hand).pop(spooled.id)
            if not taken:
                full.add(channel)

    def _checked(self, spooled: Spooled, failure: str | None) -> None:
        if failure:
            self._count("skipped", f"a call on {spooled.call.channel or self._source}: {failure}")
        self._ledger.put(spooled.id, {}, self._clock.now_s())
        with self._lock:
            self._in_hand.pop(spooled.id, None)
            self._finished.append(spooled.path)
        self.changed.set()
        if self._closed:
            self.close()

    def _remove_finished(self) -> None:
        with self._lock:
            finished, self._finished = self._finished, []
        self._ledger.save()
        for path in finished:
            spool.remove(path)

    def _try_disk(self) -> None:
        with contextlib.suppress(OSError):
            trial = spool.store(self._folder / "trial.part", bytes(256 * 1024), CallInfo())
            spool.remove(trial.path)
            self._disk_failed = False
            self._faults.clear(self._source, "spool")
