"""A notification on its way, and its wording for people."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from textwrap import shorten
from typing import Literal

from spotter.core import wording
from spotter.core.clock import in_words
from spotter.core.events import Event
from spotter.core.wording import plain

Kind = Literal["alert", "update", "audio", "notice", "trouble", "recovered", "test"]
Reference = tuple[str, float]  # the id and written_at_s of an earlier notification

_LATE_S = 60.0
_MAX_QUOTED_CHARACTERS = 400  # the whole body then fits most services' limits
_MOST_EARLIER_CALLS = 2
_MAX_EARLIER_CHARACTERS = 80
_TYPED = "Dispatcher's note"
_FAULT_TITLES = {
    "trouble": ("equipment fault", "is NOT LISTENING"),
    "recovered": ("working again", "is listening again"),
}
_SUMMARIES = {
    "escalated": "the alert again, at level {}",
    "repeat": "the crew's new call",
    "reopened": "that it is open again",
    "acknowledged": "the acknowledgement",
    "closed": "the closing",
    **{name: f"the new {name}" for name in ("codeword", "unit", "location")},
}


@dataclass(frozen=True, slots=True)
class Notification:
    id: str  # the same on every retry
    kind: Kind
    subject: str  # notifications on one subject are delivered in order
    event: Event
    written_at_s: float
    change: str = ""  # for an update
    follows: Reference | None = None  # the subject's first notification
    earlier_updates: Sequence[Reference] = ()

    @property
    def is_call_for_help(self) -> bool:
        if self.change == "reopened":
            return bool(self.event.get("state", "open") == "open")
        return self.kind == "alert" or self.change in ("repeat", "escalated", "codeword")


def notification_id(*parts: object) -> str:
    return "msg_" + hashlib.sha256(repr(parts).encode()).hexdigest()[:24]


def audio_after(alert: Notification) -> Notification:
    follows = (alert.id, alert.written_at_s)
    return replace(alert, id=notification_id(alert.id, "audio"), kind="audio", follows=follows)


def summary(notification: Notification) -> str:
    """What an alert or update was, for the incident's timeline."""
    event = notification.event
    what = _SUMMARIES.get(notification.change, "the alert").format(event.get("escalation"))
    return f"{what} ({event['unrouted']})" if event.get("unrouted") else what


def title(notification: Notification) -> str:
    event = notification.event
    if notification.kind == "test":
        return "TEST: spotter can reach this destination"
    if notification.kind in ("trouble", "recovered"):
        words = _FAULT_TITLES[notification.kind][bool(event.get("deaf"))]
        if event.get("accepted_by"):
            words = "trouble accepted"
        elif event.get("unsure"):
            words = "has restarted"
        return _unmentioned(f"Spotter {words}: {plain(event['source'])[:80]}")
    lead, tail = notification.kind.capitalize(), ""
    if notification.is_call_for_help:
        lead = plain(event["severity"]).upper()
        if event.get("escalation") and event.get("state", "open") == "open":
            tail = " - NOT ACKNOWLEDGED"
    elif notification.change in ("closed", "acknowledged"):
        lead = notification.change.capitalize()
    drill = "DRILL - " if wording.is_drill(event) else ""
    unit = wording.unit_name(event)
    return _unmentioned(f"{drill}{lead}: {wording.label(event)[:60]} - {unit[:60]}{tail}")


def body(notification: Notification, now_s: float) -> str:
    """The most needed first, since a service with a short limit cuts off the end."""
    event = notification.event
    is_alert = notification.kind == "alert"
    age_s = wording.age_s(event, now_s) if is_alert else now_s - notification.written_at_s
    delayed = f"DELAYED: this happened {in_words(age_s)} ago." if age_s >= _LATE_S else ""
    if notification.kind == "test":
        lines = ["This is only a test. Nothing was heard, and nobody needs help."]
    elif notification.kind in ("trouble", "recovered"):
        about = f"{plain(event['source'])}: {plain(event['message'])}"
        lines = ["This is about the equipment. It is not a call for help.", delayed, about]
    else:
        lines = [
            "DRILL: this is not a real alert." * wording.is_drill(event),
            *_news(notification),
            _line("Location", wording.location_with_origin(event, now_s)),
            _line("Agency", event.get("agency")),
            delayed,
            f"Unit: {wording.unit_with_origin(event)}",
            *_words(event),
            _line("Channel", event.get("source")),
            f"{wording.label(event)}: {plain(event.get('meaning'))}",
            f"Sent to everyone because {event['unrouted']}." if event.get("unrouted") else "",
        ]
    return _unmentioned("\n".join(filter(None, [*lines, _line("Time", wording.local_time(event))])))


def _line(name: str, value: object) -> str:
    return f"{name}: {plain(value)}" if value else ""


def _news(notification: Notification) -> list[str]:
    event, change = notification.event, notification.change
    is_sounding, lines = event.get("state", "open") == "open", []
    if change == "unit":
        lines.append(f"The unit is now: {wording.unit_name(event)}.")
    elif change == "location":
        lines.append("New location." if event.get("location") else "The location was withdrawn.")
    elif change == "reopened":
        lines.append("The alert is sounding again." if is_sounding else "The closing was undone.")
    if change == "repeat" or (change == "reopened" and event.get("later_calls")):
        lines.append("The crew has called again.")
    return lines if is_sounding else [*lines, f"This alert was {wording.state_words(event)}."]


def _words(event: Event) -> list[str]:
    lines = []
    if said := plain(event.get("utterance")):
        # Cut round the codeword, which may come late in a long transmission.
        start = max((event.get("span") or [0])[0] - _MAX_QUOTED_CHARACTERS // 2, 0)
        end = start + _MAX_QUOTED_CHARACTERS
        quoted = "..." * (start > 0) + said[start:end] + "..." * (end < len(said))
        lines.append(f'{_TYPED if wording.is_typed(event) else "Heard"}: "{quoted}"')
    # A notification stands in for any that were still unsent, so their words go with it.
    first = event.get("first_utterance")
    earlier = [first, *(call["utterance"] for call in event.get("later_calls", ()))]
    for words in list(dict.fromkeys(filter(None, earlier[:-1])))[-_MOST_EARLIER_CALLS:]:
        name = _TYPED if words == first and wording.is_by_hand(event) else "Before that"
        lines.append(f'{name}: "{shorten(plain(words), _MAX_EARLIER_CHARACTERS)}"')
    return lines


def _unmentioned(text: str) -> str:
    """Chat services would read "@everyone" in a channel's name as a command to ring everyone."""
    return text.replace("@", "@ ")
