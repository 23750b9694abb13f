"""Deletes what has been kept long enough, in small rounds that never hold up an alert."""

from sqlite3 import Connection

from spotter.core.messages import TIER_ORDER
from spotter.incidents.store import statements
from spotter.settings.incidents import IncidentSettings

DAY_S = 86_400
_TEXT_ROUND = 200
_ROUND = 20
_SPARE_PAGES = 2048  # left for new writes to reuse; more are given back to the disk


def shortest_keep_s(settings: IncidentSettings) -> float:
    """Even with nothing to be kept, the next alert will want the traffic just before it."""
    return settings.traffic_before_s + 60


def keep_item_s(settings: IncidentSettings, tier: str) -> float:
    days = settings.keep_text_days if tier == "ignored" else settings.keep_reviews_days
    return max(days * DAY_S, shortest_keep_s(settings))


def sweep(connection: Connection, settings: IncidentSettings, now_s: float) -> bool:
    """One round. True if there is more to do."""
    if settings.keep_incidents_days is not None:
        expired = connection.execute(
            "SELECT id FROM incidents WHERE state = 'closed' AND closed_at_s < ? LIMIT 1",
            (now_s - settings.keep_incidents_days * DAY_S,),
        ).fetchone()
        if expired:
            statements.remove_incident(expired[0], "retention", now_s)(connection)
            return True
    for tier in TIER_ORDER:
        items = connection.execute(
            "SELECT id FROM findings WHERE tier = ? AND heard_at_s < ? LIMIT ?",
            (tier, now_s - keep_item_s(settings, tier), _ROUND),
        ).fetchall()
        for (item_id,) in items:
            statements.remove_item(connection, item_id)
        if items:
            return True
    latest_s = now_s - shortest_keep_s(settings)
    text_until_s = min(now_s - settings.keep_text_days * DAY_S, latest_s)
    audio_until_s = min(now_s - settings.keep_audio_hours * 3600, latest_s)
    return (
        _expire(connection, "transmissions", text_until_s, _TEXT_ROUND)
        or _expire(connection, "audio", audio_until_s, _ROUND)
        or _trim_audio(connection, settings)
        or _give_back_space(connection)
    )


def _trim_audio(connection: Connection, settings: IncidentSettings) -> bool:
    size = connection.execute("SELECT total(size) FROM audio WHERE held = 0").fetchone()[0]
    # The floor is two minutes of speech: the traffic that the next alert will want.
    excess = size - max(settings.keep_audio_mb, 4) * 1e6
    rows = min(_ROUND, 1 + int(excess // 1e6))
    return excess > 0 and _expire(connection, "audio", float("inf"), rows)


def _expire(connection: Connection, table: str, until_s: float, limit: int) -> bool:
    rows = connection.execute(
        f"""SELECT key, EXISTS (
                SELECT 1 FROM holds WHERE holds.channel = old.channel AND to_s >= old.at_s
                AND from_s <= old.at_s + old.end_s - old.start_s)
            FROM {table} AS old WHERE held = 0 AND heard_at_s < ? ORDER BY heard_at_s LIMIT ?""",
        (until_s, limit),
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
