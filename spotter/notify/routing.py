"""Decides who is told, and what. No I/O."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from spotter.core.events import Event
from spotter.core.wording import is_by_hand, is_drill
from spotter.notify.notification import Kind, Notification, Reference, notification_id
from spotter.settings.notify import NotifySettings
from spotter.text.words import plain

MAX_CORRECTIONS = 4  # by ear, for each alert; a dispatcher's correction always goes
# How long it must be not listening before it says so, by how often it has lately said the same.
TROUBLE_WAITS_S = (3.0, 15.0, 120.0, 900.0)
_LATELY_S = 6 * 3600.0
_MOST_OF_ONE_CAUSE, _BURST_S = 3, 600.0
_MAX_REFERENCES = 100
_PROGRAMS = ("webhook", "mqtt")  # which do not mind being told


@dataclass(frozen=True, slots=True)
class Told:
    """What a destination has been told of one alert or notice."""

    first_id: str
    first_at_s: float
    codeword: str
    severity: str
    unit: str | None
    state: str
    escalation: int
    drill: bool
    letters: int = 1  # notifications so far; the store fixes the name
    corrections: int = 0
    newest_words: str = ""  # of a later call by the crew
    location: str | None = None
    alarms: int = 1
    updates: Sequence[Reference] = ()


def subject_of(event: Event) -> str:
    if event["type"] in ("trouble", "recovered"):
        return f"fault/{event['source']}/{event.get('cause')}"
    return f"{'notice' if event['type'] == 'notice' else 'alert'}/{event['id']}"


def audience(destinations: Mapping[str, NotifySettings], event: Event) -> tuple[set[str], str]:
    """Who an alert or notice goes to by now; and why, if that is not by their routes."""
    agency, why = event.get("agency"), ""
    due = {key for key, to in destinations.items() if to.escalation <= event.get("escalation", 0)}
    chosen = {key for key in due if _is_routed(destinations[key], event)}
    if not chosen and event["severity"] == "emergency":
        takers = {key for key, to in destinations.items() if to.takes_emergencies}
        own = {key for key in takers if destinations[key].serves(agency)}
        chosen = (own or takers) & due
        why = "no route fits this call" if own else "its agency has no destination of its own"
    return {key for key in chosen if destinations[key].drills or not is_drill(event)}, why


def _is_routed(to: NotifySettings, event: Event) -> bool:
    agency, source = event.get("agency"), event.get("source") or ""
    channels = [source, *event.get("heard_on", ()), *event.get("other_channels", ())]
    if (is_by_hand(event) and source in ("", "console")) or (to.agencies and agency is None):
        channels = []  # it could be anyone's
    is_wanted = to.routes(event["codeword"], event["severity"], *channels)
    return to.alerts and to.serves(agency) and is_wanted


def decide(
    to: NotifySettings, event: Event, told: Told | None, leader: Told | None, now_s: float
) -> tuple[Notification | None, Told | None]:
    """What an event calls for at one destination, and what it will then have been told.

    `leader` is what it has been told of the alert that this one is a part of.
    """
    subject, facts = subject_of(event), _facts(event)
    if told is None:
        # People are rung once for one event. The graver alert's notification holds the same words.
        is_lesser_part = leader is not None and leader.severity != event["severity"]
        is_answered = event.get("state", "open") != "open"
        if (is_lesser_part and to.kind not in _PROGRAMS) or (to.escalation and is_answered):
            return None, None
        first_id = notification_id(subject, event.get("time"))
        kind: Kind = "notice" if event["type"] == "notice" else "alert"
        return Notification(first_id, kind, subject, event, now_s), Told(first_id, now_s, **facts)
    # Asking for no updates is not asking to sleep through an alarm. A program may be unable to
    # take one, though.
    is_wanted = to.updates or (to.kind == "apprise" and _rings_again(event, told))
    change = _change(to, event, told) if is_wanted and event["type"] != "notice" else None
    if change is None:
        return None, replace(told, **facts)
    id = notification_id(told.first_id, told.letters, *facts.values())
    first = (told.first_id, told.first_at_s)
    update = Notification(id, "update", subject, event, now_s, change, first, told.updates)
    return update, replace(
        told,
        letters=told.letters + 1,
        corrections=told.corrections + (change in ("unit", "location")),
        updates=(*told.updates[-_MAX_REFERENCES:], (id, now_s)),
        **facts,
    )


def trouble_wait_s(
    to: NotifySettings, event: Event, is_on_trial: bool, ages_s: Sequence[tuple[float, Event]]
) -> float | None:
    """How long a trouble must last to be sent, or None for not now. `ages_s`: those sent before."""
    if to.wants_trouble:
        return 0.0
    if to.trouble is False or is_on_trial or not (event.get("deaf") and to.takes_alerts):
        return None
    alike = [(age_s, each) for age_s, each in ages_s if each["cause"] == event["cause"]]
    if len({each["source"] for age_s, each in alike if age_s < _BURST_S}) >= _MOST_OF_ONE_CAUSE:
        return None
    repeats = sum(age_s < _LATELY_S and each["source"] == event["source"] for age_s, each in alike)
    return TROUBLE_WAITS_S[min(repeats, len(TROUBLE_WAITS_S) - 1)]


def _facts(event: Event) -> dict[str, Any]:
    return {
        "codeword": event["codeword"],
        "severity": event["severity"],
        "unit": event.get("unit"),
        "state": "closed" if event["type"] == "notice" else event.get("state", "open"),
        "escalation": event.get("escalation", 0),
        "drill": is_drill(event),
        "newest_words": _newest_words(event),
        "location": event.get("location"),
        "alarms": event.get("alarms", 1),
    }


def _has_called_afresh(event: Event, told: Told) -> bool:
    return bool(event.get("sounds_again")) and event["alarms"] > told.alarms


def _rings_again(event: Event, told: Told) -> bool:
    is_new_alarm = told.state != "open" or _has_called_afresh(event, told)
    is_escalated = event.get("escalation", 0) > told.escalation
    return event.get("state", "open") == "open" and (is_new_alarm or is_escalated)


def _newest_words(event: Event) -> str:
    """Nothing if the crew has only said the same again."""
    said, first = (plain(event.get(name) or "") for name in ("utterance", "first_utterance"))
    return said if event.get("later_calls") and said != first else ""


def _change(to: NotifySettings, event: Event, told: Told) -> str | None:
    """The gravest difference between the event and what was told."""
    state, location = event.get("state", "open"), event.get("location")
    if state == "closed":
        return None if told.state == "closed" else "closed"
    may_correct = to.kind in _PROGRAMS or told.corrections < MAX_CORRECTIONS
    is_by_ear = location and event.get("location_from") in ("dispatched", "spoken")
    may_rename = may_correct or event.get("unit_from") == "manual"
    has_new_words = _newest_words(event) not in ("", told.newest_words)
    changes = {
        "reopened": told.state == "closed" or (state == "open" and told.state != "open"),
        "codeword": (event["codeword"], event["severity"]) != (told.codeword, told.severity),
        "repeat": has_new_words or _has_called_afresh(event, told),
        "escalated": state == "open" and event.get("escalation", 0) > told.escalation,
        "acknowledged": state == "acknowledged" and told.state == "open",
        "unit": event.get("unit") != told.unit and may_rename,
        "location": location != told.location and (may_correct or not is_by_ear),
    }
    return next((name for name, differs in changes.items() if differs), None)
