"""The stored format. Add migrations to the end; never edit one that has been released."""

import hashlib
import json
from dataclasses import asdict, fields
from typing import Any

from spotter.core.messages import Finding
from spotter.incidents.incident import Incident, Item, Tick
from spotter.incidents.joining import unit_key
from spotter.settings.procedures import Procedure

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
)

LONGEST_ROW_S = 600  # no transmission row or piece of audio lasts longer
_HASH_BITS = 20
_LAST_MILLISECOND = 2**42


def first_key(at_s: float) -> int:
    return int(min(max(at_s * 1000, 0), _LAST_MILLISECOND)) << _HASH_BITS


def row_key(at_s: float, channel: str, transmission_id: str) -> int:
    return first_key(at_s) + int(_digest(f"{channel}\n{transmission_id}")[: _HASH_BITS // 4], 16)


def channel_tag(channel: str) -> str:
    """Filters are words in the text index, so that any mix of them is one indexed look-up."""
    return f"c{_digest(channel)[:12]}0"


def unit_tag(unit: str) -> str:
    return f"u{_digest(unit_key(unit))[:12]}0"


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()


def encode_incident(incident: Incident, age_s: float, now_s: float) -> str:
    document = {
        each.name: getattr(incident, each.name)
        for each in fields(incident)
        if each.name not in ("zero_s", "timeline")
    }
    return _dumps(
        document
        | {
            "calls": [asdict(call) for call in incident.calls],
            "ticks": {key: asdict(tick) for key, tick in incident.ticks.items()},
            "procedures": [each.model_dump(exclude_defaults=True) for each in incident.procedures],
            "saved_age_s": age_s,
            "saved_at_s": now_s,
        }
    )


def decode_incident(text: str, now_s: float, monotonic_s: float) -> Incident:
    """Without its timeline, which has a table of its own."""
    document = json.loads(text)
    # If the clock was set back while nothing ran, no time is taken to have passed.
    age_s = document["saved_age_s"] + max(0.0, now_s - document["saved_at_s"])
    document |= {
        "calls": [_finding(call) for call in document["calls"]],
        "ticks": {key: Tick(**tick) for key, tick in document["ticks"].items()},
        "procedures": [Procedure.model_validate(each) for each in document["procedures"]],
        "zero_s": monotonic_s - age_s,
    }
    return Incident(**_known(Incident, document))


def encode_item(item: Item) -> str:
    return _dumps(asdict(item))


def decode_item(text: str) -> Item:
    document = json.loads(text)
    return Item(**_known(Item, document | {"finding": _finding(document["finding"])}))


def _finding(document: dict[str, Any]) -> Finding:
    span = tuple(document["span"]) if document["span"] else None
    measures = tuple((name, value) for name, value in document["measures"])
    return Finding(**_known(Finding, document | {"span": span, "measures": measures}))


def _known(kind: Any, document: dict[str, Any]) -> dict[str, Any]:
    return {each.name: document[each.name] for each in fields(kind) if each.name in document}


def _dumps(document: dict[str, Any]) -> str:
    return json.dumps(document, separators=(",", ":"), default=lambda number: number.item())
