"""The copy on disk of every queue. Delivery works from memory and never waits here."""

import json
import sqlite3
from collections.abc import Callable, Collection, Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path

from spotter.core.buffered_database import BufferedDatabase
from spotter.core.clock import Clock
from spotter.core.events import Event, to_json
from spotter.core.messages import Faults
from spotter.core.sanitise import encodable
from spotter.notify.notification import Notification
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
NOTIFICATION, TOLD = "letter", "told"  # the kinds of record, as the file names them
LEDGER = "ledger"  # the name of one record of the kind TOLD
_UNUSED_KEPT_S = 7 * 86400  # for a destination that has left the config


@dataclass(frozen=True, slots=True)
class Ledger:
    """What a destination has been told, other than of alerts."""

    last_sent_s: float | None = None
    troubles: Mapping[str, Event] = field(default_factory=dict)  # those not yet ended, by subject


Key = tuple[str, str, str]  # destination, kind, name
Record = Notification | Told | Ledger


class QueueStore(BufferedDatabase[Key, Record | None]):
    """Putting None deletes."""

    def __init__(
        self,
        data_dir: Path,
        clock: Clock,
        faults: Faults,
        on_open: Callable[[sqlite3.Connection], None],
    ) -> None:
        self._clock = clock
        super().__init__(
            data_dir / FILE_NAME,
            _MIGRATIONS,
            self.write,
            faults,
            ("store", "notifications"),
            "{cause} Notifications still go out, but a restart would lose any unsent.",
            on_open=on_open,
        )

    def load(self, connection: sqlite3.Connection, in_use: Collection[str]) -> dict[Key, Record]:
        """Oldest first, leaving out whatever has changed in memory since."""
        rows = connection.execute(
            "SELECT destination, kind, name, json FROM records ORDER BY rowid"
        ).fetchall()
        expired_s = self._clock.now_s() - _UNUSED_KEPT_S
        with connection:
            connection.executemany(
                "DELETE FROM records WHERE destination = ? AND written_at_s < ?",
                [(unused, expired_s) for unused in {row[0] for row in rows}.difference(in_use)],
            )
        changed = self.unstored()
        stored = {row[:3]: _decode(*row[1:]) for row in rows if row[:3] not in changed}
        return {key: record for key, record in stored.items() if record}

    def write(self, connection: sqlite3.Connection, key: Key, record: Record | None) -> None:
        storable = tuple(map(encodable, key))
        if record is None:
            connection.execute(
                "DELETE FROM records WHERE destination = ? AND kind = ? AND name = ?", storable
            )
        else:
            connection.execute(
                "INSERT INTO records VALUES (?, ?, ?, ?, ?) "
                "ON CONFLICT (destination, kind, name) DO UPDATE SET json = excluded.json",
                (*storable, to_json(asdict(record)), self._clock.now_s()),
            )


def forget_pages(data_dir: Path) -> None:
    """For a restored folder that is not in use: what waited in it is no longer news."""
    for suffix in ("-wal", "-shm", ""):
        (data_dir / f"{FILE_NAME}{suffix}").unlink(missing_ok=True)


def _decode(kind: str, name: str, text: str) -> Record | None:
    """None for a damaged row, which must not hold up the others."""
    shape = Notification if kind == NOTIFICATION else Ledger if name == LEDGER else Told
    try:
        return shape(**json.loads(text))
    except (ValueError, TypeError):
        return None
