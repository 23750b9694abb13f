"""Which unit carries which radio, and which radios are dispatch consoles."""

from collections.abc import Iterable, Sequence
from copy import copy

from spotter.core.errors import UsageError
from spotter.settings.config import Config
from spotter.settings.radio_ids import RadioIndex, Radios, read_radios
from spotter.settings.roster_file import CONSOLE, RosterFile, read_roster_file

_CONSOLES_SHOWN = 20


class Roster:
    def __init__(
        self,
        units: Iterable[str] = (),
        file: RosterFile | None = None,
        consoles: Sequence[Radios] = (),
        dispatch_names: Iterable[str] = (),
    ) -> None:
        self._file = file = file or RosterFile()
        self._radios = RadioIndex(file.rows)
        self._consoles = RadioIndex(consoles)
        self._by_system = {"": self._radios}
        self.lists_consoles = bool(consoles)  # so a radio that is not among them is a crew's
        self._listed_names = {each.name.casefold() for each in consoles if each.name}
        self._dispatch_names = {name.casefold() for name in dispatch_names}
        self._dispatch_names |= {e.name.casefold() for e in file.rows if e.dispatch and e.name}
        crews, self._console_names = [], []
        for row in file.rows:
            is_listed = any(self._consoles.find(each) for each in row.ids)
            if row.dispatch or is_listed or self.is_a_consoles_name(row.name):
                self._console_names.append(row.name or "".join(row.ids[:1]))
            elif row.name and "$" not in row.name:
                crews.append(row.name)
        self.units: tuple[str, ...] = tuple(dict.fromkeys([*units, *crews]))
        self.unused_rows = file.unused_rows
        self.file_is_empty = bool(file.layout) and not file.rows

    @property
    def summary(self) -> tuple[str, ...]:
        """How the file was read, in sentences, for a person to check."""
        if not self._file.layout:
            return ()
        names = list(dict.fromkeys(self._console_names))
        shown = ", ".join(names[:_CONSOLES_SHOWN]) + ", and more" * (len(names) > _CONSOLES_SHOWN)
        return self._file.layout, f"Its dispatch consoles: {shown or 'none'}."

    def on_system(self, system: str | None) -> "Roster":
        """Without the rows that are another radio system's, where the same IDs are strangers'."""
        name = (system or "").casefold()
        if not (name and self._file.systems):
            return self
        name = name if name in self._file.systems else "*"
        if name not in self._by_system:
            self._by_system[name] = RadioIndex(
                [row for row in self._file.rows if row.system in ("", name)]
            )
        roster = copy(self)
        roster._radios = self._by_system[name]
        return roster

    def name_for(self, radio_id: str | None, mdc: bool = False) -> str | None:
        """`mdc` says that the ID is hex, which "1234" does not show by itself."""
        found = self._radios.find(radio_id, mdc)
        return (found and found.name) or None

    def is_dispatch(
        self, radio_id: str | None, alias: str | None = None, mdc: bool = False
    ) -> bool:
        """A recorder's alias can be stale, so what the site has listed outranks it."""
        if self.lists_as_console(radio_id, alias, mdc):
            return True
        is_listed = self.lists_consoles or self.name_for(radio_id, mdc)
        return not is_listed and self.is_a_consoles_name(alias or "")

    def lists_as_console(
        self, radio_id: str | None, alias: str | None = None, mdc: bool = False
    ) -> bool:
        row = self._radios.find(radio_id, mdc) or Radios()
        return (
            row.dispatch
            or bool(self._consoles.find(radio_id, mdc))
            or self.is_a_consoles_name(row.name)
            or (row.name or alias or "").casefold() in self._listed_names
        )

    def is_a_consoles_name(self, name: str) -> bool:
        folded = name.casefold()
        is_listed = folded in self._dispatch_names or folded in self._listed_names
        return is_listed or bool(CONSOLE.search(name))


def load_roster(config: Config) -> Roster:
    """Raises UsageError, naming the line, for a file that cannot be understood."""
    path = config.roster_file
    file = read_roster_file(path, config.roster_column) if path else None
    try:
        consoles = [
            read_radios(radio) or Radios(radio)
            for radio in filter(None, (str(each).strip() for each in config.dispatch_radios))
        ]
    except ValueError as error:
        raise UsageError(f"dispatch_radios: {error}") from None
    return Roster(config.roster, file, consoles, filter(None, config.dispatch_names))
