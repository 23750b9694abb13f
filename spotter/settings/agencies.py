"""Whose a call is: by its radio first, then by its system and channel."""

from collections.abc import Sequence

from spotter.core.errors import UsageError
from spotter.core.messages import Speaker
from spotter.settings.base import fits
from spotter.settings.config import AgencySettings, Config
from spotter.settings.radio_ids import RadioIndex, read_radios
from spotter.settings.roster import Roster
from spotter.settings.roster_file import read_roster_file


class Agencies:
    """Raises UsageError for a bad radio ID or roster file."""

    def __init__(self, config: Config) -> None:
        self._claims = [_Claim(name, agency) for name, agency in config.agencies.items()]

    def of(self, channels: Sequence[str], system: str | None, radio: Speaker | None) -> str | None:
        """`channels` holds the call's own, and those patched to it. In doubt it is nobody's."""
        claims = [each for each in self._claims if not (system and each.is_elsewhere(system))]
        by_place = [each for each in claims if any(fits(name, each.channels) for name in channels)]
        if system and not by_place:
            by_place = [each for each in claims if each.systems and not each.channels]
        by_radio = [each for each in claims if radio and each.has_radio(radio, system)]
        # An ID belongs to one system, so on an unknown one it may be a stranger's.
        if len(by_radio) == 1 and (system or not by_radio[0].systems):
            return by_radio[0].name
        owners = [each for each in by_place if each in by_radio or not by_radio]
        return owners[0].name if len(owners) == 1 else None


class _Claim:
    """Only an agency's own keys count: the site's roster and consoles are shared by all."""

    def __init__(self, name: str, agency: AgencySettings) -> None:
        self.name = name
        self.channels = agency.channels
        self.systems = tuple(map(str, agency.systems))
        listed = [str(each).strip() for each in (*agency.radios, *agency.dispatch_radios)]
        self._aliases = {each.casefold() for each in listed if each}
        try:
            self._radios = RadioIndex(list(filter(None, map(read_radios, listed))))
        except ValueError as error:
            raise UsageError(f"agencies.{name}: {error}") from None
        path = agency.roster_file
        self._roster = Roster(file=read_roster_file(path, agency.roster_column) if path else None)

    def is_elsewhere(self, system: str) -> bool:
        return bool(self.systems) and not fits(system, self.systems)

    def has_radio(self, radio: Speaker, system: str | None) -> bool:
        return bool(
            self._radios.find(radio.radio_id, radio.mdc)
            or self._roster.on_system(system).name_for(radio.radio_id, radio.mdc)
            or (radio.alias or "").strip().casefold() in self._aliases
        )
