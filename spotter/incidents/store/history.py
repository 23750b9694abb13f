"""Reads the store. Each query has a connection of its own, and delays no write."""

import json
import logging
import re
import sqlite3
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from spotter.core import database
from spotter.core.clock import Clock, iso_time
from spotter.core.errors import RefusedError, StoreUnavailableError
from spotter.core.events import Json
from spotter.core.messages import Transmission
from spotter.incidents.as_json import incident_json, said_json
from spotter.incidents.clips import AudioPiece, AudioQuery
from spotter.incidents.incident import Entry, Incident, Item, Said, Silence, Stretch
from spotter.incidents.state import REMEMBERED_ON_EACH_SHELF, REMEMBERED_TRANSMISSIONS, Now
from spotter.incidents.store import schema
from spotter.incidents.store.search import MAX_PAGE, Page, Search, fits, spellings, terms_of
from spotter.incidents.store.statements import audio_condition, storable
from spotter.incidents.viewer import Viewer
from spotter.incidents.whereabouts import Whereabouts
from spotter.text.units import unit_key

_MAX_PIECES = 40
_LAST_KEY = 2**63 - 1
_SAID = (
    "t.key, EXISTS (SELECT 1 FROM audio WHERE line_id = t.id), t.id, t.source, t.channel, "
    "t.start_s, t.end_s, t.at_s, t.text, t.unit, t.unit_from, t.radio_id, 1, t.agency, t.system"
)

_log = logging.getLogger(__name__)
T = TypeVar("T")
Rows = list[Any]


