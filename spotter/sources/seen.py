"""What a source remembers across restarts. If it cannot be written, the source carries on."""

import json
import math
import sqlite3
import threading
from pathlib import Path
from typing import Any

from spotter.core.clock import Clock
from spotter.core.database import explain, is_corruption, open_database, set_aside
from spotter.core.messages import Faults

_MIGRATIONS = (
    """
    CREATE TABLE entries (key TEXT PRIMARY KEY, value TEXT NOT NULL, at_s REAL NOT NULL);
    CREATE INDEX entries_by_time ON entries (at_s);
    """,
)
_MAX_UNSAVED = 50_000
_RETRY_S = 3.0

Entry = dict[str, Any]


class Ledger:
    """JSON entries by key. Thread-safe. `put` never waits for the disk; `save` does."""

    def __init__(self, path: Path, source: str, faults: Faults, clock: Clock) -> None:
        self._path = path
        self._source = source
        self._faults = faults
        self._clock = clock
        self._connection: sqlite3.Connection | None = None
        self._unsaved: dict[str, tuple[Entry, float]] = {}
        self._retry_at_s = -math.inf
        self._memory_lock = threading.Lock()
        self._disk_lock = threading.RLock()

    def get(self, key: str) -> Entry | None:
        if unsaved := self._unsaved.get(key):
            return unsaved[0]
        with self._disk_lock:
            if self._connection is None and self._clock.monotonic_s() < self._retry_at_s:
                return None
            try:
                query = self._open().execute("SELECT value FROM entries WHERE key = ?", (key,))
                rows = query.fetchall()
            except (sqlite3.Error, OSError) as error:
                self._report(error)
                return None
        return json.loads(rows[0][0]) if rows else None

    def put(self, key: str, entry: Entry, at_s: float) -> None:
        with self._memory_lock:
            self._unsaved[key] = (entry, at_s)
            if len(self._unsaved) > _MAX_UNSAVED:
                del self._unsaved[next(iter(self._unsaved))]

    def save(self, forget_before_s: float | None = None) -> None:
        with self._disk_lock:
            with self._memory_lock:
                batch = dict(self._unsaved)
            has_work = batch or forget_before_s or self._retry_at_s > -math.inf
            if not has_work or self._clock.monotonic_s() < self._retry_at_s:
                return
            rows = [(key, json.dumps(entry), at_s) for key, (entry, at_s) in batch.items()]
            try:
                with self._open() as connection:
                    connection.executemany("REPLACE INTO entries VALUES (?, ?, ?)", rows)
                    connection.execute("DELETE FROM entries WHERE at_s < ?", (forget_before_s,))
            except (sqlite3.Error, OSError) as error:
                self._report(error)
                return
            self._retry_at_s = -math.inf
            self._faults.clear(self._source, "ledger")
            with self._memory_lock:
                for key, saved in batch.items():
                    if self._unsaved.get(key) is saved:
                        del self._unsaved[key]

    def close(self) -> None:
        """Saves first. The ledger opens again by itself if it is used afterwards."""
        with self._disk_lock:
            self._retry_at_s = -math.inf
            self.save()
            self._disconnect()

    def _open(self) -> sqlite3.Connection:
        if self._connection is None:
            self._connection = open_database(self._path, _MIGRATIONS, self._faults)
        return self._connection

    def _disconnect(self) -> None:
        if self._connection is not None:
            self._connection.close()
            self._connection = None

    def _report(self, error: Exception) -> None:
        message = explain(self._path, error)
        if is_corruption(error):
            self._disconnect()
            try:
                message = set_aside(self._path)
            except OSError as second_error:
                message = explain(self._path, second_error)
        self._retry_at_s = self._clock.monotonic_s() + _RETRY_S
        self._faults.report(
            self._source, "ledger", f"{message} Calls are still checked, but may be checked twice."
        )
