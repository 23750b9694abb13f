"""Chooses the unit from the radio, the voice and the exchange before, and says which it was."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace

from spotter.messages import Finding, Speaker, UnitOrigin
from spotter.spotting.rules import Rules
from spotter.spotting.speaker import Naming


@dataclass(frozen=True, slots=True)
class Identity:
    unit: str | None
    unit_from: UnitOrigin | None
    spoken_unit: str | None
    radio_unit: str | None
    radio_id: str | None
    relayed: bool

    def applied_to(self, finding: Finding) -> Finding:
        return replace(finding, **asdict(self))


def identify(
    rules: Rules, naming: Naming, radio: Speaker | None, earlier_unit: str | None = None
) -> Identity:
    from_console = is_console(rules, radio)
    radio_id = radio.radio_id if radio else None
    radio_unit = None
    if radio and not from_console:
        name = rules.roster.name_for(radio_id, radio.mdc) or radio.alias
        radio_unit = rules.call_signs.canonical(name) if name else None
    relayed = from_console or (naming.by_dispatch and not radio_unit)
    unit_from: UnitOrigin
    if radio_unit:
        unit, unit_from = radio_unit, "radio"
    elif naming.unit:
        unit, unit_from = naming.unit, "relayed" if relayed else "spoken"
    elif earlier_unit and not relayed and not naming.names_a_unit:
        unit, unit_from = earlier_unit, "earlier"
    else:
        return Identity(None, None, None, None, radio_id, relayed)
    return Identity(unit, unit_from, naming.unit, radio_unit, radio_id, relayed)


def is_console(rules: Rules, radio: Speaker | None) -> bool:
    return radio is not None and rules.roster.is_dispatch(radio.radio_id, radio.alias, radio.mdc)


def radio_at(speakers: Sequence[Speaker], at_s: float) -> Speaker | None:
    keyed = [speaker for speaker in speakers if speaker.at_s <= at_s]
    if keyed:
        return keyed[-1]
    # A window starts a little before its speaker does.
    return speakers[0] if speakers and speakers[0].at_s - at_s < 1 else None


def different_radios(first: Speaker | None, second: Speaker | None) -> bool:
    return len({radio.radio_id for radio in (first, second) if radio and radio.radio_id}) > 1