class History:
    """Raises StoreUnavailableError. With no path there is no store, and every answer is empty."""

    def __init__(
        self,
        path: Path | None,
        clock: Clock,
        on_damage: Callable[[], None] = lambda: None,
        on_salvage: Callable[[Incident], None] = lambda incident: None,
    ) -> None:
        self._path = path
        self._clock = clock
        self._on_damage, self._on_salvage = on_damage, on_salvage

    @contextmanager
    def _reading(self, text: str = "") -> Iterator[Callable[[str, Sequence[Any]], Rows]]:
        if self._path is None:
            yield lambda sql, values: []
            return
        try:
            with database.read_only(self._path) as store:
                store.text_factory = schema.lenient_text
                store.create_function("fits_text", 1, partial(fits, terms_of(text)))
                yield lambda sql, values: store.execute(sql, [*map(storable, values)]).fetchall()
        except (sqlite3.Error, OSError) as error:
            if database.is_corruption(error):
                self._on_damage()
            raise StoreUnavailableError(f"History cannot be read just now ({error}).") from error

    def rows(self, query: str, values: Sequence[Any] = (), text: str = "") -> Rows:
        """The query may call `fits_text`, to search for `text`."""
        with self._reading(text) as read:
            return read(query, values)

    def to_remember(self) -> Json:
        """What memory should hold of the store, by the names of State's fields."""
        alerted = self.rows(
            "SELECT incident_id, '', 0 FROM removals UNION ALL SELECT id, codeword, at_s "
            "FROM incidents UNION ALL SELECT id, codeword, coalesce("
            f"{schema.in_document('finding.started_at_s')}, heard_at_s) FROM findings "
            "WHERE incident_id NOT NULL"
        )
        items = self.items("tier IN ('review', 'trial') AND verdict IS NULL")
        for shelf in schema.SHELVES:
            items += self.items("tier = ?", [shelf], REMEMBERED_ON_EACH_SHELF)
        stored: Json = {
            "incidents": {each.id: each for each in self.incidents("state != 'closed'")},
            "items": {each.finding.id: each for each in sorted(items, key=lambda e: e.heard_at_s)},
            "alerted": {name: (codeword, at_s) for name, codeword, at_s in alerted},
        }
        with suppress(StoreUnavailableError):  # on a read-only disk it may be of an older format
            latest = f"SELECT {_SAID} FROM transmissions AS t ORDER BY key DESC LIMIT ?"
            recent = tuple(map(_said, self.rows(latest, [REMEMBERED_TRANSMISSIONS])[::-1]))
            units = {tuple(json.loads(k)): v for k, v in self._documents("units", Whereabouts)}
            silences = dict(self._documents("silences", Silence)[-REMEMBERED_ON_EACH_SHELF:])
            stored |= {"recent": recent, "units": units, "silences": silences}
        return stored

    def _documents(self, table: str, kind: type[T]) -> list[tuple[str, T]]:
        rows = self.rows(f"SELECT id, document FROM {table} ORDER BY at_s")
        return _decoded(lambda row: (row[0], schema.decode(kind, row[1])), rows)

    def incidents(self, condition: str, *values: Any) -> list[Incident]:
        """Whole, and oldest first."""
        query = f"SELECT {schema.INCIDENT_ROW} FROM incidents WHERE {condition} ORDER BY number"
        return self._with_timelines(self.rows(query, values))

    def _with_timelines(self, rows: Rows) -> list[Incident]:
        now = Now(self._clock.now_s(), self._clock.monotonic_s())
        incidents = []
        for incident, is_whole in (schema.decode_incident(row, now) for row in rows):
            incidents.append(incident)
            if not is_whole:
                self._on_salvage(incident)
        timelines: dict[str, list[Entry]] = {each.id: [] for each in incidents}
        for incident_id, _, *columns in self.rows(
            "SELECT * FROM timeline WHERE incident_id IN (SELECT value FROM json_each(?)) "
            "ORDER BY incident_id, number",
            [json.dumps(list(timelines))],
        ):
            entry = Entry(*columns)
            delivered = bool(entry.delivered) if entry.destination else None
            timelines[incident_id].append(entry._replace(delivered=delivered))
        return [replace(each, timeline=tuple(timelines[each.id])) for each in incidents]

    def find_incidents(self, search: Search) -> Page[Incident]:
        unit_keys = search.unit and json.dumps([*map(unit_key, spellings(search.unit))])
        channels = search.channel and json.dumps(self._channels_like(search.channel, "incidents"))
        filters = [
            ("number < ?", _cursor(search)),
            ("channel IN (SELECT value FROM json_each(?))", channels),
            ("unit_key IN (SELECT value FROM json_each(?))", unit_keys),
            ("codeword = ?", search.codeword),
            ("state = ?", search.state),
            ("outcome = ?", search.outcome),
            ("at_s >= ?", search.from_s),
            ("at_s <= ?", search.to_s),
            ("fits_text(words) = ?", True if search.text else None),
        ]
        used = [each for each in filters if each[1] not in (None, "")]
        seen, seen_values = self._seen_by(search.viewer, "incidents")
        limit = page_size(search.limit)
        rows = self.rows(
            f"SELECT number, {schema.INCIDENT_ROW} FROM incidents WHERE {seen} "
            f"AND {' AND '.join(sql for sql, _ in used)} ORDER BY number DESC LIMIT ?",
            [*seen_values, *(value for _, value in used), limit + 1],
            search.text,
        )
        return self._with_timelines([row[1:] for row in rows[:limit]]), _next(rows, limit)

    def _channels(self, table: str) -> list[str]:
        rows = self.rows(  # one step in the index for each name, however many rows it has
            f"WITH RECURSIVE names (name) AS (SELECT min(channel) FROM {table} UNION ALL SELECT "
            f"(SELECT min(channel) FROM {table} WHERE channel > name) FROM names WHERE name "
            "NOT NULL) SELECT name FROM names WHERE name NOT NULL"
        )
        return [name for (name,) in rows]

    def _channels_like(self, typed: str, table: str) -> list[str]:
        """The one of that name, or else all whose names hold it."""
        names = [name for name in self._channels(table) if typed.casefold() in name.casefold()]
        return [typed] if typed in names or not names else names

    def _seen_by(self, viewer: Viewer, table: str) -> tuple[str, list[str]]:
        """`Viewer.sees`, as a condition and its values."""
        if viewer.agency is None:
            return "1", []
        own = [name for name in self._channels(table) if viewer.sees_on(name, None)]
        condition = "coalesce(agency = ?, channel IN (SELECT value FROM json_each(?)))"
        return condition, [viewer.agency, json.dumps(own)]

    def items(
        self, condition: str = "1", values: Sequence[Any] = (), limit: int = -1
    ) -> list[Item]:
        """Newest first."""
        rows = self.rows(
            f"SELECT document FROM findings WHERE {condition} "
            "ORDER BY heard_at_s DESC, rowid DESC LIMIT ?",
            [*values, limit],
        )
        return _decoded(lambda row: schema.decode(Item, row[0]), rows)

    def find_transmissions(self, search: Search) -> Page[Said]:
        words = [_any_of(f'"{phrase}"' for phrase in term) for term in terms_of(search.text)]
        if search.channel:
            channels = self._channels_like(search.channel, "transmissions")
            words.append(f"tags: {_any_of(map(schema.channel_tag, channels))}")
        if search.unit:
            words.append(f"tags: {_any_of(map(schema.unit_tag, spellings(search.unit)))}")
        end_key = _LAST_KEY if search.to_s is None else schema.first_key(search.to_s + 0.001)
        limit = page_size(search.limit)
        keys = schema.first_key(search.from_s or 0), min(end_key, _cursor(search))
        seen, seen_values = self._seen_by(search.viewer, "transmissions")
        table, key, values = "transmissions AS t WHERE", "key", [*keys, *seen_values]
        if words:
            table = f"transmission_words (?) AS w CROSS JOIN {table} key = w.rowid AND"
            key, values = "w.rowid", [" AND ".join(words), *values]
        rows = self.rows(
            f"SELECT {_SAID} FROM {table} {key} >= ? AND {key} < ? AND {seen} "
            f"ORDER BY {key} DESC LIMIT ?",
            [*values, limit + 1],
        )
        return list(map(_said, rows[:limit])), _next(rows, limit)

    def incident_page(self, search: Search) -> Json:
        """Pass its `next` as `before` for older ones."""
        incidents, cursor = self.find_incidents(search)
        return {"items": list(map(incident_json, incidents)), "next": cursor}

    def transmission_page(self, search: Search) -> Json:
        found, cursor = self.find_transmissions(search)
        return {"items": list(map(said_json, found)), "next": cursor}

    def traffic(self, incident_id: str, limit: int) -> list[Said]:
        """The first and the last `limit` of each stretch that it holds."""
        found = []
        holds = "SELECT DISTINCT nullif(channel, ?), from_s, to_s FROM holds WHERE owner = ?"
        with self._reading() as read:
            for stretch in read(holds, [schema.EVERY_CHANNEL, f"incident {incident_id}"]):
                found += read(*_ends_of(Stretch(*stretch), limit))
        return list(map(_said, found))

    def pieces(self, wanted: AudioQuery) -> list[AudioPiece]:
        own, values = audio_condition(wanted)
        rows = self.rows(
            "SELECT transmission_id, channel, start_s, at_s, pcm, line_id, agency FROM audio "
            f"WHERE key IN (SELECT key FROM audio WHERE {own} ORDER BY +key LIMIT ?5)",
            [*values, _MAX_PIECES],
        )
        return [AudioPiece(*row) for row in rows]

    def access_log(self, agency: str | None, limit: int) -> list[Json]:
        rows = self.rows(
            "SELECT * FROM access_log WHERE ?1 IS NULL OR agency = ?1 ORDER BY rowid DESC LIMIT ?2",
            [agency, limit],
        )
        names = ("by", "action", "subject", "detail", "agency")
        return [
            {"time": iso_time(at_s), **dict(zip(names, rest, strict=True))} for at_s, *rest in rows
        ]


