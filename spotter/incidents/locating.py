"""Keeps where each unit is, and gives an incident its own crew's location or none."""

from typing import Any

from spotter.core.messages import Finding, Movement
from spotter.incidents import joining
from spotter.incidents.draft import Draft
from spotter.incidents.incident import FOLLOW_S, Incident, Location, Stretch, stretch_of
from spotter.incidents.state import Located, State, UnitKey
from spotter.incidents.whereabouts import Whereabouts, follow, is_current
from spotter.text.units import same_crew
from spotter.text.words import plain

_LAST_WORDS = 5  # of a crew's transmissions before its call


def move(draft: Draft, movement: Movement) -> None:
    """A crew in trouble never loses its location, whatever the radio says."""
    own = [key for key in _keys_for(draft.state, movement.unit) if key[0] == movement.agency]
    key = next(iter(own), (movement.agency, plain(movement.unit)))
    before = draft.state.units.get(key)
    if (after := follow(before, movement)) == before:
        return
    draft.add(Located(key, after))
    if not (after and after.location):
        return
    for incident in draft.state.unclosed(movement.at_s - FOLLOW_S):
        if same_crew(incident.call.unit, after.unit) and _of_crew(draft, incident.call) is after:
            values = _locating(incident, after, incident.crew_traffic)
            if after.location != incident.place and values["location"] != incident.location:
                draft.record(incident, "location", f"Location: {after.location}.", **values)


def about_crew(draft: Draft, incident: Incident) -> dict[str, Any]:
    """An incident's values that follow from who its crew is, for whenever that changes."""
    call = incident.call
    said = [
        each.transmission
        for each in draft.state.recent
        if 0 < call.started_at_s - each.transmission.started_at_s < FOLLOW_S
        and joining.is_crews(call, each.transmission)
    ]
    traffic = tuple(map(stretch_of, said[-_LAST_WORDS:]))
    spoken_since = {"unit_spoke": None, "unit_maybe_spoke": None}
    return spoken_since | _locating(incident, _of_crew(draft, call), traffic)


def _locating(
    incident: Incident, found: Whereabouts | None, traffic: tuple[Stretch, ...]
) -> dict[str, Any]:
    location = None
    if incident.location and incident.location.origin == "manual":
        location = incident.location
    elif found:  # with no address, a dispatcher can still play what sent the crew out
        location = Location(found.location, found.origin, found.at_s, found.transmission_id)
        if found.channel:
            traffic += (Stretch(found.channel, found.at_s, found.at_s),)
    return {"location": location, "crew_traffic": traffic}


def _of_crew(draft: Draft, call: Finding) -> Whereabouts | None:
    """Only for a unit that is certain, and that only one record can mean."""
    if not call.unit or not joining.is_sure_of_unit(call):
        return None
    units = draft.state.units
    named = _keys_for(draft.state, call.unit)
    keys = [key for key in named if is_current(units[key], call.started_at_s)]
    own = [key for key in keys if key[0] == call.agency]
    if call.agency and own:
        keys = own
    elif len(keys) == 1 and None not in (keys[0][0], call.agency):
        return None
    return units[keys[0]] if len(keys) == 1 else None


def _keys_for(state: State, unit: str) -> list[UnitKey]:
    return [key for key, each in state.units.items() if same_crew(each.unit, unit)]
