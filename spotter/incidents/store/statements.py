"""The SQL that writes the store. Each is safe to run again after a failed transaction."""

import json
from collections.abc import Callable
from sqlite3 import Connection, Cursor
from typing import Any

from spotter.core.messages import Finding, Transmission
from spotter.core.sanitise import encodable
from spotter.incidents.clips import AudioPiece, AudioQuery
from spotter.incidents.following import evidence_of
from spotter.incidents.incident import BUTTON, Incident, Item, Silence, Stretch, stretch_of
from spotter.incidents.state import Located, Now, Removed
from spotter.incidents.store import schema
from spotter.incidents.store.search import also_stored
from spotter.settings.incidents import IncidentSettings
from spotter.text.units import unit_key

Write = Callable[[Connection], object]

# One whose document is damaged may have been.
IS_HELD = f"NOT json_valid(document) OR {schema.in_document('held')} IS 1"
_UNSEARCHED = ("step", "timer", "branch", "delivery")  # kinds of entry


def save_incident(
    incident: Incident, settings: IncidentSettings, now: Now, store: Connection
) -> None:
    call = incident.call
    words = [call.label, call.unit, call.radio_id, call.channel, call.utterance, incident.place]
    words += [entry.text for entry in incident.timeline if entry.kind not in _UNSEARCHED]
    kept = [each for each in words[:200] if each]
    _run(
        store,
        "INSERT INTO incidents VALUES (NULL, ?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, ?10, ?11) "
        "ON CONFLICT (id) DO UPDATE SET state = ?2, outcome = ?3, codeword = ?4, channel = ?5, "
        "unit_key = ?6, at_s = ?7, closed_at_s = ?8, words = ?9, document = ?10, agency = ?11",
        *(incident.id, incident.state, incident.outcome, call.codeword, call.channel),
        *(call.unit and unit_key(call.unit), call.started_at_s, incident.closed_at_s),
        " | ".join([incident.id, *kept, *filter(None, map(also_stored, kept))]).casefold(),
        *(schema.encode_incident(incident, now), call.agency),
    )
    last = "SELECT coalesce(max(number), 0) FROM timeline WHERE incident_id = ?"
    (stored,) = store.execute(last, (incident.id,)).fetchone()
    for number, entry in enumerate(incident.timeline[stored:], start=stored + 1):
        row = incident.id, number, *entry
        _run(store, f"INSERT INTO timeline VALUES (?, ?{', ?' * len(entry)})", *row)
    for stretch in evidence_of(incident, settings):
        _hold(store, f"incident {incident.id}", stretch)
    if incident.closed_at_s is not None:  # a hold that no longer has a stretch must end too
        ending = "UPDATE holds SET to_s = ? WHERE owner = ? AND to_s >= 1e12"
        store.execute(ending, (incident.closed_at_s, f"incident {incident.id}"))


def save_item(item: Item, store: Connection) -> None:
    call = item.finding
    _run(
        store,
        # A match that was too weak waits behind routine traffic, and may have alerted meanwhile.
        "INSERT INTO findings VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7) ON CONFLICT (id) DO UPDATE SET "
        "tier = ?2, codeword = ?3, verdict = ?4, incident_id = ?5, heard_at_s = ?6, document = ?7 "
        "WHERE ?2 != 'ignored' OR tier = 'ignored'",
        *(call.id, item.shelf, call.codeword, item.verdict, item.incident_id, item.heard_at_s),
        schema.encode(item),
    )
    if call.tier in ("review", "notice") or item.expected_id:
        heard = stretch_of(call)
        if call.codeword == BUTTON:
            heard = heard._replace(to_s=AudioQuery.for_call(call).to_s)  # its open microphone
        _hold(store, f"item {call.id}", heard)


def _hold(store: Connection, owner: str, stretch: Stretch) -> None:
    channel, from_s, to_s = stretch
    name = f"{channel} {from_s:.3f}"
    row = owner, name, channel or schema.EVERY_CHANNEL, from_s, to_s
    _run(store, "REPLACE INTO holds VALUES (?, ?, ?, ?, ?)", *row)


def save_transmission(said: Transmission, heard_at_s: float, store: Connection) -> None:
    key = schema.row_key(said.started_at_s, said.channel, said.id)
    tags = [schema.channel_tag(said.channel), *([schema.unit_tag(said.unit)] if said.unit else [])]
    # REPLACE would not run the trigger that keeps the text index true.
    store.execute("DELETE FROM transmissions WHERE key = ?", (key,))
    _run(
        store,
        f"INSERT INTO transmissions VALUES ({'?, ' * 13}0, ?, ?)",
        *(key, said.id, said.source, said.channel, said.start_s, said.end_s, said.started_at_s),
        *(said.text, said.unit, said.unit_from, said.radio_id),
        *(" ".join([*tags, also_stored(said.text)]).strip(), heard_at_s, said.agency, said.system),
    )


def save_audio(piece: AudioPiece, heard_at_s: float, store: Connection) -> None:
    _run(
        store,
        "INSERT INTO audio VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, 0, ?8, ?9, ?10, ?11) "
        "ON CONFLICT (key) DO UPDATE SET end_s = ?5, size = ?8, line_id = coalesce(?9, line_id), "
        "pcm = ?10, agency = coalesce(?11, agency) WHERE ?8 >= size",
        schema.row_key(piece.at_s, piece.channel, piece.transmission_id),
        *(piece.transmission_id, piece.channel, piece.start_s),
        *(piece.start_s + piece.until_s - piece.at_s, piece.at_s, heard_at_s),
        *(len(piece.pcm), piece.line_id, piece.pcm, piece.agency),
    )


