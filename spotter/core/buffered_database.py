"""An SQLite file whose writes wait in memory, so that a slow or failing disk holds up nobody.

`put` keeps a record under a key, and touches no disk. `flush` writes all that waits: call it
yourself, or `start` a thread that does. A record stops waiting only once it is committed. While
writing fails a fault stands, and it clears once everything has been caught up. A corrupt file is
set aside and a new one begun.

    def write(connection, name, count):
        connection.execute("REPLACE INTO counts VALUES (?, ?)", (name, count))

    counts = BufferedDatabase(
        path, MIGRATIONS, write, faults, ("store", "counts"), "{cause} Counting goes on."
    )
    counts.open()
    counts.put("calls", 7)
    counts.flush()
    counts.close()
"""

import logging
import math
import sqlite3
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, TypeVar

from spotter.core import database
from spotter.core.errors import UsageError
from spotter.core.messages import Faults

RETRY_S = 0.5
IDLE_S = 4.0  # the longest that the thread sleeps
_LOAD_WITHIN_S = 3.0

Key = TypeVar("Key", bound=Hashable)
Record = TypeVar("Record")

_log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True, eq=False)
class _Waiting(Generic[Record]):
    record: Record
    size: int


class BufferedDatabase(Generic[Key, Record]):
    """Every method is thread-safe. Only `open` raises."""

    def __init__(
        self,
        path: Path,
        migrations: Sequence[str],
        write: Callable[[sqlite3.Connection, Key, Record], object],
        faults: Faults,
        fault: tuple[str, str],
        message: str,
        *,
        on_open: Callable[[sqlite3.Connection], object] = lambda connection: None,
        limits: Sequence[float] = (50_000,),
        batch_size: float = math.inf,
    ) -> None:
        """Touches no disk.

        write: stores one record, within a transaction that may fail and be repeated.
        fault, message: the source, cause and words of the fault. The message may hold `{cause}`
            (a sentence with the fix), `{path}` and `{error}`.
        on_open: runs before any write to a file not seen before: at first, to load it, and after
            it has been replaced, to refill it. It commits its own writes (`with connection:`),
            and is run again if the disk fails it.
        limits: for each rank, the most urgent first, the total size that may wait. Beyond it the
            oldest records are dropped.
        batch_size: the size at which a transaction is cut, to let a more urgent rank go first.
        """
        self.path = path
        self.is_failing = False
        self._migrations, self._write, self._on_open = migrations, write, on_open
        self._faults, self._fault, self._message = faults, fault, message
        self._limits, self._batch_size = limits, batch_size
        self._changed = threading.Condition()  # guards memory, and is never held over the disk
        self._queues: list[OrderedDict[Key, _Waiting[Record]]] = [OrderedDict() for _ in limits]
        self._sizes = [0 for _ in limits]
        self._dropped = 0
        self._disk = threading.RLock()
        self._connection: sqlite3.Connection | None = None
        self._inode: int | None = None  # of the file that `on_open` has been given
        self._is_damaged = False
        self._thread: threading.Thread | None = None
        self._is_stopping = False

    # In memory

    def put(self, key: Key, record: Record, rank: int = 0, size: int = 1) -> None:
        """Takes the place of any record that waits under the same key."""
        with self._changed:
            queue = self._queues[rank]
            self._sizes[rank] += size - (queue[key].size if key in queue else 0)
            queue[key] = _Waiting(record, size)
            while self._sizes[rank] > self._limits[rank]:
                self._sizes[rank] -= queue.popitem(last=False)[1].size
                self._dropped += 1
            self._changed.notify_all()

    def together(self) -> AbstractContextManager[object]:
        """Records put within the block go into one transaction for each rank."""
        return self._changed

    def unstored(self) -> dict[Key, Record]:
        """Ask this before the disk, so that a record being written is in one or the other."""
        with self._changed:
            return {key: each.record for queue in self._queues for key, each in queue.items()}

    def unstored_record(self, key: Key) -> Record | None:
        with self._changed:
            return next((queue[key].record for queue in self._queues if key in queue), None)

    def is_stored(self, down_to_rank: int | None = None) -> bool:
        with self._changed:
            return not any(self._queues[: None if down_to_rank is None else down_to_rank + 1])

    def wait_stored(self, timeout_s: float) -> bool:
        with self._changed:
            return self._changed.wait_for(self.is_stored, timeout_s)

    # On disk

    def open(self) -> None:
        """Raises UsageError for a file from a newer release; any other failure is a fault.

        Without this call the file is opened on first use, and a newer one is a fault too.
        """
        with self._disk:
            try:
                self._connect()
            except (sqlite3.Error, OSError) as error:
                self._fail(error)

    def flush(self) -> bool:
        """Whether it worked. With nothing to write and no fault to clear, it touches no disk."""
        with self._using_disk():
            self._catch_up()
            if self.is_failing:
                self.is_failing = False
                self._faults.clear(*self._fault)
            if self._dropped:
                _log.warning(
                    "%d records were not stored: the store was too far behind", self._dropped
                )
                self._dropped = 0
        return not self.is_failing

    def query(self, sql: str, values: Sequence[Any] = ()) -> list[Any]:
        """The rows, or none and a fault. It waits for a write; `database.read_only` does not."""
        with self._using_disk():
            return self._connect().execute(sql, values).fetchall()
        return []

    def start(self) -> None:
        """Writes from a thread from now on. Waits for that to try the file. Safe to repeat."""
        tried = threading.Event()
        with self._changed:
            if self._thread is not None:
                return
            self._thread = threading.Thread(
                target=self._run, args=(tried,), name=f"store-{self.path.stem}", daemon=True
            )
            self._thread.start()
        tried.wait(_LOAD_WITHIN_S)

    def close(self, timeout_s: float = 10.0) -> None:
        """Tries once more to write what waits. With no thread, it opens again if used again."""
        if self._thread is None:
            self._finish()
            return
        with self._changed:
            self._is_stopping = True
            self._changed.notify_all()
        self._thread.join(timeout_s)

    def _run(self, tried: threading.Event) -> None:
        if not self.is_failing:
            with self._using_disk():
                self._connect()
        tried.set()
        while True:
            with self._changed:
                self._changed.wait_for(
                    lambda: self._is_stopping or (not self.is_failing and self._has_work()),
                    RETRY_S if self.is_failing else IDLE_S,
                )
            if self._is_stopping:
                return self._finish()
            self.flush()

    def _finish(self) -> None:
        with self._disk:
            self.flush()
            self._disconnect()

    def _has_work(self) -> bool:
        return not self.is_stored()

    def _catch_up(self) -> None:
        if self.is_failing and self.is_stored():
            self._commit({})  # to prove that it can
        while self._write_batch():
            pass

    def _write_batch(self) -> bool:
        with self._changed:
            rank = next((rank for rank, queue in enumerate(self._queues) if queue), None)
            if rank is None:
                return False
            queue, batch, size = self._queues[rank], {}, 0
            for key, waiting in queue.items():
                batch[key] = waiting
                size += waiting.size
                if size >= self._batch_size:
                    break
        self._commit({key: waiting.record for key, waiting in batch.items()})
        with self._changed:
            for key, waiting in batch.items():
                if queue.get(key) is waiting:
                    self._sizes[rank] -= queue.pop(key).size
            self._changed.notify_all()
        return True

    def _commit(self, records: dict[Key, Record]) -> None:
        with self._connect() as connection:
            connection.execute("BEGIN IMMEDIATE")
            for key, record in records.items():
                try:
                    self._write(connection, key, record)
                except Exception as error:
                    if isinstance(error, sqlite3.OperationalError) or database.is_corruption(error):
                        raise
                    # Trying again would fail again, and hold up everything behind it.
                    _log.exception("A record could not be stored")

    @contextmanager
    def _using_disk(self) -> Iterator[None]:
        with self._disk:
            try:
                yield
            except (sqlite3.Error, OSError, UsageError) as error:
                self._fail(error)

    def _connect(self) -> sqlite3.Connection:
        if self._is_damaged:
            self._set_aside()
        if self._connection is not None:
            return self._connection
        if not self.path.exists():
            self._inode = None  # the new file may be given the old one's number
        try:
            connection = database.connect(self.path, self._migrations)
        except sqlite3.DatabaseError as error:
            if not database.is_corruption(error):
                raise
            self._set_aside()
            connection = database.connect(self.path, self._migrations)
        try:
            if self._inode != (inode := self.path.stat().st_ino):
                self._on_open(connection)
        except BaseException:
            connection.close()
            raise
        self._connection, self._inode = connection, inode
        return connection

    def _set_aside(self) -> None:
        self._disconnect()
        if self.path.exists():
            self._report_loss(database.set_aside(self.path))
        self._inode, self._is_damaged = None, False

    def _report_loss(self, message: str) -> None:
        self._faults.report_loss("store", f"{self.path.stem}-corrupt", message)

    def _disconnect(self) -> None:
        if self._connection is not None:
            with suppress(sqlite3.Error):
                self._connection.close()
            self._connection = None

    def _fail(self, error: Exception) -> None:
        if database.is_corruption(error):
            self._is_damaged = True
        elif not database.is_passing(error):
            self._disconnect()  # one opened on a read-only file would stay read-only
        cause = str(error) if isinstance(error, UsageError) else database.explain(self.path, error)
        message = self._message.format(cause=cause, path=self.path, error=error)
        self._faults.report(*self._fault, message)
        with self._changed:
            self.is_failing = True
            self._changed.notify_all()
