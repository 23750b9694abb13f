"""The events that other programs read. Fields may be added, never renamed or removed."""

import json
from collections.abc import Callable, Mapping
from typing import Any

from spotter.core.clock import iso_time
from spotter.core.messages import Finding, Transmission

Json = dict[str, Any]
Event = Mapping[str, Any]
Publish = Callable[[Event], None]


def finding_event(event_type: str, event_id: str, finding: Finding) -> Json:
    """An `alert`, `update`, `review` or `notice`."""
    return {
        "type": event_type,
        "id": event_id,
        "codeword": finding.codeword,
        "label": finding.label,
        "meaning": finding.meaning,
        "severity": finding.severity,
        "score": round(finding.score, 3),
        "unit": finding.unit,
        "unit_from": finding.unit_from,
        "spoken_unit": finding.spoken_unit,
        "radio_unit": finding.radio_unit,
        "radio_id": finding.radio_id,
        "utterance": finding.utterance,
        "other_channels": list(finding.other_channels),
        "span": list(finding.span) if finding.span else None,
        **place_of(finding),
        "why": {
            "heard": finding.heard,
            "rule": finding.rule,
            "reading": finding.reading,
            "alerts_from": finding.alerts_from,
            "scores": {name: round(value, 2) for name, value in finding.measures},
        },
    }


def fault_event(event_type: str, source: str, cause: str, message: str, at_s: float) -> Json:
    """A `trouble` or `recovered`."""
    return {
        "type": event_type,
        "source": source,
        "cause": cause,
        "message": message,
        "time": iso_time(at_s),
    }


def to_json(value: object) -> str:
    """Strict JSON on one line, in ASCII so that it reads the same in any locale."""
    text = json.dumps(value, default=str)
    if "NaN" in text or "Infinity" in text:  # which JSON lacks, so they become null
        return json.dumps(json.loads(text, parse_constant=lambda _: None))
    return text


def place_of(said: Finding | Transmission) -> Json:
    return {
        "source": said.channel,
        "agency": said.agency,
        "start_s": round(said.start_s, 2),
        "end_s": round(said.end_s, 2),
        "time": iso_time(said.started_at_s),
    }
