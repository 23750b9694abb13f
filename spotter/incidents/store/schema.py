"""The stored format. Add migrations to the end; never edit one that has been released."""

import hashlib
import json
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from typing import Any, TypeVar

from pydantic import TypeAdapter

from spotter.core.messages import Finding
from spotter.incidents.incident import Incident
from spotter.incidents.state import Now
from spotter.text.units import unit_key

FILE_NAME = "incidents.db"

MIGRATIONS = (
    """
CREATE TABLE incidents (
    number INTEGER PRIMARY KEY,
    id TEXT NOT NULL UNIQUE,
    state TEXT NOT NULL,
    outcome TEXT,
    codeword TEXT NOT NULL,
    channel TEXT NOT NULL,
    unit_key TEXT,
    at_s REAL NOT NULL,
    closed_at_s REAL,
    words TEXT NOT NULL,
    document TEXT NOT NULL
);
CREATE INDEX incidents_by_state ON incidents (state, closed_at_s);
CREATE TRIGGER only_closed_incidents_go BEFORE DELETE ON incidents WHEN old.state != 'closed'
BEGIN SELECT RAISE(ABORT, 'only a closed incident can be removed'); END;

CREATE TABLE timeline (
    incident_id TEXT NOT NULL,
    number INTEGER NOT NULL,
    at_s REAL NOT NULL,
    kind TEXT NOT NULL,
    text TEXT NOT NULL,
    by TEXT,
    transmission_id TEXT,
    PRIMARY KEY (incident_id, number)
) WITHOUT ROWID;
CREATE TRIGGER timeline_is_never_changed BEFORE UPDATE ON timeline
BEGIN SELECT RAISE(ABORT, 'the timeline is append-only'); END;
CREATE TRIGGER timeline_grows_at_its_end BEFORE INSERT ON timeline
WHEN EXISTS (SELECT 1 FROM timeline WHERE incident_id = new.incident_id AND number >= new.number)
BEGIN SELECT RAISE(ABORT, 'the timeline is append-only'); END;
CREATE TRIGGER timeline_goes_only_with_its_incident BEFORE DELETE ON timeline
WHEN EXISTS (SELECT 1 FROM incidents WHERE id = old.incident_id)
BEGIN SELECT RAISE(ABORT, 'the timeline is append-only'); END;

CREATE TABLE removals (incident_id TEXT NOT NULL, at_s REAL NOT NULL, by TEXT NOT NULL);

CREATE TABLE findings (
    id TEXT PRIMARY KEY,
    tier TEXT NOT NULL,
    codeword TEXT NOT NULL,
    verdict TEXT,
    incident_id TEXT,
    heard_at_s REAL NOT NULL,
    document TEXT NOT NULL
);
CREATE INDEX findings_by_time ON findings (heard_at_s);
CREATE INDEX findings_by_tier ON findings (tier, heard_at_s);
CREATE INDEX findings_by_codeword ON findings (codeword, heard_at_s);
CREATE INDEX findings_by_incident ON findings (incident_id) WHERE incident_id IS NOT NULL;

-- Stretches of a channel that retention spares, for as long as their owner is stored.
CREATE TABLE holds (
    owner TEXT NOT NULL,
    call_id TEXT NOT NULL,
    channel TEXT NOT NULL,
    from_s REAL NOT NULL,
    to_s REAL NOT NULL,
    PRIMARY KEY (owner, call_id)
) WITHOUT ROWID;
CREATE INDEX holds_by_channel ON holds (channel, to_s);

-- In the next two tables `key` grows with `at_s`, so a stretch of time is a range of keys, also
-- in the text index. `held` marks rows that retention has found to be spared.
CREATE TABLE transmissions (
    key INTEGER PRIMARY KEY,
    id TEXT NOT NULL,
    source TEXT NOT NULL,
    channel TEXT NOT NULL,
    start_s REAL NOT NULL,
    end_s REAL NOT NULL,
    at_s REAL NOT NULL,
    text TEXT NOT NULL,
    unit TEXT,
    unit_from TEXT,
    radio_id TEXT,
    tags TEXT NOT NULL,
    heard_at_s REAL NOT NULL,
    held INTEGER NOT NULL DEFAULT 0
);
CREATE INDEX transmissions_by_age ON transmissions (held, heard_at_s);
CREATE VIRTUAL TABLE transmission_words USING fts5(
    text, unit, radio_id, tags,
    content = 'transmissions', content_rowid = 'key', tokenize = 'porter unicode61', columnsize = 0
);
CREATE TRIGGER words_added AFTER INSERT ON transmissions BEGIN
    INSERT INTO transmission_words (rowid, text, unit, radio_id, tags)
    VALUES (new.key, new.text, new.unit, new.radio_id, new.tags);
END;
CREATE TRIGGER words_removed AFTER DELETE ON transmissions BEGIN
    INSERT INTO transmission_words (transmission_words, rowid, text, unit, radio_id, tags)
    VALUES ('delete', old.key, old.text, old.unit, old.radio_id, old.tags);
END;

CREATE TABLE audio (
    key INTEGER PRIMARY KEY,
    transmission_id TEXT NOT NULL,
    channel TEXT NOT NULL,
    start_s REAL NOT NULL,
    end_s REAL NOT NULL,
    at_s REAL NOT NULL,
    heard_at_s REAL NOT NULL,
    held INTEGER NOT NULL DEFAULT 0,
    size INTEGER NOT NULL,
    line_id TEXT,  -- in `transmissions`
    pcm BLOB NOT NULL  -- mono, signed 16-bit little-endian, 16 kHz
);
CREATE INDEX audio_by_transmission ON audio (transmission_id);
CREATE INDEX audio_by_line ON audio (line_id);
CREATE INDEX audio_by_age ON audio (held, heard_at_s, size);

CREATE TABLE pulse (id INTEGER PRIMARY KEY, count INTEGER NOT NULL);
""",
    """
ALTER TABLE incidents ADD COLUMN agency TEXT;
ALTER TABLE transmissions ADD COLUMN agency TEXT;
ALTER TABLE transmissions ADD COLUMN system TEXT;
ALTER TABLE audio ADD COLUMN agency TEXT;
ALTER TABLE timeline ADD COLUMN destination TEXT;
ALTER TABLE timeline ADD COLUMN delivered INTEGER;
ALTER TABLE timeline ADD COLUMN passed_over_id TEXT;
CREATE INDEX incidents_by_time ON incidents (at_s);
CREATE INDEX incidents_by_channel ON incidents (channel);
CREATE INDEX transmissions_by_channel ON transmissions (channel);

-- What was passed over and where units are: each is kept as long as routine text.
CREATE TABLE silences (id TEXT PRIMARY KEY, at_s REAL NOT NULL, document TEXT NOT NULL);
CREATE TABLE units (id TEXT PRIMARY KEY, at_s REAL NOT NULL, document TEXT NOT NULL);

CREATE TABLE access_log (
    at_s REAL NOT NULL,
    by TEXT NOT NULL,
    action TEXT NOT NULL,
    subject TEXT NOT NULL,
    detail TEXT NOT NULL,
    agency TEXT
);
INSERT INTO access_log SELECT at_s, by, 'deleted', incident_id, '', NULL FROM removals;

CREATE TABLE clock (id INTEGER PRIMARY KEY, trusted_s REAL, doubted_for_s REAL NOT NULL);
INSERT INTO clock SELECT 1, max(heard_at_s), 0 FROM transmissions;
""",
)

