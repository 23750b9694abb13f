"""A notification on its way, and its wording for people."""

import hashlib
from dataclasses import dataclass
from textwrap import shorten
from typing import Literal

from spotter.core import wording
from spotter.core.clock import in_words
from spotter.core.events import Event
from spotter.core.wording import plain

Kind = Literal["alert", "update", "audio", "notice", "trouble", "recovered", "test"]

_LATE_S = 60.0
_MAX_QUOTED_CHARACTERS = 500  # the whole body then fits Pushover's 1024
_MOST_EARLIER_CALLS = 2
_MAX_EARLIER_CHARACTERS = 80


@dataclass(frozen=True, slots=True)
class Notification:
    id: str  # the same on every retry
    kind: Kind
    subject: str  # notifications on one subject are delivered in order
    event: Event
    written_at_s: float
    # For an update: closed, unit, codeword, reopened, repeat, acknowledged or escalated.
    change: str = ""
    follows: tuple[str, float] | None = (
        None  # id and written_at_s of the subject's first notification
    )

    @property
    def is_call_for_help(self) -> bool:
        return self.kind == "alert" or self.change in ("repeat", "reopened")


def notification_id(*parts: object) -> str:
    return "msg_" + hashlib.sha256(repr(parts).encode()).hexdigest()[:24]


def title(notification: Notification) -> str:
    event = notification.event
    if notification.kind == "test":
        return "TEST: spotter can reach this destination"
    if notification.kind in ("trouble", "recovered"):
        what = "equipment fault" if notification.kind == "trouble" else "working again"
        return _unmentioned(f"Spotter {what}: {plain(event['source'])[:80]}")
    if notification.kind == "alert":
        lead = plain(event["severity"]).upper()
        if event.get("escalation") and event.get("state", "open") == "open":
            lead += ", NOT ACKNOWLEDGED"
    else:
        lead = "Closed" if notification.change == "closed" else notification.kind.capitalize()
    drill = "DRILL - " if wording.is_drill(event) else ""
    unit = wording.unit_name(event)
    return _unmentioned(f"{drill}{lead}: {wording.label(event)[:60]} - {unit[:60]}")


def body(notification: Notification, now_s: float) -> str:
    event = notification.event
    if notification.kind == "test":
        lines = ["This is only a test. Nothing was heard, and nobody needs help."]
    elif notification.kind in ("trouble", "recovered"):
        lines = [
            "This is about the equipment. It is not a call for help.",
            f"{plain(event['source'])}: {plain(event['message'])}",
        ]
    else:
        lines = _about_call(notification)
    if when := wording.local_time(event):
        lines.append(f"Time: {when}")
    age_s = (
        wording.age_s(event, now_s)
        if notification.kind == "alert"
        else now_s - notification.written_at_s
    )
    if age_s >= _LATE_S:
        lines.append(f"DELAYED: this happened {in_words(age_s)} ago.")
    return _unmentioned("\n".join(lines))


def _about_call(notification: Notification) -> list[str]:
    event = notification.event
    lines = ["DRILL: this is not a real alert."] if wording.is_drill(event) else []
    if notification.change == "unit":
        lines.append(f"The unit is now: {wording.unit_name(event)}.")
    elif notification.change == "reopened":
        is_sounding = event.get("state", "open") == "open"
        lines.append("The alert is sounding again." if is_sounding else "The closing was undone.")
    if notification.change == "repeat" or (
        notification.change == "reopened" and event.get("later_calls")
    ):
        lines.append("The crew has called again.")
    if event.get("state", "open") != "open":
        lines.append(f"This alert was {wording.state_words(event)}.")
    lines.append(f"{wording.label(event)}: {plain(event.get('meaning'))}")
    lines.append(f"Unit: {wording.unit_with_origin(event)}")
    if said := plain(event.get("utterance")):
        # Cut round the codeword, which may come late in a long transmission.
        start = max((event.get("span") or [0])[0] - _MAX_QUOTED_CHARACTERS // 2, 0)
        end = start + _MAX_QUOTED_CHARACTERS
        quoted = "..." * (start > 0) + said[start:end] + "..." * (end < len(said))
        lines.append(f'Heard: "{quoted}"')
    # A notification stands in for any that were still unsent, so their words go with it.
    earlier = [
        event.get("first_utterance"),
        *(c["utterance"] for c in event.get("later_calls", ())),
    ]
    for words in list(dict.fromkeys(filter(None, earlier[:-1])))[-_MOST_EARLIER_CALLS:]:
        lines.append(f'Before that: "{shorten(plain(words), _MAX_EARLIER_CHARACTERS)}"')
    lines.append(f"Channel: {plain(event.get('source'))}")
    return lines


def _unmentioned(text: str) -> str:
    """Chat services would read "@everyone" in a channel's name as a command to ring everyone."""
    return text.replace("@", "@ ")
