"""Whose a call is: by its radio first, then by its system and channel."""

from collections.abc import Sequence

from spotter.core.errors import UsageError
from spotter.core.messages import Speaker
from spotter.settings.base import fits
from spotter.settings.config import AgencySettings, Config
from spotter.settings.roster import load_roster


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
        by_radio = [each for each in claims if radio and each.has_radio(radio)]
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
        radios = (*agency.radios, *agency.dispatch_radios)
        self._aliases = {str(each).strip().casefold() for each in radios}
        # `radios` is written as `dispatch_radios` is, so the same reader serves both.
        file = agency.model_dump(include={"roster_file", "roster_column"})
        listed = Config().model_copy(update=file | {"dispatch_radios": radios})
        try:
            self._roster = load_roster(listed)
        except UsageError as error:
            cause = str(error).removeprefix("dispatch_radios: ")
            raise UsageError(f"agencies.{name}: {cause}") from None

    def is_elsewhere(self, system: str) -> bool:
        return bool(self.systems) and not fits(system, self.systems)

    def has_radio(self, radio: Speaker) -> bool:
        return bool(
            self._roster.name_for(radio.radio_id, radio.mdc)
            or self._roster.is_dispatch(radio.radio_id, mdc=radio.mdc)
            or (radio.alias and radio.alias.strip().casefold() in self._aliases)
        )
