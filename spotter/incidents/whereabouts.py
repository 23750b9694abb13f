"""Where a unit was last known to be, and how each movement changes that."""

import re
from dataclasses import dataclass, replace

from spotter.core.messages import LocationOrigin, Movement
from spotter.spotting.places.addresses import adds_nothing
from spotter.spotting.places.follower import ANSWERS_WITHIN_S, ON_THE_WAY

# A clearing can go unheard, and then the crew's next run would be given its last one's address.
_CURRENT_FOR_S: dict[LocationOrigin, float] = {
    "dispatched": 2 * 3600,
    "spoken": 2 * 3600,
    "cad": 12 * 3600,
    "manual": 12 * 3600,
}
_READ_BACK = 0.5  # a likeness: one street, misheard in the dispatch and again in its answer


@dataclass(frozen=True, slots=True)
class Whereabouts:
    unit: str
    location: str | None  # None for a unit that is out, at a place that was not heard
    origin: LocationOrigin
    at_s: float  # Unix time at which the location was given
    transmission_id: str | None = None  # in which it was given
    reference: str | None = None
    confirmed_at_s: float = 0.0  # when the crew last bore it out, as by arriving
    channel: str | None = None  # on which it was given


def is_current(whereabouts: Whereabouts, now_s: float) -> bool:
    known_at_s = max(whereabouts.at_s, whereabouts.confirmed_at_s)
    return now_s - known_at_s < _CURRENT_FOR_S[whereabouts.origin]


def follow(before: Whereabouts | None, movement: Movement) -> Whereabouts | None:
    """None once the unit is no longer out."""
    if before and movement.origin != "cad" and is_current(before, movement.at_s):
        if before.origin == "cad" or movement.at_s < before.at_s:
            return before
        if _is_same_run(before, movement):
            if movement.kind == "sent" or (movement.location or "").startswith(ON_THE_WAY):
                return before
            location = before.location and before.location.removeprefix(ON_THE_WAY)
            return replace(before, location=location, confirmed_at_s=movement.at_s)
    if movement.kind == "cleared" or (movement.origin == "cad" and not movement.location):
        return None
    return Whereabouts(
        movement.unit,
        movement.location,
        movement.origin,
        movement.at_s,
        movement.transmission_id,
        movement.reference,
        channel=movement.channel,
    )


def _is_same_run(before: Whereabouts, movement: Movement) -> bool:
    """The words "responding", "on scene" and "out on Harbor" add nothing to "12 Harbor Road"."""
    said, known = movement.location, before.location or ""
    is_under_way = not before.confirmed_at_s
    if movement.kind == "sent":
        is_answer = is_under_way and movement.at_s - before.at_s < ANSWERS_WITHIN_S
        if not said:
            return is_answer
        if movement.origin == "spoken":
            return adds_nothing(said, known, _READ_BACK) if is_answer else adds_nothing(said, known)
        # A dispatcher who says the number again may be correcting the street.
        return is_answer and not said[0].isdigit() and adds_nothing(said, known)
    if not said:
        return movement.kind == "arrived"
    is_a_name = movement.kind == "arrived" and not re.search(r"\d| and ", said)
    return adds_nothing(said, known) or (is_a_name and bool(known))
