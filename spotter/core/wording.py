"""Words for an event, the same in the terminal and in notifications."""

from datetime import datetime

from spotter.core.clock import in_words
from spotter.core.events import Event
from spotter.core.sanitise import printable

_UNIT_ORIGINS = {
    "spoken": "spoken call sign",
    "radio": "from its radio ID",
    "earlier": "from an earlier transmission",
    "relayed": "relayed by another speaker",
    "manual": "entered by hand",
}
_LOCATION_ORIGINS = {
    "cad": "from CAD",
    "dispatched": "dispatched by radio",
    "spoken": "said by the crew",
    "manual": "entered by hand",
}


def plain(value: object) -> str:
    """A field of an event as printable text."""
    return "" if value is None else printable(str(value))


def is_drill(event: Event) -> bool:
    return bool(event.get("drill"))


def label(event: Event) -> str:
    return plain(event.get("label") or event.get("codeword"))


def unit_name(event: Event) -> str:
    return plain(event.get("unit")) or "unit unknown"


def unit_with_origin(event: Event) -> str:
    notes = []
    if event.get("unit") and event.get("unit_from") in _UNIT_ORIGINS:
        notes.append(_UNIT_ORIGINS[event["unit_from"]])
    spoken, radio = plain(event.get("spoken_unit")), plain(event.get("radio_unit"))
    if spoken and radio and spoken.casefold() != radio.casefold():
        notes.append(f"CHECK: said {spoken}, but the radio is {radio}'s")
    if event.get("radio_id"):
        notes.append(f"radio {plain(event['radio_id'])}")
    return unit_name(event) + (f" ({'; '.join(notes)})" if notes else "")


def location_with_origin(event: Event, now_s: float | None) -> str:
    """Such as "12 Harbor Road (from CAD, 9 min ago)". With no `now_s`, it leaves out the age."""
    notes = [_LOCATION_ORIGINS.get(event.get("location_from") or "", "")]
    if now_s is not None and (known := moment(event, "location_at")):
        notes.append(f"{in_words(max(now_s - known.timestamp(), 0))} ago")
    location, note = plain(event.get("location")), ", ".join(filter(None, notes))
    return f"{location} ({note})" if location and note else location


def is_by_hand(event: Event) -> bool:
    """Whether a dispatcher raised it, so that its first words were typed."""
    return event.get("origin") in ("manual", "drill")


def is_typed(event: Event) -> bool:
    """Whether its `utterance` is a dispatcher's note."""
    return is_by_hand(event) and bool(event.get("utterance_is_typed", not event.get("later_calls")))


def state_words(event: Event) -> str:
    """Such as "closed as a false alarm by Desk 1"."""
    state = plain(event.get("state") or "open")
    outcome = {"real": " as real", "false": " as a false alarm", "drill": " as a drill"}
    words = state + (outcome.get(event.get("outcome") or "", "") if state == "closed" else "")
    person = plain(event.get(f"{state}_by"))
    return f"{words} by {person}" if person else words


def moment(event: Event, field: str = "time") -> datetime | None:
    """When it was said, in local time; None for a recording that carries no date."""
    try:
        said = datetime.fromisoformat(event[field])
        return said.astimezone() if said.year > 1971 else None
    except (KeyError, TypeError, ValueError, OverflowError, OSError):
        return None


def local_time(event: Event) -> str:
    said = moment(event)
    return said.strftime("%Y-%m-%d %H:%M:%S %Z") if said else ""


def age_s(event: Event, now_s: float) -> float:
    """Time since the words ended."""
    said = moment(event)
    length_s: float = (event.get("end_s") or 0) - (event.get("start_s") or 0)
    return now_s - said.timestamp() - length_s if said else 0.0


def offset(at_s: float) -> str:
    minutes, seconds = divmod(int(max(at_s, 0)), 60)
    hours, minutes = divmod(minutes, 60)
    return f"{hours}:{minutes:02}:{seconds:02}" if hours else f"{minutes}:{seconds:02}"
