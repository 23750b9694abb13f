"""What a source remembers across restarts. If it cannot be written, the source carries on."""

import json
import math
import sqlite3
from typing import Any

from spotter.core.buffered_database import BufferedDatabase
from spotter.sources.base import SourceContext

_MIGRATIONS = (
    """
    CREATE TABLE entries (key TEXT PRIMARY KEY, value TEXT NOT NULL, at_s REAL NOT NULL);
    CREATE INDEX entries_by_time ON entries (at_s);
    """,
)
_FORGET = ""  # the key under which a deletion waits
_RETRY_S = 3.0

SeenEntry = dict[str, Any]


class Seen:
    """JSON entries by key. Thread-safe. `put` does not wait for the disk; `save` does.

    After a failure the disk is left alone for a while, since each try can hold up a call.
    """

    def __init__(self, file_name: str, source: str, context: SourceContext) -> None:
        self._database = BufferedDatabase(
            context.data_dir / file_name,
            _MIGRATIONS,
            _write,
            context.faults,
            (source, "ledger"),
            "{cause} Calls are still checked, but may be checked twice.",
        )
        self._clock = context.clock
        self._read_from_s = self._save_from_s = -math.inf
        self._is_closed = False

    def open(self) -> None:
        """Raises UsageError for a file from a newer release."""
        self._database.open()

    def get(self, key: str) -> SeenEntry | None:
        if unsaved := self._database.unstored_record(key):
            return unsaved[0]
        if self._clock.monotonic_s() < self._read_from_s:
            return None
        # This gives a row for any key, so none means failure.
        rows = self._database.query("SELECT (SELECT value FROM entries WHERE key = ?)", (key,))
        if not rows:
            self._read_from_s = self._save_from_s = self._clock.monotonic_s() + _RETRY_S
        return json.loads(rows[0][0]) if rows and rows[0][0] else None

    def put(self, key: str, entry: SeenEntry) -> None:
        self._database.put(key, (entry, self._clock.now_s()))
        if self._is_closed:  # a call was still being checked, and nothing will save it later
            self._database.close()

    def forget_before(self, at_s: float) -> None:
        self._database.put(_FORGET, ({}, at_s))

    def save(self) -> None:
        if self._clock.monotonic_s() >= self._save_from_s and not self._database.flush():
            self._save_from_s = self._clock.monotonic_s() + _RETRY_S

    def close(self) -> None:
        self._is_closed = True
        self._database.close()


def _write(connection: sqlite3.Connection, key: str, record: tuple[SeenEntry, float]) -> None:
    entry, at_s = record
    if key == _FORGET:
        connection.execute("DELETE FROM entries WHERE at_s < ?", (at_s,))
    else:
        connection.execute("REPLACE INTO entries VALUES (?, ?, ?)", (key, json.dumps(entry), at_s))
