"""The SQL that writes the store. Each takes its snapshot at once, and is safe to run again."""

from collections.abc import Callable
from sqlite3 import Connection
from typing import Any

from spotter.core.messages import Transmission
from spotter.core.sanitise import encodable
from spotter.incidents.clips import AudioPiece
from spotter.incidents.incident import BUTTON, Incident, Item, ended_at_s
from spotter.incidents.joining import OPEN_MICROPHONE_S, unit_key
from spotter.incidents.store import schema
from spotter.incidents.store.search import also_stored
from spotter.settings.incidents import IncidentSettings

Write = Callable[[Connection], object]

_HOLD = "INSERT OR REPLACE INTO holds VALUES (?, ?, ?, ?, ?)"


def save_incident(
    incident: Incident, settings: IncidentSettings, age_s: float, now_s: float
) -> Write:
    merged = incident.merged_call()
    timeline = tuple(incident.timeline)
    words = [
        incident.id,
        merged.label,
        merged.unit,
        merged.radio_id,
        merged.channel,
        merged.utterance,
    ]
    words += [entry.text for entry in timeline if entry.kind not in ("step", "timer", "branch")]
    kept = [each for each in words[:200] if each]
    kept += [also_stored(each) for each in kept if each != incident.id]
    row = _storable(
        incident.id,
        incident.state,
        incident.outcome,
        merged.codeword,
        merged.channel,
        merged.unit and unit_key(merged.unit),
        merged.started_at_s,
        incident.closed_at_s,
        " ".join(filter(None, kept)).casefold(),
        schema.encode_incident(incident, age_s, now_s),
    )
    after_s = max(settings.traffic_after_s, OPEN_MICROPHONE_S if merged.codeword == BUTTON else 0)
    holds = [
        _storable(
            f"incident {incident.id}",
            call.id,
            call.channel,
            call.started_at_s - settings.traffic_before_s,
            ended_at_s(call) + after_s,
        )
        for call in incident.calls
    ]

    def write(connection: Connection) -> None:
        connection.execute(
            "INSERT INTO incidents VALUES (NULL, ?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, ?10) "
            "ON CONFLICT (id) DO UPDATE SET state = ?2, outcome = ?3, codeword = ?4, channel = ?5, "
            "unit_key = ?6, at_s = ?7, closed_at_s = ?8, words = ?9, document = ?10",
            row,
        )
        stored = connection.execute(
            "SELECT coalesce(max(number), 0) FROM timeline WHERE incident_id = ?", row[:1]
        ).fetchone()[0]
        connection.executemany(
            "INSERT INTO timeline VALUES (?, ?, ?, ?, ?, ?, ?)",
            (
                _storable(row[0], number, new.at_s, new.kind, new.text, new.by, new.transmission_id)
                for number, new in enumerate(timeline[stored:], start=stored + 1)
            ),
        )
        connection.executemany(_HOLD, holds)

    return write


def save_item(item: Item) -> Write:
    finding = item.finding
    row = _storable(
        finding.id,
        finding.tier,
        finding.codeword,
        item.verdict,
        item.incident_id,
        item.heard_at_s,
        schema.encode_item(item),
    )
    hold = _storable(
        f"item {finding.id}", finding.id, finding.channel, finding.started_at_s, ended_at_s(finding)
    )

    def write(connection: Connection) -> None:
        connection.execute("INSERT OR REPLACE INTO findings VALUES (?, ?, ?, ?, ?, ?, ?)", row)
        if finding.tier in ("review", "notice"):
            connection.execute(_HOLD, hold)

    return write


def save_transmission(said: Transmission, now_s: float) -> Write:
    tags = [schema.channel_tag(said.channel), *([schema.unit_tag(said.unit)] if said.unit else [])]
    row = _storable(
        schema.row_key(said.started_at_s, said.channel, said.id),
        said.id,
        said.source,
        said.channel,
        said.start_s,
        said.end_s,
        said.started_at_s,
        said.text,
        said.unit,
        said.unit_from,
        said.radio_id,
        " ".join([*tags, also_stored(said.text)]).strip(),
        now_s,
    )

    def write(connection: Connection) -> None:
        # REPLACE would not run the trigger that keeps the text index true.
        connection.execute("DELETE FROM transmissions WHERE key = ?", row[:1])
        connection.execute(f"INSERT INTO transmissions VALUES ({'?, ' * len(row)}0)", row)

    return write


def save_audio(piece: AudioPiece, now_s: float) -> Write:
    row = _storable(
        schema.row_key(piece.at_s, piece.channel, piece.transmission_id),
        piece.transmission_id,
        piece.channel,
        piece.start_s,
        piece.start_s + piece.until_s - piece.at_s,
        piece.at_s,
        now_s,
        len(piece.pcm),
        piece.line_id,
        piece.pcm,
    )
    return lambda connection: connection.execute(
        "INSERT INTO audio VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, 0, ?8, ?9, ?10) ON CONFLICT (key) "
        "DO UPDATE SET end_s = ?5, size = ?8, line_id = ?9, pcm = ?10 WHERE ?8 >= size",
        row,
    )


def remove_incident(incident_id: str, by: str, now_s: float) -> Write:
    def write(connection: Connection) -> None:
        connection.execute(
            "INSERT INTO removals SELECT id, ?, ? FROM incidents WHERE id = ?",
            (now_s, by, incident_id),
        )
        # A removal can overtake the write that closed it.
        connection.execute("UPDATE incidents SET state = 'closed' WHERE id = ?", (incident_id,))
        connection.execute("DELETE FROM incidents WHERE id = ?", (incident_id,))
        connection.execute("DELETE FROM timeline WHERE incident_id = ?", (incident_id,))
        release(connection, f"incident {incident_id}")
        found = connection.execute("SELECT id FROM findings WHERE incident_id = ?", (incident_id,))
        for (item_id,) in found.fetchall():
            remove_item(connection, item_id)

    return write


def remove_item(connection: Connection, item_id: str) -> None:
    connection.execute("DELETE FROM findings WHERE id = ?", (item_id,))
    release(connection, f"item {item_id}")


def release(connection: Connection, owner: str) -> None:
    """Hands what `owner` held back to retention."""
    holds = connection.execute("SELECT from_s, to_s FROM holds WHERE owner = ?", (owner,))
    for from_s, to_s in holds.fetchall():
        keys = schema.first_key(from_s - schema.LONGEST_ROW_S), schema.first_key(to_s + 1)
        for table in ("transmissions", "audio"):
            connection.execute(
                f"UPDATE {table} SET held = 0 WHERE key BETWEEN ? AND ? AND +held = 1", keys
            )
    connection.execute("DELETE FROM holds WHERE owner = ?", (owner,))


def _storable(*values: Any) -> tuple[Any, ...]:
    """SQLite takes neither the stray surrogates of an undecodable file name nor NumPy's numbers."""
    return tuple(
        encodable(value)
        if isinstance(value, str)
        else value.item()
        if hasattr(value, "item")
        else value
        for value in values
    )
