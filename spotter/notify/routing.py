"""Decides what one destination is told. No I/O."""

from dataclasses import dataclass, replace
from typing import Any

from spotter.core.events import Event
from spotter.core.wording import is_drill
from spotter.notify.notification import Kind, Notification, notification_id
from spotter.settings.notify import NotifySettings
from spotter.text.words import plain

MAX_CORRECTIONS = 4  # by ear, for each alert; a closing or a dispatcher's correction always goes
_FOLLOW_EVERY_STATE = ("webhook", "mqtt")  # programs, which do not mind being told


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


def subject_of(event: Event) -> str:
    if event["type"] in ("trouble", "recovered"):
        return f"fault/{event['source']}/{event.get('cause')}"
    return f"{'notice' if event['type'] == 'notice' else 'alert'}/{event['id']}"


def decide(
    settings: NotifySettings, event: Event, told: Told | None, leader: Told | None, now_s: float
) -> tuple[Notification | None, Told | None]:
    """What an alert, update or notice calls for, and what will then have been told.

    `leader` is what it has been told of the alert that this one is a part of.
    """
    subject = subject_of(event)
    facts = _facts(event)
    if told and told.state == "closed" and event["type"] == "alert" and facts["state"] == "open":
        told = None  # open again: a repeat does less harm than silence
    if told is None:
        # People are rung once for one event. The graver alert's notification holds the same words.
        is_lesser_part = leader is not None and leader.severity != event["severity"]
        if not _wants(settings, event) or (
            is_lesser_part and settings.kind not in _FOLLOW_EVERY_STATE
        ):
            return None, None
        first_id = notification_id(subject, event.get("time"))
        kind: Kind = "notice" if event["type"] == "notice" else "alert"
        return Notification(first_id, kind, subject, event, now_s), Told(first_id, now_s, **facts)
    if event["type"] == "notice":
        return None, told
    change = _change(settings, event, told)
    if change is None or not settings.updates:
        return None, replace(told, **facts)
    notification = Notification(
        notification_id(told.first_id, told.letters, *facts.values()),
        "update",
        subject,
        event,
        now_s,
        change,
        (told.first_id, told.first_at_s),
    )
    corrections = told.corrections + (change in ("unit", "reopened"))
    return notification, replace(told, letters=told.letters + 1, corrections=corrections, **facts)


def _facts(event: Event) -> dict[str, Any]:
    return {
        "codeword": event["codeword"],
        "severity": event["severity"],
        "unit": event.get("unit"),
        "state": "closed" if event["type"] == "notice" else event.get("state", "open"),
        "escalation": event.get("escalation", 0),
        "drill": is_drill(event),
        "newest_words": _newest_words(event),
    }


def _newest_words(event: Event) -> str:
    """Nothing if the crew has only said the same again."""
    said, first = (plain(event.get(name) or "") for name in ("utterance", "first_utterance"))
    return said if event.get("later_calls") and said != first else ""


def _wants(settings: NotifySettings, event: Event) -> bool:
    state = event.get("state", "open")
    if not settings.alerts or state == "closed" or (is_drill(event) and not settings.drills):
        return False
    if settings.escalation and (
        state != "open" or event.get("escalation", 0) < settings.escalation
    ):
        return False
    channels = event.get("heard_on") or [event.get("source") or ""]
    return any(settings.routes(event["codeword"], event["severity"], each) for each in channels)


def _change(settings: NotifySettings, event: Event, told: Told) -> str | None:
    state = event.get("state", "open")
    is_program = settings.kind in _FOLLOW_EVERY_STATE
    may_correct = is_program or told.corrections < MAX_CORRECTIONS
    if state == "closed":
        return None if told.state == "closed" else "closed"
    if told.state == "closed":
        return "reopened"
    if (event["codeword"], event["severity"]) != (told.codeword, told.severity):
        return "codeword"
    if event.get("unit") != told.unit and (may_correct or event.get("unit_from") == "manual"):
        return "unit"
    if state == "open" and told.state != "open" and may_correct:
        return "reopened"
    if _newest_words(event) not in ("", told.newest_words):
        return "repeat"
    # Whoever was called because nobody answered needs to know that somebody now has.
    if state == "acknowledged" and told.state == "open" and (is_program or settings.escalation):
        return "acknowledged"
    if event.get("escalation", 0) > told.escalation and is_program:
        return "escalated"
    return None
