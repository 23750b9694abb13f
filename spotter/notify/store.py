"""The copy on disk of every queue. Delivery works from memory and never waits here."""

import json
import sqlite3
import threading
from collections.abc import Callable, Mapping
from dataclasses import asdict
from pathlib import Path

from spotter.core.clock import Clock
from spotter.core.database import explain, is_corruption, open_database, set_aside
from spotter.core.errors import UsageError
from spotter.core.events import to_json
from spotter.core.messages import Faults
from spotter.notify.notification import Letter
from spotter.notify.routing import Told

FILE_NAME = "notifications.db"
_MIGRATIONS = (
    """
    CREATE TABLE records (
        destination TEXT NOT NULL,
        kind TEXT NOT NULL CHECK (kind IN ('letter', 'told')),
        name TEXT NOT NULL,
        json TEXT NOT NULL,
        written_at_s REAL NOT NULL,
        PRIMARY KEY (destination, kind, name)
    );
    """,
)
_ORPHANS_KEPT_S = 7 * 86400  # for a destination that has left the config
_MAX_UNWRITTEN = 50_000
_RETRY_S = 1.0
_FAULT = ("store", "notifications")

Key = tuple[str, str, str]  # destination, kind, name
Record = Letter | Told
Records = dict[Key, Record]


class Outbox:
    """Writes changes from its own thread, and keeps trying while the disk fails.

    `on_loaded` is given what was stored, once, as soon as the file can be read; it returns the
    destinations in use. `everything` is what to store afresh if the file has to be replaced.
    """

    def __init__(
        self,
        data_dir: Path,
        clock: Clock,
        faults: Faults,
        on_loaded: Callable[[Records], set[str]],
        everything: Callable[[], Records],
    ) -> None:
        self._path = data_dir / FILE_NAME
        self._clock, self._faults = clock, faults
        self._on_loaded, self._everything = on_loaded, everything
        self._connection: sqlite3.Connection | None = None
        self._unwritten: dict[Key, Record | None] = {}
        self._writing = False
        self._loaded = False
        self._rewrite = False
        self._tried = threading.Event()
        self._stopping = threading.Event()
        self._changed = threading.Condition()
        self._thread = threading.Thread(target=self._run, name="outbox", daemon=True)

    def start(self) -> None:
        """Returns once the stored queue is loaded, or has proved unreadable."""
        if self._thread.ident is None:
            self._thread.start()
            self._tried.wait(3)

    def stop(self) -> None:
        with self._changed:
            self._stopping.set()
            self._changed.notify_all()
        if self._thread.is_alive():
            self._thread.join(3)

    def write(self, changes: Mapping[Key, Record | None]) -> None:
        """Stores these together or not at all. None deletes."""
        with self._changed:
            self._unwritten.update(changes)
            while len(self._unwritten) > _MAX_UNWRITTEN:
                del self._unwritten[next(iter(self._unwritten))]
            self._changed.notify_all()

    def wait_stored(self, timeout_s: float) -> bool:
        with self._changed:
            return self._changed.wait_for(lambda: not (self._unwritten or self._writing), timeout_s)

    def _run(self) -> None:
        while True:
            last = self._stopping.is_set()
            worked = self._try_to_store()
            self._tried.set()
            if last:
                break
            if not worked:
                self._stopping.wait(_RETRY_S)
                continue
            with self._changed:
                self._changed.wait_for(lambda: self._unwritten or self._stopping.is_set())
        self._disconnect()

    def _try_to_store(self) -> bool:
        try:
            self._connection = self._connection or self._connect()
            self._store(self._connection)
        except (sqlite3.Error, OSError, UsageError) as error:
            self._disconnect()
            cause = str(error) if isinstance(error, UsageError) else explain(self._path, error)
            if is_corruption(error):
                cause = self._set_aside() or cause
            self._faults.report(
                *_FAULT, f"{cause} Notifications still go out, but a restart would lose any unsent."
            )
            return False
        self._faults.clear(*_FAULT)
        return True

    def _set_aside(self) -> str | None:
        try:
            return set_aside(self._path)
        except OSError:
            return None

    def _connect(self) -> sqlite3.Connection:
        connection = self._connection = open_database(self._path, _MIGRATIONS, self._faults)
        if self._loaded:  # it may be a new file
            self._rewrite = True
            return connection
        rows = connection.execute(
            "SELECT destination, kind, name, json FROM records ORDER BY rowid"
        )
        with self._changed:
            superseded = set(self._unwritten)
        stored = {row[:3]: _decode(row[1], row[3]) for row in rows if row[:3] not in superseded}
        in_use = self._on_loaded({key: record for key, record in stored.items() if record})
        self._loaded = True
        with connection:
            connection.executemany(
                "DELETE FROM records WHERE destination = ? AND written_at_s < ?",
                [
                    (orphan, self._clock.now_s() - _ORPHANS_KEPT_S)
                    for orphan in {key[0] for key in stored} - in_use
                ],
            )
        return connection

    def _store(self, connection: sqlite3.Connection) -> None:
        known = self._everything() if self._rewrite else {}
        with self._changed:
            batch, self._unwritten, self._writing = self._unwritten, {}, True
        try:
            with connection:
                for key, record in {**known, **batch}.items():
                    _apply(connection, key, record, self._clock.now_s())
            batch, self._rewrite = {}, False
        finally:
            with self._changed:
                self._unwritten, self._writing = batch | self._unwritten, False
                self._changed.notify_all()

    def _disconnect(self) -> None:
        if self._connection is not None:
            self._connection.close()
            self._connection = None


def _apply(connection: sqlite3.Connection, key: Key, record: Record | None, now_s: float) -> None:
    storable = tuple(part.encode(errors="replace").decode() for part in key)
    if record is None:
        connection.execute(
            "DELETE FROM records WHERE destination = ? AND kind = ? AND name = ?", storable
        )
    else:
        connection.execute(
            "INSERT INTO records VALUES (?, ?, ?, ?, ?) "
            "ON CONFLICT (destination, kind, name) DO UPDATE SET json = excluded.json",
            (*storable, to_json(asdict(record)), now_s),
        )


def _decode(kind: str, text: str) -> Record | None:
    """None for a damaged row, which must not hold up the others."""
    try:
        return (Letter if kind == "letter" else Told)(**json.loads(text))
    except (ValueError, TypeError):
        return None
