"""Builds the JSON that `shapes.py` describes."""

from collections.abc import Mapping
from typing import Any

from spotter.core.clock import iso_time
from spotter.core.events import finding_event, transmission_event
from spotter.core.messages import Finding, Transmission
from spotter.incidents.incident import Incident, Item, ended_at_s
from spotter.incidents.procedures import checklists
from spotter.incidents.shapes import Json

LATER_CALLS = 10  # in every event; the timeline has them all


def incident_view(incident: Incident) -> Json:
    face = incident.face()
    newest = (incident.later_calls or [face])[-1]
    return _finding_view(incident.id, face) | {
        "utterance": newest.utterance,
        "span": _span(newest),
        "first_utterance": face.utterance,
        "later_calls": [_later_call_view(call) for call in incident.later_calls[-LATER_CALLS:]],
        "part_of": incident.part_of,
        "also": list(incident.also),
        "state": incident.state,
        "origin": incident.origin,
        "drill": incident.is_drill,
        "duress": incident.duress,
        "relayed": face.relayed,
        "linked": list(incident.linked),
        "escalation": incident.escalation,
        "alarms": incident.alarms,
        "calls": incident.call_count,
        "heard_on": list(dict.fromkeys(call.channel for call in incident.calls)),
        "opened_at": iso_time(incident.opened_at_s),
        "last_call_at": iso_time(incident.last_call_at_s),
        "late_s": round(max(0.0, incident.opened_at_s - ended_at_s(face)), 1),
        "revision": incident.revision,
        "acknowledged_by": incident.acknowledged_by,
        "acknowledged_at": _time(incident.acknowledged_at_s),
        "closed_by": incident.closed_by,
        "closed_at": _time(incident.closed_at_s),
        "outcome": incident.outcome,
        "unit_spoke": incident.unit_spoke,
    }


def detail_view(incident: Incident, age_s: float) -> Json:
    face = incident.face()
    timed_age_s = None if incident.state == "closed" else age_s
    call_ids = {call.transmission_id for call in incident.calls}
    first_time = iso_time(face.started_at_s)

    def relation(said: Json) -> str:
        if said["id"] in call_ids:
            return "call"
        return "before" if said["time"] < first_time else "after"

    return incident_view(incident) | {
        "age_s": round(age_s, 1),
        "has_audio": incident.has_audio,
        "procedures": [
            checklist.view(face, timed_age_s)
            for checklist in checklists(incident.procedures, incident.ticks)
        ],
        "timeline": [
            {
                "number": number,
                "time": iso_time(entry.at_s),
                "kind": entry.kind,
                "by": entry.by,
                "text": entry.text,
                "transmission_id": entry.transmission_id,
            }
            for number, entry in enumerate(incident.timeline, start=1)
        ],
        "traffic": [
            said | {"relation": relation(said)}
            for said in sorted(incident.traffic, key=lambda said: said["time"])
        ],
    }


def item_view(item: Item) -> Json:
    return _finding_view(item.finding.id, item.finding) | {
        "tier": item.finding.tier,
        "alerts_from": item.finding.alerts_from,
        "verdict": item.verdict,
        "verdict_by": item.verdict_by,
        "incident_id": item.incident_id,
        "has_audio": item.has_audio,
    }


def transmission_view(transmission: Transmission, has_audio: bool) -> Json:
    return _without_type(transmission_event(transmission)) | {"has_audio": has_audio}


def _finding_view(view_id: str, finding: Finding) -> Json:
    view = _without_type(finding_event("", view_id, finding))
    return view | {"transmission_id": finding.transmission_id or None}


def _later_call_view(call: Finding) -> Json:
    return {
        "time": iso_time(call.started_at_s),
        "utterance": call.utterance,
        "span": _span(call),
        "unit": call.unit,
        "radio_id": call.radio_id,
        "transmission_id": call.transmission_id or None,
    }


def _span(call: Finding) -> list[int] | None:
    return list(call.span) if call.span else None


def _without_type(event: Mapping[str, Any]) -> Json:
    return {name: value for name, value in event.items() if name != "type"}


def _time(unix_s: float | None) -> str | None:
    return None if unix_s is None else iso_time(unix_s)