def save_silence(silence: Silence, store: Connection) -> None:
    row = silence.id, silence.what.at_s, schema.encode(silence)
    _run(store, "REPLACE INTO silences VALUES (?, ?, ?)", *row)


def save_unit(located: Located, store: Connection) -> None:
    name = json.dumps(located.key)
    if found := located.whereabouts:
        _run(store, "REPLACE INTO units VALUES (?, ?, ?)", name, found.at_s, schema.encode(found))
    else:
        store.execute("DELETE FROM units WHERE id = ?", (name,))


def log_access(row: tuple[float, str, str, str, str, str | None], store: Connection) -> None:
    _run(store, "INSERT INTO access_log VALUES (?, ?, ?, ?, ?, ?)", *row)


def remove_incident(removed: Removed, now_s: float, store: Connection) -> None:
    """Its calls are destroyed. The traffic around them is kept as routine traffic is."""
    incident, by = removed.incident, removed.by
    _run(store, "INSERT INTO removals VALUES (?, ?, ?)", incident.id, now_s, by)
    log_access((now_s, by, "deleted", incident.id, removed.reason, incident.call.agency), store)
    # A removal can overtake the write that closed it.
    store.execute("UPDATE incidents SET state = 'closed' WHERE id = ?", (incident.id,))
    store.execute("DELETE FROM incidents WHERE id = ?", (incident.id,))
    store.execute("DELETE FROM timeline WHERE incident_id = ?", (incident.id,))
    release(store, f"incident {incident.id}")
    for call in incident.calls:
        remove_item(store, call.id)
        store.execute("DELETE FROM silences WHERE id = ?", (call.id,))
        if not call.transmission_id:
            continue
        _remove_quotations(store, call, incident.closed_at_s or now_s)
        if not _is_anothers(store, call.transmission_id, stretch_of(call)):
            own, values = audio_condition(AudioQuery.for_call(call))
            lines = f"SELECT line_id FROM audio WHERE {own} UNION SELECT ?1"
            its_lines = f"key BETWEEN ?2 AND ?3 AND id IN ({lines})"
            _run(store, f"DELETE FROM transmissions WHERE {its_lines}", *values)
            _run(store, f"DELETE FROM audio WHERE {own}", *values)


def _remove_quotations(store: Connection, call: Finding, closed_at_s: float) -> None:
    """A near miss, notice or cut loop in the same transmission has the same words."""
    margin_s = schema.LONGEST_ROW_S
    values = call.started_at_s - margin_s, closed_at_s + margin_s, call.transmission_id
    items = (
        "SELECT id FROM findings WHERE heard_at_s BETWEEN ? AND ? AND incident_id IS NULL "
        f"AND {schema.in_document('finding.transmission_id')} = ?"
    )
    for (item_id,) in _run(store, items, *values).fetchall():
        remove_item(store, item_id)
    loops = (
        f"DELETE FROM silences WHERE at_s BETWEEN ? AND ? AND {schema.in_document('incident_id')} "
        f"IS NULL AND {schema.in_document('what.transmission_id')} = ?"
    )
    _run(store, loops, *values)


def _is_anothers(store: Connection, transmission_id: str, call: Stretch) -> bool:
    """Whether it is another incident's call too, or the evidence of one that is on hold."""
    query = (
        "SELECT 1 FROM holds JOIN incidents ON id = substr(owner, 10) "
        f"WHERE holds.channel IN (?, ?) AND to_s >= ? AND from_s <= ? AND ({IS_HELD} OR EXISTS ("
        f"SELECT 1 FROM json_each({schema.in_document('calls')}) "
        "WHERE json_extract(value, '$.transmission_id') = ?))"
    )
    return _run(store, query, schema.EVERY_CHANNEL, *call, transmission_id).fetchone() is not None


def audio_condition(wanted: AudioQuery) -> tuple[str, list[Any]]:
    if wanted.transmission_id is None:
        own = "channel = ?1 AND key BETWEEN ?2 AND ?3"
    else:
        own = "(transmission_id = ?1 OR line_id = ?1) AND +key BETWEEN ?2 AND ?3"
    keys = schema.first_key(wanted.from_s - schema.LONGEST_ROW_S), schema.first_key(wanted.to_s)
    values = [wanted.transmission_id or wanted.channel, *keys, wanted.from_s]
    return f"{own} AND at_s + end_s - start_s >= ?4", values


def remove_item(store: Connection, item_id: str) -> None:
    store.execute("DELETE FROM findings WHERE id = ?", (item_id,))
    release(store, f"item {item_id}")


def release(store: Connection, owner: str) -> None:
    """Hands what `owner` held back to retention."""
    holds = store.execute("SELECT from_s, to_s FROM holds WHERE owner = ?", (owner,))
    for from_s, to_s in holds.fetchall():
        keys = schema.first_key(from_s - schema.LONGEST_ROW_S), schema.first_key(to_s + 1)
        for table in ("transmissions", "audio"):
            _run(store, f"UPDATE {table} SET held = 0 WHERE key BETWEEN ? AND ? AND +held", *keys)
    store.execute("DELETE FROM holds WHERE owner = ?", (owner,))


def storable(value: Any) -> Any:
    """SQLite takes neither the stray surrogates of an undecodable file name nor NumPy's numbers."""
    if isinstance(value, str):
        return encodable(value)
    return value.item() if hasattr(value, "item") else value


def _run(store: Connection, sql: str, *values: Any) -> Cursor:
    return store.execute(sql, tuple(map(storable, values)))
