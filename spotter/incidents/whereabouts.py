"""Where a unit was last known to be, and how each movement changes that."""

from dataclasses import dataclass, replace

from spotter.core.messages import LocationOrigin, Movement
from spotter.settings.word_lists import words_of
from spotter.text.words import split_words

# A clearing can go unheard, and then the crew's next run would be given its last one's address.
_CURRENT_FOR_S: dict[LocationOrigin, float] = {
    "dispatched": 2 * 3600,
    "spoken": 2 * 3600,
    "cad": 12 * 3600,
    "manual": 12 * 3600,
}


@dataclass(frozen=True, slots=True)
class Whereabouts:
    unit: str
    location: str | None  # None for a unit that is out, at a place that was not heard
    origin: LocationOrigin
    at_s: float  # Unix time at which the location was given
    transmission_id: str | None = None  # in which it was given
    reference: str | None = None
    confirmed_at_s: float = 0.0  # when the crew last bore it out, as by arriving


def is_current(whereabouts: Whereabouts, now_s: float) -> bool:
    known_at_s = max(whereabouts.at_s, whereabouts.confirmed_at_s)
    return now_s - known_at_s < _CURRENT_FOR_S[whereabouts.origin]


def follow(before: Whereabouts | None, movement: Movement) -> Whereabouts | None:
    """None once the unit is no longer out."""
    if before and movement.origin != "cad" and is_current(before, movement.at_s):
        if before.origin == "cad" or movement.at_s < before.at_s:
            return before
        if _bears_out(before, movement):
            return replace(before, confirmed_at_s=movement.at_s)
    if movement.kind == "cleared" or (movement.origin == "cad" and not movement.location):
        return None
    return Whereabouts(
        movement.unit,
        movement.location,
        movement.origin,
        movement.at_s,
        movement.transmission_id,
        movement.reference,
    )


def _bears_out(before: Whereabouts, movement: Movement) -> bool:
    """ "On scene" and "out on Harbor" add nothing to "12 Harbor Road"."""
    if not movement.location:
        return movement.kind == "arrived"
    is_crews = movement.origin == "spoken"
    return is_crews and _naming_words(movement.location) <= _naming_words(before.location or "")


def _naming_words(location: str) -> set[str]:
    return {word.text for word in split_words(location)} - words_of("street")
