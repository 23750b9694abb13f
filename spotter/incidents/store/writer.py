"""Writes the incident store from a thread, and watches its file even while nothing is written."""

import math
import sqlite3
import time
from collections.abc import Callable, Hashable
from contextlib import suppress
from enum import IntEnum
from pathlib import Path

from spotter.core import buffered_database, database
from spotter.core.buffered_database import BufferedDatabase
from spotter.core.messages import Faults
from spotter.incidents.store.schema import MIGRATIONS
from spotter.incidents.store.statements import Write

FAULT_SOURCE = "store"
MAX_BACKLOG_BYTES = 32 * 1024 * 1024  # for evidence, and again for routine traffic
_STALLED_S = 1.0
_HUNG_S = 8.0
_BATCH_BYTES = 512 * 1024
_OVERHEAD_BYTES = 2048


class Rank(IntEnum):
    DECISION = 0  # never dropped, and never cut in two
    EVIDENCE = 1  # the words and audio of calls
    ROUTINE = 2


class Writer(BufferedDatabase[Hashable, Write]):
    def __init__(self, path: Path, faults: Faults, on_open: Write) -> None:
        super().__init__(
            path,
            MIGRATIONS,
            lambda connection, key, write: write(connection),
            faults,
            (FAULT_SOURCE, "incidents"),
            "{cause} Alerts still sound, but would not survive a restart.",
            on_open=on_open,
            limits=(math.inf, MAX_BACKLOG_BYTES, MAX_BACKLOG_BYTES),
            batch_size=_BATCH_BYTES,
        )
        self._chore: Callable[[sqlite3.Connection], bool] | None = None
        self._has_deleted = False
        self._busy_since_s: float | None = None
        self._checked_at_s = time.monotonic()

    def submit(self, rank: Rank, key: Hashable, write: Write, size: int = 0) -> None:
        self.put(key, write, rank, 0 if rank is Rank.DECISION else size + _OVERHEAD_BYTES)

    def submit_deletion(self, key: Hashable, write: Write) -> None:
        """The write-ahead log is emptied afterwards, since it still holds what was deleted."""
        with self._changed:
            self.submit(Rank.DECISION, key, write)
            self._has_deleted = True

    def when_idle(self, chore: Callable[[sqlite3.Connection], bool]) -> None:
        """Runs `chore` between writes until it returns False."""
        with self._changed:
            self._chore = chore
            self._changed.notify_all()

    def wait_if_well(self, timeout_s: float) -> None:
        """For incidents and evidence to be stored, unless the disk is failing or stalled."""
        if not self.is_stalled():
            with self._changed:
                self._changed.wait_for(
                    lambda: self.is_failing or self.is_stored(Rank.EVIDENCE), timeout_s
                )

    def is_stalled(self) -> bool:
        return self._busy_s() >= _STALLED_S

    def note_damage(self) -> None:
        """A reader has met corruption."""
        with self._changed:
            self._is_damaged = True
            self._changed.notify_all()

    def watch(self) -> None:
        """Called from another thread, since a disk that hangs gives this one no error."""
        if self._busy_s() > _HUNG_S:
            message = f"{self.path} is not answering. Check the disk. Alerts still sound."
            self._faults.report(FAULT_SOURCE, "incidents-hung", message)
        else:
            self._faults.clear(FAULT_SOURCE, "incidents-hung")

    def _busy_s(self) -> float:
        since_s = self._busy_since_s
        return 0.0 if since_s is None else time.monotonic() - since_s

    def _report_loss(self, message: str) -> None:
        super()._report_loss(
            f"{message} History, and any alert that was open before this run, may be missing: "
            "check on every crew that had called for help."
        )

    def _has_work(self) -> bool:
        return self._is_damaged or self._chore is not None or not self.is_stored()

    def _catch_up(self) -> None:
        """The writes that wait, or else a round of the chore, or else a pulse."""
        now_s = self._busy_since_s = time.monotonic()
        try:
            if self.is_failing or now_s - self._checked_at_s >= buffered_database.IDLE_S:
                self._checked_at_s = now_s
                self._check_file()
            if self.is_failing:
                # Retention may be what frees a full disk, so it cannot wait for the backlog.
                with suppress(sqlite3.OperationalError):
                    self._do_chore()
            if self.is_stored() and (self.is_failing or not self._do_chore()):
                self._commit({"pulse": _pulse})
            while self._write_batch():
                self._busy_since_s = time.monotonic()
            if self._has_deleted and self.is_stored():
                is_busy, *_ = self._connect().execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()
                self._has_deleted = bool(is_busy)
        finally:
            self._busy_since_s = None

    def _do_chore(self) -> bool:
        if (chore := self._chore) is None:
            return False
        more: list[bool] = []
        self._commit({"chore": lambda connection: more.append(chore(connection))})
        with self._changed:
            if self._chore is chore and not any(more):
                self._chore = None
        return True

    def _check_file(self) -> None:
        """An open connection notices neither that its file has gone nor that it was overwritten."""
        if self._connection is None or self._is_damaged:
            return
        if self.path.exists() and self._inode == self.path.stat().st_ino:
            with database.read_only(self.path) as reader:
                reader.execute("SELECT count FROM pulse").fetchall()
        else:
            self._disconnect()
            self._report_loss(
                f"{self.path} was deleted or replaced while in use. Incidents that are not closed "
                "have been stored again. Stop spotter before restoring a backup."
            )


def _pulse(connection: sqlite3.Connection) -> None:
    """Proves that the store could still be written."""
    connection.execute(
        "INSERT INTO pulse VALUES (1, 1) ON CONFLICT (id) DO UPDATE SET count = count + 1"
    )
