"""Reads the store. Each query has a connection of its own, and delays no write."""

import json
import logging
import re
import sqlite3
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

from spotter.core import database
from spotter.core.clock import Clock
from spotter.core.errors import RefusedError, StoreUnavailableError
from spotter.core.events import Json
from spotter.core.messages import Transmission
from spotter.core.sanitise import encodable
from spotter.incidents.as_json import incident_json, transmission_json
from spotter.incidents.clips import AudioPiece, AudioQuery
from spotter.incidents.incident import Entry, Incident, Item, PastCall
from spotter.incidents.joining import unit_key
from spotter.incidents.store import schema
from spotter.incidents.store.search import (
    MAX_PAGE,
    Page,
    Search,
    Term,
    fits,
    other_names,
    plain_words,
    terms_of,
)
from spotter.incidents.store.writer import Writer

_MAX_PIECES = 40
_LAST_KEY = 2**63 - 1
_TRANSMISSION = (
    "t.key, EXISTS (SELECT 1 FROM audio WHERE line_id = t.id), t.id, t.source, t.channel, "
    "t.start_s, t.end_s, t.at_s, t.text, t.unit, t.unit_from, t.radio_id"
)

_log = logging.getLogger(__name__)
T = TypeVar("T")


class History:
    """With no writer there is no store, and every answer is empty."""

    def __init__(self, writer: Writer | None, clock: Clock) -> None:
        self._writer = writer
        self._clock = clock

    def _rows(
        self, query: str, values: Sequence[Any] = (), terms: list[Term] | None = None
    ) -> list[Any]:
        if self._writer is None:
            return []
        values = [encodable(each) if isinstance(each, str) else each for each in values]
        try:
            with database.read_only(self._writer.path) as connection:
                connection.create_function("fits_terms", 1, lambda text: fits(terms or [], text))
                return connection.execute(query, values).fetchall()
        except (sqlite3.Error, OSError) as error:
            if database.is_corruption(error):
                self._writer.note_damage()
            raise StoreUnavailableError(f"History cannot be read just now ({error}).") from error

    def incident_ids(self) -> set[str]:
        rows = self._rows("SELECT id FROM incidents UNION SELECT incident_id FROM removals")
        return {row[0] for row in rows}

    def past_calls(self) -> dict[str, PastCall]:
        """The stored items that belong to an incident, by the id that each came with."""
        rows = self._rows(
            "SELECT json_extract(document, '$.given_id'), codeword, "
            "json_extract(document, '$.finding.started_at_s'), heard_at_s FROM findings "
            "WHERE incident_id IS NOT NULL AND json_valid(document) ORDER BY +heard_at_s"
        )
        return {given_id: PastCall(*call) for given_id, *call in rows}

    def incident(self, incident_id: str) -> Incident | None:
        return next(iter(self._whole_incidents("id = ?", incident_id)), None)

    def unclosed(self) -> list[Incident]:
        return self._whole_incidents("state IN (?, ?)", "open", "acknowledged")

    def _whole_incidents(self, condition: str, *values: str) -> list[Incident]:
        rows = self._rows(
            f"SELECT document FROM incidents WHERE {condition} ORDER BY number", values
        )
        incidents = {each.id: each for each in _decoded(self._incident, (row[0] for row in rows))}
        for incident_id, *entry in self._rows(
            "SELECT incident_id, at_s, kind, text, by, transmission_id FROM timeline WHERE "
            f"incident_id IN (SELECT id FROM incidents WHERE {condition}) ORDER BY number",
            values,
        ):
            if incident_id in incidents:
                incidents[incident_id].timeline.append(Entry(*entry))
        return list(incidents.values())

    def _incident(self, document: str) -> Incident:
        return schema.decode_incident(document, self._clock.now_s(), self._clock.monotonic_s())

    def find_incidents(self, search: Search) -> Page[Incident]:
        """Without their timelines."""
        terms = terms_of(search.text)
        unit_keys = search.unit and json.dumps([*map(unit_key, _spellings(search.unit))])
        filters = [
            ("number < ?", _cursor(search)),
            ("channel = ?", search.channel),
            ("unit_key IN (SELECT value FROM json_each(?))", unit_keys),
            ("codeword = ?", search.codeword),
            ("state = ?", search.state),
            ("outcome = ?", search.outcome),
            ("at_s >= ?", search.from_s),
            ("at_s <= ?", search.to_s),
            ("fits_terms(words) = ?", True if terms else None),
        ]
        used = [each for each in filters if each[1] not in (None, "")]
        limit = page_size(search.limit)
        rows = self._rows(
            f"SELECT number, document FROM incidents WHERE {' AND '.join(sql for sql, _ in used)} "
            "ORDER BY number DESC LIMIT ?",
            [*(value for _, value in used), limit + 1],
            terms,
        )
        return _decoded(self._incident, (row[1] for row in rows[:limit])), _next(rows, limit)

    def outcomes(self, incident_ids: Sequence[str]) -> dict[str, str | None]:
        marks = ", ".join("?" * len(incident_ids))
        return dict(
            self._rows(f"SELECT id, outcome FROM incidents WHERE id IN ({marks})", incident_ids)
        )

    def items(
        self, condition: str = "1", values: Sequence[str] = (), limit: int = -1
    ) -> list[Item]:
        """Newest first."""
        rows = self._rows(
            f"SELECT document FROM findings WHERE {condition} ORDER BY heard_at_s DESC LIMIT ?",
            [*values, limit],
        )
        return _decoded(schema.decode_item, (row[0] for row in rows))

    def find_transmissions(self, search: Search) -> Page[tuple[Transmission, bool]]:
        """Each comes with whether its audio is kept."""
        words = [_any_of(term) for term in terms_of(search.text)]
        if search.channel:
            words.append(f"tags: {schema.channel_tag(search.channel)}")
        if search.unit:
            words.append(f"tags: ({' OR '.join(map(schema.unit_tag, _spellings(search.unit)))})")
        end_key = _LAST_KEY if search.to_s is None else schema.first_key(search.to_s + 0.001)
        limit = page_size(search.limit)
        values = [schema.first_key(search.from_s or 0), min(end_key, _cursor(search)), limit + 1]
        if words:
            rows = self._rows(
                f"SELECT {_TRANSMISSION} FROM transmissions AS t WHERE key IN ("
                "SELECT rowid FROM transmission_words WHERE transmission_words MATCH ? "
                "AND rowid >= ? AND rowid < ? ORDER BY rowid DESC LIMIT ?) ORDER BY key DESC",
                [" AND ".join(words), *values],
            )
        else:
            rows = self._rows(
                f"SELECT {_TRANSMISSION} FROM transmissions AS t WHERE key >= ? AND key < ? "
                "ORDER BY key DESC LIMIT ?",
                values,
            )
        return [(Transmission(*row[2:]), bool(row[1])) for row in rows[:limit]], _next(rows, limit)

    def incident_page(self, search: Search) -> Json:
        """Pass its `next` as `before` for older ones."""
        incidents, cursor = self.find_incidents(search)
        return {"items": [incident_json(each) for each in incidents], "next": cursor}

    def transmission_page(self, search: Search) -> Json:
        found, cursor = self.find_transmissions(search)
        return {"items": [transmission_json(*each) for each in found], "next": cursor}

    def pieces(self, wanted: AudioQuery) -> list[AudioPiece]:
        if wanted.transmission_id is None:
            own = "channel = ?1 AND key BETWEEN ?2 AND ?3"
        else:
            own = "(transmission_id = ?1 OR line_id = ?1) AND +key BETWEEN ?2 AND ?3"
        rows = self._rows(
            "SELECT transmission_id, channel, start_s, at_s, pcm FROM audio WHERE key IN ("
            f"SELECT key FROM audio WHERE {own} AND at_s + end_s - start_s >= ?4 "
            "ORDER BY +key LIMIT ?5)",
            [
                wanted.transmission_id or wanted.channel,
                schema.first_key(wanted.from_s - schema.LONGEST_ROW_S),
                schema.first_key(wanted.to_s),
                wanted.from_s,
                _MAX_PIECES,
            ],
        )
        return [AudioPiece(*row) for row in rows]


def page_size(limit: int) -> int:
    return max(1, min(limit, MAX_PAGE))


def _decoded(decode: Callable[[str], T], documents: Iterable[str]) -> list[T]:
    decoded = []
    for document in documents:
        try:
            decoded.append(decode(document))
        except (ValueError, KeyError, TypeError):
            _log.exception("A damaged record in the store was skipped")
    return decoded


def _any_of(term: Term) -> str:
    ways = (" AND ".join(f'"{phrase}"' for phrase in way) for way in term)
    return f"({' OR '.join(f'({way})' for way in ways)})"


def _spellings(unit: str) -> list[str]:
    return [unit, plain_words(unit), *other_names(unit)]


def _cursor(search: Search) -> int:
    if not search.before:
        return _LAST_KEY
    if not re.fullmatch(r"[0-9]{1,19}", search.before):
        raise RefusedError("`before` should be the `next` of the previous page.")
    return min(int(search.before), _LAST_KEY)


def _next(rows: list[Any], limit: int) -> str | None:
    return str(rows[limit - 1][0]) if len(rows) > limit else None