LONGEST_ROW_S = 600  # no transmission row or piece of audio lasts longer
_HASH_BITS = 20
_LAST_MILLISECOND = 2**42
SHELVES = ("ignored", "review", "notice", "alert", "trial")  # `tier` in `findings`
EVERY_CHANNEL = "*"  # in `holds`
INCIDENT_ROW = "id, codeword, channel, at_s, agency, state, outcome, closed_at_s, document"
UNREADABLE = (ValueError, KeyError, TypeError)  # what decoding a damaged document raises
_SALVAGED = "This alert's record was damaged. Its timeline says what was heard and done."

Record = TypeVar("Record")


def first_key(at_s: float) -> int:
    return int(min(max(at_s * 1000, 0), _LAST_MILLISECOND)) << _HASH_BITS


def row_key(at_s: float, channel: str, transmission_id: str) -> int:
    return first_key(at_s) + int(_digest(f"{channel}\n{transmission_id}")[: _HASH_BITS // 4], 16)


def channel_tag(channel: str) -> str:
    """Filters are words in the text index, so that any mix of them is one indexed look-up."""
    return f"c{_digest(channel)[:12]}0"


def unit_tag(unit: str) -> str:
    return f"u{_digest(unit_key(unit))[:12]}0"


def lenient_text(stored: bytes) -> str:
    """A connection's `text_factory`, since one bad byte would otherwise fail a whole query."""
    return stored.decode(errors="replace")


def in_document(path: str) -> str:
    """SQL for a value in a row's document. A damaged one gives NULL, and so stops no query."""
    return f"CASE WHEN json_valid(document) THEN json_extract(document, '$.{path}') END"


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()


_adapter: Callable[[Any], TypeAdapter[Any]] = cache(TypeAdapter)


def encode(record: object, leave_out: set[str] | None = None, **more: float) -> str:
    """Through `json`, which takes the stray surrogates of an undecodable file name."""
    document = _adapter(type(record)).dump_python(record, exclude=leave_out, warnings=False)
    return json.dumps(document | more, separators=(",", ":"), default=lambda number: number.item())


def decode(kind: type[Record], text: str) -> Record:
    record: Record = _adapter(kind).validate_python(json.loads(text))
    return record


def encode_incident(incident: Incident, now: Now) -> str:
    """Without its timeline, which has a table of its own."""
    age_s = now.monotonic_s - incident.zero_s
    of_this_run = {"zero_s", "timeline", "is_announced"}
    return encode(incident, of_this_run, saved_age_s=age_s, saved_at_s=now.unix_s)


def decode_incident(row: Sequence[Any], now: Now) -> tuple[Incident, bool]:
    """From an INCIDENT_ROW, and whether it is whole. A damaged one is still shown and worked."""
    name, codeword, channel, at_s, agency, state, outcome, closed_at_s, text = row
    is_announced = state != "open"
    with suppress(*UNREADABLE):
        document = json.loads(text)
        # If the clock was set back while nothing ran, no time is taken to have passed.
        age_s = document["saved_age_s"] + max(0.0, now.unix_s - document["saved_at_s"])
        of_this_run = {"zero_s": now.monotonic_s - age_s, "is_announced": is_announced}
        return _adapter(Incident).validate_python(document | of_this_run), True
    call = Finding(
        *(name, "alert", codeword, codeword, _SALVAGED, "emergency"),
        score=1.0,
        alerts_from=None,
        utterance="",
        transmission_id="",
        source=channel,
        channel=channel,
        start_s=0.0,
        end_s=0.0,
        started_at_s=at_s,
        agency=agency,
    )
    salvaged = Incident(
        name,
        "radio",
        (call,),
        opened_at_s=at_s,
        zero_s=now.monotonic_s - max(0.0, now.unix_s - at_s),
        procedures=(),
        sounded_call_at_s=at_s,
        state=state,
        outcome=outcome,
        closed_at_s=closed_at_s,
        is_announced=is_announced,
        held=True,  # since it may have been
    )
    return salvaged, False
