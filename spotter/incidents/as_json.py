"""Incidents, items and transmissions as the JSON of events and routes.

Fields may be added, never renamed or removed. Times are ISO 8601 in UTC; `source` is the channel.
"""

from collections.abc import Mapping
from typing import Any

from spotter.core.clock import iso_time
from spotter.core.events import Json, finding_event, transmission_event
from spotter.core.messages import Finding, Transmission
from spotter.incidents.incident import Incident, Item, ended_at_s
from spotter.incidents.procedures import checklists

LATER_CALLS = 10  # in every event; the timeline has them all


def incident_json(incident: Incident) -> Json:
    """Also the body of `alert` and `update` events."""
    merged = incident.merged_call()
    newest = (incident.later_calls or [merged])[-1]
    return {
        **_finding_json(incident.id, merged),
        "utterance": newest.utterance,  # the crew's newest words
        "span": _span(newest),
        "first_utterance": merged.utterance,
        "later_calls": [_later_call_json(call) for call in incident.later_calls[-LATER_CALLS:]],
        "part_of": incident.part_of,
        "also": list(incident.also),
        "state": incident.state,
        "origin": incident.origin,  # "radio", "review", "manual" or "drill"
        "drill": incident.is_drill,
        "duress": incident.duress,
        "relayed": merged.relayed,
        "linked": list(incident.linked),
        "escalation": incident.escalation,
        "alarms": incident.alarms,  # times that it has sounded
        "calls": incident.call_count,
        "heard_on": list(dict.fromkeys(call.channel for call in incident.calls)),
        "opened_at": iso_time(incident.opened_at_s),
        "last_call_at": iso_time(incident.last_call_at_s),
        "late_s": round(max(0.0, incident.opened_at_s - ended_at_s(merged)), 1),
        "revision": incident.revision,  # grows with every change
        "acknowledged_by": incident.acknowledged_by,
        "acknowledged_at": _time(incident.acknowledged_at_s),
        "closed_by": incident.closed_by,
        "closed_at": _time(incident.closed_at_s),
        "outcome": incident.outcome,
        "unit_spoke": incident.unit_spoke,  # the unit's latest words since the call
    }


def detail_json(incident: Incident, age_s: float) -> Json:
    merged = incident.merged_call()
    timed_age_s = None if incident.state == "closed" else age_s
    call_ids = {call.transmission_id for call in incident.calls}
    first_time = iso_time(merged.started_at_s)

    def relation(said: Json) -> str:
        if said["id"] in call_ids:
            return "call"
        return "before" if said["time"] < first_time else "after"

    return incident_json(incident) | {
        "age_s": round(age_s, 1),
        "has_audio": incident.has_audio,
        "procedures": [
            checklist.as_json(merged, timed_age_s)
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


def item_json(item: Item) -> Json:
    """A review item, a notice or a row of the tuning view."""
    return _finding_json(item.finding.id, item.finding) | {
        "tier": item.finding.tier,
        "alerts_from": item.finding.alerts_from,
        "verdict": item.verdict,  # null, "promoted" or "dismissed"
        "verdict_by": item.verdict_by,
        "incident_id": item.incident_id,
        "has_audio": item.has_audio,
    }


def transmission_json(said: Transmission, has_audio: bool) -> Json:
    return _without_type(transmission_event(said)) | {"has_audio": has_audio}


def _finding_json(shown_id: str, finding: Finding) -> Json:
    shown = _without_type(finding_event("", shown_id, finding))
    return shown | {"transmission_id": finding.transmission_id or None}


def _later_call_json(call: Finding) -> Json:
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
