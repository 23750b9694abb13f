"""Deletes what has been kept long enough, in small rounds that never hold up an alert."""

import math
from sqlite3 import Connection
from typing import NamedTuple

from spotter.incidents.state import Now, Removed
from spotter.incidents.store import schema, statements
from spotter.settings.incidents import IncidentSettings

_DAY_S = 86_400
_TEXT_ROUND = 200
_ROUND = 20
_SPARE_PAGES = 2048  # left for new writes to reuse; more are given back to the disk
_NO_JUMP_S = 300.0


class TrustedTime(NamedTuple):
    """The time to delete by. A jump of the clock is believed after a day of running."""

    unix_s: float
    doubted_for_s: float = 0.0

    def after(self, elapsed_s: float, clock_s: float) -> "TrustedTime":
        later = TrustedTime(self.unix_s + elapsed_s, self.doubted_for_s + elapsed_s)
        is_jump = abs(clock_s - later.unix_s) > _NO_JUMP_S
        return later if is_jump and later.doubted_for_s < _DAY_S else TrustedTime(clock_s)


def sweep(settings: IncidentSettings, now_s: float, connection: Connection) -> bool:
    """One round. True if there is more to do."""
    connection.text_factory = schema.lenient_text
    expired = connection.execute(
        f"SELECT {schema.INCIDENT_ROW} FROM incidents WHERE state = 'closed' AND closed_at_s < ? "
        f"AND NOT ({statements.IS_HELD}) LIMIT 1",
        (now_s - (settings.keep_incidents_days or math.inf) * _DAY_S,),
    ).fetchone()
    if expired:
        incident, _ = schema.decode_incident(expired, Now(now_s, 0.0))
        statements.remove_incident(Removed(incident, "retention", ""), now_s, connection)
        return True
    for shelf in schema.SHELVES:
        items = connection.execute(
            "SELECT id FROM findings WHERE tier = ? AND heard_at_s < ? LIMIT ?",
            (shelf, now_s - settings.keep_s(shelf), _ROUND),
        ).fetchall()
        for (item_id,) in items:
            statements.remove_item(connection, item_id)
        if items:
            return True
    text_until_s = now_s - settings.keep_s("text")
    for table in ("silences", "units"):
        connection.execute(f"DELETE FROM {table} WHERE at_s < ?", (text_until_s,))
    return (
        _expire(connection, "transmissions", text_until_s, _TEXT_ROUND)
        or _expire(connection, "audio", now_s - settings.keep_s("audio"), _ROUND)
        or _trim_audio(connection, settings)
        or _give_back_space(connection)
    )


def _trim_audio(connection: Connection, settings: IncidentSettings) -> bool:
    size = connection.execute("SELECT total(size) FROM audio WHERE held = 0").fetchone()[0]
    # The floor is two minutes of speech: the traffic that the next alert will want.
    excess = size - max(settings.keep_audio_mb, 4) * 1e6
    rows = min(_ROUND, 1 + int(excess // 1e6))
    return excess > 0 and _expire(connection, "audio", math.inf, rows)


def _expire(connection: Connection, table: str, until_s: float, limit: int) -> bool:
    rows = connection.execute(
        f"""SELECT key, EXISTS (
                SELECT 1 FROM holds WHERE holds.channel IN (old.channel, ?)
                AND to_s >= old.at_s AND from_s <= old.at_s + old.end_s - old.start_s)
            FROM {table} AS old WHERE held = 0 AND heard_at_s < ? ORDER BY heard_at_s LIMIT ?""",
        (schema.EVERY_CHANNEL, until_s, limit),
    ).fetchall()
    spared = [(key,) for key, is_held in rows if is_held]
    expired = [(key,) for key, is_held in rows if not is_held]
    connection.executemany(f"UPDATE {table} SET held = 1 WHERE key = ?", spared)
    connection.executemany(f"DELETE FROM {table} WHERE key = ?", expired)
    return bool(rows)


def _give_back_space(connection: Connection) -> bool:
    def free_pages() -> int:
        return int(connection.execute("PRAGMA freelist_count").fetchone()[0])

    before = free_pages()
    for _ in range(min(256, before - _SPARE_PAGES)):
        # One at a time: some versions of sqlite3 run this statement for a single step only.
        connection.execute("PRAGMA incremental_vacuum(1)").close()
    return _SPARE_PAGES < free_pages() < before
