"""Chooses the unit from the radio, the voice and the exchange before, and says which it was."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace

from spotter.core.messages import Finding, Speaker, UnitOrigin
from spotter.spotting.rules import Rules
from spotter.spotting.units.naming import Naming
from spotter.spotting.units.tokens import roster_spelling
from spotter.text.units import crew_key, same_crew
from spotter.text.words import plain


@dataclass(frozen=True, slots=True)
class Attribution:
    unit: str | None
    unit_from: UnitOrigin | None
    spoken_unit: str | None
    radio_unit: str | None
    radio_id: str | None
    relayed: bool
    caller: str | None
    reading: str
    dispatcher_proof: str

    def applied_to(self, finding: Finding) -> Finding:
        return replace(finding, **asdict(self))


def attribute(
    rules: Rules, naming: Naming, radio: Speaker | None, earlier_unit: str | None = None
) -> Attribution:
    reading = naming.reading
    from_console = rules.is_console(radio)
    radio_id = radio.radio_id if radio else None
    radio_unit = None
    if radio and not from_console:
        name = rules.roster.name_for(radio_id, radio.mdc) or radio.alias
        if name and not rules.roster.is_a_consoles_name(name):
            radio_unit = roster_spelling(name, rules.call_signs)
    relayed = reading.by_dispatch if from_console is None else from_console
    spoken_unit = naming.unit
    if radio_unit and spoken_unit and same_crew(radio_unit, spoken_unit):
        # Either may give the seat. Where both do and differ, the dispatcher is shown both.
        shorter, longer = sorted((radio_unit, spoken_unit), key=len)
        if plain(shorter) == crew_key(shorter) and plain(longer) != crew_key(longer):
            radio_unit = spoken_unit = longer
    is_about_another = reading.about and not same_crew(spoken_unit, radio_unit)
    not_the_crew = {crew_key(party.name) for party in (*reading.called, *reading.mentioned)}
    unit_from: UnitOrigin | None
    if spoken_unit and (relayed or is_about_another):
        unit, unit_from = spoken_unit, "relayed"
    elif radio_unit and not reading.is_answer:
        unit, unit_from = radio_unit, "radio"
    elif spoken_unit:
        unit, unit_from = spoken_unit, "spoken"
    elif earlier_unit and not (
        relayed or naming.names_a_unit or crew_key(earlier_unit) in not_the_crew
    ):
        unit, unit_from = earlier_unit, "earlier"
    else:
        unit, unit_from = None, None
    caller = radio_unit or (reading.caller.name if reading.caller else None)
    proof = _dispatcher_proof(rules, naming, radio) if relayed else ""
    names = unit, unit_from, spoken_unit, radio_unit, radio_id
    return Attribution(*names, relayed or reading.is_answer, caller, reading.describe(), proof)


def _dispatcher_proof(rules: Rules, naming: Naming, radio: Speaker | None) -> str:
    """A recorder's alias is none, since it can be left over from the speaker before."""
    if radio and rules.roster.lists_as_console(radio.radio_id, radio.alias, radio.mdc):
        return f"radio {radio.radio_id or radio.alias} is listed as a dispatch console"
    return "its words are a dispatcher's read-back" if naming.reading.is_read_back else ""


def radio_at(speakers: Sequence[Speaker], at_s: float) -> Speaker | None:
    keyed = [speaker for speaker in speakers if speaker.at_s <= at_s]
    if keyed:
        return keyed[-1]
    # A window starts a little before its speaker does.
    return speakers[0] if speakers and speakers[0].at_s - at_s < 1 else None


def different_radios(first: Speaker | None, second: Speaker | None) -> bool:
    return len({radio.radio_id for radio in (first, second) if radio and radio.radio_id}) > 1