def page_size(limit: int) -> int:
    return max(1, min(limit, MAX_PAGE))


def _ends_of(stretch: Stretch, limit: int) -> tuple[str, list[Any]]:
    channel, from_s, to_s = stretch
    within = (
        f"SELECT {_SAID} FROM transmissions AS t WHERE {'channel = ?1' if channel else 1} "
        "AND key BETWEEN ?2 AND ?3 AND at_s + end_s - start_s >= ?4 ORDER BY key"
    )
    keys = schema.first_key(from_s - schema.LONGEST_ROW_S), schema.first_key(to_s + 0.001)
    query = f"SELECT * FROM ({within} LIMIT ?5) UNION SELECT * FROM ({within} DESC LIMIT ?5)"
    return query, [channel, *keys, from_s, limit]


def _said(row: Sequence[Any]) -> Said:
    return Said(Transmission(*row[2:]), bool(row[1]))


def _decoded(decode: Callable[[Any], T], rows: Iterable[Any]) -> list[T]:
    decoded = []
    for row in rows:
        try:
            decoded.append(decode(row))
        except schema.UNREADABLE:
            _log.exception("A damaged record in the store was skipped")
    return decoded


def _any_of(ways: Iterable[str]) -> str:
    return f"({' OR '.join(ways)})"


def _cursor(search: Search) -> int:
    if not search.before:
        return _LAST_KEY
    if not re.fullmatch(r"[0-9]{1,19}", search.before):
        raise RefusedError("`before` should be the `next` of the previous page.")
    return min(int(search.before), _LAST_KEY)


def _next(rows: list[Any], limit: int) -> str | None:
    return str(rows[limit - 1][0]) if len(rows) > limit else None
