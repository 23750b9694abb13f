"""The one thread that writes the store, so that nothing else ever waits on it for long."""

import logging
import sqlite3
import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Hashable
from contextlib import AbstractContextManager, closing, suppress
from dataclasses import dataclass
from enum import IntEnum
from pathlib import Path

from spotter.core import database
from spotter.core.errors import UsageError
from spotter.core.messages import Faults
from spotter.incidents.store.changes import Write
from spotter.incidents.store.schema import MIGRATIONS

FAULT_SOURCE = "store"
MAX_BACKLOG_BYTES = 32 * 1024 * 1024  # for evidence, and again for routine traffic
PULSE_S = 4.0  # with nothing to write, how often it proves that it still could
RETRY_S = 0.5
_STALLED_S = 1.0
_HUNG_S = 8.0
_BATCH_WRITES = 200
_BATCH_BYTES = 2 * 1024 * 1024
_OVERHEAD_BYTES = 2048

_log = logging.getLogger(__name__)


class Rank(IntEnum):
    INCIDENT = 0  # never dropped
    EVIDENCE = 1  # findings and their audio
    ROUTINE = 2


@dataclass(frozen=True, slots=True, eq=False)
class _Job:
    write: Write
    size: int


class Writer:
    def __init__(self, path: Path, faults: Faults) -> None:
        """Raises UsageError for a store from a newer release; any other failure is a fault."""
        self.path = path
        self.openings = 0  # how many different files have been open under that path
        self.set_aside_message: str | None = None  # for the desk to report and take away
        self._faults = faults
        self._changed = threading.Condition()
        self._queues: list[OrderedDict[Hashable, _Job]] = [OrderedDict() for _ in Rank]
        self._sizes = [0 for _ in Rank]
        self._dropped = 0
        self._chore: Callable[[sqlite3.Connection], bool] | None = None
        self._connection: sqlite3.Connection | None = None
        self._inode: int | None = None
        self._failing = False
        self._damaged = False
        self._stopping = False
        self._busy_since_s: float | None = None
        try:
            self._open()
        except (sqlite3.Error, OSError) as error:
            self._fail(error)
        self._thread = threading.Thread(target=self._run, name="incident-store", daemon=True)
        self._thread.start()

    def submit(self, rank: Rank, key: Hashable, write: Write, size: int = 0) -> None:
        """Queues a write, in place of any that waits under the same key."""
        job = _Job(write, size + _OVERHEAD_BYTES)
        with self._changed:
            queue = self._queues[rank]
            self._sizes[rank] += job.size - (queue[key].size if key in queue else 0)
            queue[key] = job
            while rank != Rank.INCIDENT and self._sizes[rank] > MAX_BACKLOG_BYTES:
                self._sizes[rank] -= queue.popitem(last=False)[1].size
                self._dropped += 1
            self._changed.notify_all()

    def together(self) -> AbstractContextManager[object]:
        """Writes submitted within the block start only after it, so each rank commits as one."""
        return self._changed

    def when_idle(self, chore: Callable[[sqlite3.Connection], bool]) -> None:
        """Runs `chore` between writes until it returns False."""
        with self._changed:
            self._chore = chore
            self._changed.notify_all()

    def is_stored(self, rank: Rank = Rank.ROUTINE) -> bool:
        with self._changed:
            return not any(self._queues[: rank + 1])

    def wait(self, timeout_s: float, rank: Rank = Rank.ROUTINE) -> bool:
        with self._changed:
            return self._changed.wait_for(lambda: self.is_stored(rank), timeout_s)

    def wait_if_well(self, timeout_s: float, rank: Rank) -> None:
        if self._busy_s() < _STALLED_S:
            with self._changed:
                self._changed.wait_for(lambda: self._failing or self.is_stored(rank), timeout_s)

    def note_damage(self) -> None:
        """A reader has met corruption."""
        with self._changed:
            self._damaged = True
            self._changed.notify_all()

    def watch(self) -> None:
        """Called from another thread, since a disk that hangs gives this one no error."""
        if self._busy_s() > _HUNG_S:
            message = f"{self.path} is not answering. Check the disk. Alerts still sound."
            self._faults.report(FAULT_SOURCE, "incidents-hung", message)
        else:
            self._faults.clear(FAULT_SOURCE, "incidents-hung")

    def stop(self, timeout_s: float = 10.0) -> None:
        with self._changed:
            self._stopping = True
            self._changed.notify_all()
        self._thread.join(timeout_s)

    def _busy_s(self) -> float:
        since_s = self._busy_since_s
        return 0.0 if since_s is None else time.monotonic() - since_s

    def _run(self) -> None:
        checked_at_s = time.monotonic()
        while True:
            with self._changed:
                if self._failing:
                    self._changed.wait_for(lambda: self._stopping, RETRY_S)
                else:
                    self._changed.wait_for(self._has_work, PULSE_S)
                is_last_try = self._stopping
            self._busy_since_s = time.monotonic()
            try:
                if self._failing or self._damaged or time.monotonic() - checked_at_s >= PULSE_S:
                    checked_at_s = time.monotonic()
                    self._check_file()
                self._work()
            except (sqlite3.Error, OSError, UsageError) as error:
                self._fail(error)
            self._busy_since_s = None
            if is_last_try and (self._failing or self.is_stored()):
                self._disconnect()
                return

    def _has_work(self) -> bool:
        return self._stopping or self._damaged or self._chore is not None or not self.is_stored()

    def _work(self) -> None:
        """The most urgent batch of writes, or else a round of the chore, or else a pulse."""
        if self._failing:
            # Retention may be what frees a full disk, so it cannot wait for the backlog.
            with suppress(sqlite3.OperationalError):
                self._do_chore()
        if not self._write_batch() and (self._failing or not self._do_chore()):
            self._commit([_pulse])
        while self._failing and self._write_batch():  # it has recovered only once caught up
            self._busy_since_s = time.monotonic()
        if self._failing:
            self._failing = False
            self._faults.clear(FAULT_SOURCE, "incidents")
        if self._dropped:
            _log.warning("%d records were not stored: the store was too far behind", self._dropped)
            self._dropped = 0

    def _write_batch(self) -> bool:
        with self._changed:
            rank = next((rank for rank in Rank if self._queues[rank]), None)
            if rank is None:
                return False
            queue, batch, size = self._queues[rank], {}, 0
            for key, job in queue.items():
                batch[key] = job
                size += job.size
                if len(batch) == _BATCH_WRITES or size > _BATCH_BYTES:
                    break
        self._commit([job.write for job in batch.values()])
        with self._changed:
            for key, job in batch.items():
                if queue.get(key) is job:
                    self._sizes[rank] -= queue.pop(key).size
            self._changed.notify_all()
        return True

    def _do_chore(self) -> bool:
        if (chore := self._chore) is None:
            return False
        more: list[bool] = []
        self._commit([lambda connection: more.append(chore(connection))])
        with self._changed:
            if self._chore is chore and not any(more):
                self._chore = None
        return True

    def _commit(self, writes: list[Write]) -> None:
        connection = self._connection or self._open()
        with connection:
            connection.execute("BEGIN IMMEDIATE")
            for write in writes:
                try:
                    write(connection)
                except Exception as error:
                    if isinstance(error, sqlite3.OperationalError) or database.is_corruption(error):
                        raise
                    # Trying again would fail again, and hold up everything behind it.
                    _log.exception("A record could not be stored")

    def _check_file(self) -> None:
        """An open connection notices neither that its file has gone nor that it was overwritten."""
        if self._damaged:
            self._disconnect()
            self._set_aside()
        elif self._connection and not (self.path.exists() and self._inode == self._file_inode()):
            self._disconnect()
            self.set_aside_message = (
                f"{self.path} was deleted or replaced while in use. Incidents that are not closed "
                "have been stored again. Stop spotter before restoring a backup."
            )
        elif self._connection:
            with closing(connect_to_read(self.path)) as reader:
                reader.execute("SELECT count FROM pulse").fetchall()

    def _file_inode(self) -> int:
        return self.path.stat().st_ino

    def _set_aside(self) -> None:
        if self.path.exists():
            self.set_aside_message = database.set_aside(self.path)
        self._inode, self._damaged = None, False

    def _open(self) -> sqlite3.Connection:
        if not self.path.exists():
            self._inode = None  # the new file may be given the old one's number
        try:
            connection = database.connect(self.path, MIGRATIONS)
        except sqlite3.DatabaseError as error:
            if not database.is_corruption(error):
                raise
            self._set_aside()
            connection = database.connect(self.path, MIGRATIONS)
        self._connection, self._damaged = connection, False
        if self._inode != (inode := self._file_inode()):
            self._inode = inode
            self.openings += 1
        return connection

    def _disconnect(self) -> None:
        if self._connection:
            with suppress(sqlite3.Error):
                self._connection.close()
            self._connection = None

    def _fail(self, error: Exception) -> None:
        if database.is_corruption(error):
            self._damaged = True
        elif not database.is_passing(error):
            self._disconnect()  # one opened on a read-only file would stay read-only
        cause = str(error) if isinstance(error, UsageError) else database.explain(self.path, error)
        message = f"{cause} Alerts still sound, but would not survive a restart."
        self._faults.report(FAULT_SOURCE, "incidents", message)
        with self._changed:
            self._failing = True
            self._changed.notify_all()


def connect_to_read(path: Path) -> sqlite3.Connection:
    return sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True, timeout=0.2)


def _pulse(connection: sqlite3.Connection) -> None:
    connection.execute(
        "INSERT INTO pulse VALUES (1, 1) ON CONFLICT (id) DO UPDATE SET count = count + 1"
    )
