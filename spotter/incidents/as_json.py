"""Incidents, items and transmissions as the JSON of events and routes.

Fields may be added, never renamed or removed. Times are ISO 8601 in UTC; `source` is the channel.
"""

from collections.abc import Iterable

from spotter.core.clock import iso_time
from spotter.core.events import Json, finding_event, place_of
from spotter.core.messages import Finding
from spotter.incidents.incident import Entry, Incident, Item, Said, Silence, ended_at_s
from spotter.incidents.joining import is_crews
from spotter.incidents.state import Changed, Fact, Judged, KeptQuiet, Removed, State, Transcribed

LATER_CALLS = 10  # in every event; the timeline has them all


def event_for(fact: Fact, after: State) -> Json | None:
    match fact:
        case Changed(incident_id, event=dict(event)):
            return {"type": event["type"]} | incident_json(after.incidents[incident_id]) | event
        case Judged(item, dict(event)) if event["type"] == "reviewed":
            return event | {"id": item.finding.id, "agency": item.finding.agency}
        case Judged(item, dict(event)):
            return event | item_json(item)
        case Transcribed(said, incident_ids):
            return {"type": "transmission", **said_json(said), "incidents": list(incident_ids)}
        case KeptQuiet(silence):
            event_type = "overturned" if silence.overturned_by else "passed-over"
            return {"type": event_type, **silence_json(silence)}
        case Removed(incident, by):
            return {"type": "removed", "id": incident.id, "by": by, "agency": incident.call.agency}
    return None


def incident_json(incident: Incident) -> Json:
    """Also the body of `alert` and `update` events."""
    call, later_calls = incident.call, incident.later_calls
    newest = (later_calls or [call])[-1]
    location = incident.location if incident.place else None
    told = {entry.destination: entry for entry in incident.timeline if entry.destination}
    return {
        **_finding_json(call),
        "utterance": newest.utterance,  # the crew's newest words
        "span": _span(newest),
        "utterance_is_typed": not newest.transmission_id,
        "first_utterance": call.utterance,
        "later_calls": [_later_call_json(each) for each in later_calls[-LATER_CALLS:]],
        "location": incident.place,
        "location_from": location and location.origin,
        "location_at": location and iso_time(location.at_s),
        "location_transmission_id": incident.location and incident.location.transmission_id,
        "part_of": incident.part_of,
        "also": list(incident.also),
        "state": incident.state,
        "origin": incident.origin,  # "radio", "review", "manual" or "drill"
        "drill": incident.is_drill,
        "has_audio": incident.has_audio,
        "timer_due": incident.timer_due,
        "paused": incident.paused,
        "held": incident.held,
        "duress": incident.duress,
        "relayed": call.relayed,
        "linked": list(incident.linked),
        "escalation": incident.escalation,
        "alarms": incident.alarms,
        "calls": incident.call_count,
        "heard_on": list(incident.channels),
        "told": list(map(_told_json, told.values())),
        "opened_at": iso_time(incident.opened_at_s),
        "last_call_at": iso_time(incident.last_call_at_s),
        "late_s": round(max(0.0, incident.opened_at_s - ended_at_s(call)), 1),
        "revision": incident.revision,  # grows with every change
        "acknowledged_by": incident.acknowledged_by,
        "acknowledged_at": _time(incident.acknowledged_at_s),
        "closed_by": incident.closed_by,
        "closed_at": _time(incident.closed_at_s),
        "outcome": incident.outcome,
        "unit_spoke": incident.unit_spoke,  # the unit's latest words since the call
        "unit_maybe_spoke": incident.unit_maybe_spoke,
    }


def detail_json(incident: Incident, age_s: float, traffic: Iterable[Said]) -> Json:
    call_ids = {call.transmission_id for call in incident.calls}

    def traffic_json(said: Said) -> Json:
        line = said.transmission
        relation = "before" if line.started_at_s < incident.call.started_at_s else "after"
        return said_json(said) | {
            "relation": "call" if line.id in call_ids else relation,
            "is_crew": is_crews(incident.call, line),
        }

    timed_age_s = None if incident.state == "closed" else age_s
    return incident_json(incident) | {
        "age_s": round(age_s, 1),
        "procedures": [checklist.as_json(timed_age_s) for checklist in incident.checklists],
        "timeline": [
            {"number": number, "time": iso_time(entry.at_s)}
            | dict(zip(entry._fields[1:], entry[1:], strict=True))
            for number, entry in enumerate(incident.timeline, start=1)
        ],
        "traffic": list(map(traffic_json, traffic)),
    }


def item_json(item: Item) -> Json:
    """A review item, a notice or a row of the tuning view."""
    return _finding_json(item.finding) | {
        "tier": item.finding.tier,
        "alerts_from": item.finding.alerts_from,
        "verdict": item.verdict,
        "verdict_by": item.verdict_by,
        "incident_id": item.incident_id,
        "has_audio": item.has_audio,
        "would_alert": item.would_alert,
        "expected_id": item.expected_id,
    }


def said_json(said: Said) -> Json:
    line = said.transmission
    fields = {name: getattr(line, name) for name in ("id", "text", "unit", "unit_from", "radio_id")}
    return fields | place_of(line) | {"has_audio": said.has_audio}


def silence_json(silence: Silence) -> Json:
    what = silence.what
    return {
        "id": silence.id,
        "kind": what.kind,
        "reason": what.reason,
        "text": what.text,
        "source": what.channel,
        "time": iso_time(what.at_s),
        "agency": what.agency,
        "incident_id": silence.incident_id,
        "transmission_id": what.transmission_id,
        "overturned_by": silence.overturned_by,
    }


def _finding_json(finding: Finding) -> Json:
    shown = finding_event("", finding.id, finding)
    del shown["type"]
    return shown | {"transmission_id": finding.transmission_id or None}


def _told_json(entry: Entry) -> Json:
    outcome = {"destination": entry.destination, "delivered": bool(entry.delivered)}
    return outcome | {"time": iso_time(entry.at_s)}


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


def _time(unix_s: float | None) -> str | None:
    return None if unix_s is None else iso_time(unix_s)
