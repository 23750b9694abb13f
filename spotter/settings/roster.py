"""Which unit carries which radio, and which radios are dispatch consoles."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from spotter.core.errors import UsageError
from spotter.core.textfile import read_rows
from spotter.settings.config import Config

MAX_ROSTER_BYTES = 8 * 1024 * 1024
MAX_PATTERNS = 2000

# Headings, best first, with everything but letters removed.
_ID_HEADINGS = (
    *("radioid", "rid", "uid", "decimal", "dec", "decimalid", "radioiddecimal", "radioiddec"),
    *("src", "subscriberid", "radionumber", "radiono", "radio", "unitid", "id"),
)
_HEX_HEADINGS = ("mdc", "mdcid", "mdchex", "hex", "hexid", "radioidhex")
_NAME_HEADINGS = (
    *("callsign", "unitname", "unit", "apparatus", "alias", "radioalias", "alphatag", "unittag"),
    *("tag", "name", "label", "description"),
)
_ROLE_HEADINGS = ("dispatch", "console", "isdispatch", "dispatchconsole", "role", "type", "kind")
_YES = ("yes", "y", "true", "x", "1")
_CONSOLE = re.compile(r"\b(dispatch(er)?|console)(?![a-z])", re.IGNORECASE)
_NUMBER = re.compile(r"(\d{1,3}(?:[,.' \u00a0\u202f]\d{3})+|\d{1,12})(?:[.,]0{1,2})?", re.ASCII)
_HEX = re.compile(r"(?:0X|\$)([0-9A-F]{1,8})|([0-9A-F]{4})H?")
_RANGE = re.compile(r"(\d{1,12}) ?- ?(\d{1,12})")
_CONTROL_CODES = re.compile(r"\x1b\[[\d;]*m|[\x00-\x1f\x7f-\x9f]")
_SHORTENED = re.compile(r"\d[.,]\d+E\+?\d+")


@dataclass(frozen=True, slots=True)
class RosterEntry:
    """One row: plain IDs in each of their spellings, a range, or a pattern."""

    name: str
    dispatch: bool = False
    ids: tuple[str, ...] = ()
    span: range | None = None
    pattern: re.Pattern[str] | None = None


class Roster:
    def __init__(
        self,
        units: Iterable[str] = (),
        entries: Sequence[RosterEntry] = (),
        consoles: Sequence[RosterEntry] = (),
        dispatch_names: Iterable[str] = (),
    ) -> None:
        self._radios = _Index(entries)
        self._consoles = _Index(consoles)
        self._console_names = {each.name.casefold() for each in consoles if each.name}
        self.lists_consoles = bool(consoles)  # so a radio that is not among them is a crew's
        self._dispatch_names = {name.casefold() for name in dispatch_names} | {
            entry.name.casefold() for entry in entries if entry.dispatch and entry.name
        }
        plain_names = (
            entry.name
            for entry in entries
            if entry.name
            and "$" not in entry.name
            and not self.is_dispatch(entry.ids[0] if entry.ids else None, entry.name)
            and not self.is_a_consoles_name(entry.name)
        )
        self.units: tuple[str, ...] = tuple(dict.fromkeys([*units, *plain_names]))

    def name_for(self, radio_id: str | None, mdc: bool = False) -> str | None:
        """`mdc` says that the ID is hex, which "1234" does not show by itself."""
        found = self._radios.find(radio_id, mdc)
        return (found and found[1]) or None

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
        entry, name = self._radios.find(radio_id, mdc) or (RosterEntry(""), "")
        return (
            entry.dispatch
            or bool(self._consoles.find(radio_id, mdc))
            or (name or alias or "").casefold() in self._console_names
            or self.is_a_consoles_name(name)
        )

    def is_a_consoles_name(self, name: str) -> bool:
        return name.casefold() in self._dispatch_names or bool(_CONSOLE.search(name))


class _Index:
    """Finds the first row that matches, without visiting the plain ones."""

    def __init__(self, entries: Sequence[RosterEntry]) -> None:
        self._entries = entries
        self._plain: dict[str, int] = {}
        for row, entry in enumerate(entries):
            for radio_id in entry.ids:
                self._plain.setdefault(radio_id, row)
        self._wild = [row for row, entry in enumerate(entries) if entry.span or entry.pattern]

    def find(self, radio_id: str | None, mdc: bool) -> tuple[RosterEntry, str] | None:
        text = (radio_id or "").strip().upper()
        if not 0 < len(text) <= 24:
            return None
        decimal = text
        if re.fullmatch("[0-9A-F]{4}", text) and (mdc or text[0] == "0" or not text.isdigit()):
            decimal = str(int(text, 16))
        plain_row = self._plain.get(text, self._plain.get(decimal))
        for row in self._wild:
            if plain_row is not None and row > plain_row:
                break
            entry = self._entries[row]
            if entry.span and decimal.isdecimal() and int(decimal) in entry.span:
                return entry, entry.name
            if entry.pattern and (match := entry.pattern.fullmatch(decimal)):
                return entry, _fill(entry.name, match)
        if plain_row is None:
            return None
        return self._entries[plain_row], self._entries[plain_row].name


def _fill(name: str, match: re.Match[str]) -> str:
    groups = dict(enumerate([match[0], *match.groups("")]))
    return re.sub(r"\$\{?(\d)\}?", lambda mark: groups.get(int(mark[1]), ""), name).strip()


def load_roster(config: Config) -> Roster:
    """Raises UsageError, naming the line, for a row that cannot be understood."""
    entries = _read_file(config.roster_file) if config.roster_file else []
    consoles = []
    for radio in filter(None, (str(each).strip() for each in config.dispatch_radios)):
        try:
            consoles.append(_entry(radio, "", dispatch=True) or RosterEntry(radio, dispatch=True))
        except ValueError as error:
            raise UsageError(f"dispatch_radios: {error}") from None
    return Roster(config.roster, entries, consoles, filter(None, config.dispatch_names))


def _entry(
    cell: str, name: str, dispatch: bool = False, is_hex: bool = False
) -> RosterEntry | None:
    """None if the cell is no kind of radio ID."""
    text = cell.upper().lstrip("'")  # the mark with which a spreadsheet keeps leading zeros
    if is_hex and re.fullmatch("[0-9A-F]{1,8}", text):
        text = f"0X{text}"
    if _SHORTENED.fullmatch(text):
        raise ValueError(f'the ID "{cell}" has lost digits. Format its column as text.')
    if number := _NUMBER.fullmatch(text):
        digits = re.sub(r"\D", "", number[1])
        return RosterEntry(name, dispatch, ids=(digits, str(int(digits))))
    if found := _HEX.fullmatch(text):
        value = int(found[1] or found[2], 16)
        return RosterEntry(name, dispatch, ids=(f"{value:04X}", str(value)))
    if (ends := _RANGE.fullmatch(text)) and int(ends[1]) <= int(ends[2]):
        return RosterEntry(name, dispatch, span=range(int(ends[1]), int(ends[2]) + 1))
    enclosed = len(cell) > 2 and cell[0] == cell[-1] == "/"
    if not enclosed and not re.fullmatch(r"(?:\\.|[\d\[\](){}.*+?|^$,:-])+", cell):
        return None
    try:
        return RosterEntry(name, dispatch, pattern=re.compile(cell[1:-1] if enclosed else cell))
    except (re.error, OverflowError, RecursionError) as error:
        raise ValueError(f'"{cell}" is not a valid pattern ({error}). Correct it.') from None


@dataclass(frozen=True, slots=True)
class _Columns:
    name: int
    radio: int | None = None
    hex: int | None = None
    role: int | None = None
    headed: bool = True


def _read_file(path: Path) -> list[RosterEntry]:
    rows = read_rows(path, MAX_ROSTER_BYTES)
    try:
        columns, first_row = _find_columns([cells for _, cells in rows[:50]])
    except ValueError as error:
        raise UsageError(f"{path}: {error}") from None
    entries = []
    for line_number, cells in rows[first_row:]:
        try:
            entries += _read_row(cells, columns)
        except ValueError as error:
            raise UsageError(f"{path}, line {line_number}: {error}") from None
    if sum(bool(entry.span or entry.pattern) for entry in entries) > MAX_PATTERNS:
        raise UsageError(f"{path}: more than {MAX_PATTERNS} patterns and ranges. Merge some.")
    return entries


def _read_row(cells: list[str], columns: _Columns) -> list[RosterEntry]:
    by_column: dict[int | None, str] = dict(enumerate(cells))
    name = " ".join(_CONTROL_CODES.sub(" ", by_column.get(columns.name, "")).split())
    role = by_column.get(columns.role, "")
    dispatch = (columns.headed and role.lower() in _YES) or bool(_CONSOLE.match(role))
    entries = []
    for column in (columns.radio, columns.hex):
        if cell := by_column.get(column):
            entry = _entry(cell, name, dispatch, is_hex=column == columns.hex)
            if entry is None:
                raise ValueError(
                    f'"{cell[:40]}" is not a radio ID. Write rows such as 7112,Medic 12, '
                    'or head the columns "Radio ID" and "Unit".'
                )
            entries.append(entry)
    if not entries and name.isdigit() and not columns.headed:
        raise ValueError(f'"{name}" has no unit beside it. Write rows such as 7112,Medic 12.')
    return entries or [RosterEntry(name, dispatch)]


def _find_columns(rows: list[list[str]]) -> tuple[_Columns, int]:
    """The layout, and the row at which the data starts."""
    wide = [cells for cells in rows if sum(map(bool, cells)) > 1]
    for row, cells in enumerate(rows[:10]):
        headings = [
            "" if _is_id(cell) else re.sub(r"[\W_]|1200", "", cell.lower()) for cell in cells
        ]
        name, radio, hexadecimal, role = (
            next((headings.index(word) for word in words if word in headings), None)
            for words in (_NAME_HEADINGS, _ID_HEADINGS, _HEX_HEADINGS, _ROLE_HEADINGS)
        )
        if name is not None and (radio is not None or hexadecimal is not None or not wide):
            return _Columns(name, radio, hexadecimal, role), row + 1
        if radio is not None and role == radio + 1:  # or "yes" and "no" would be taken for units
            raise ValueError('no column of unit names was found. Head one "Unit".')
        if any(map(_is_id, cells)):
            break
    if not wide:
        return _Columns(name=0, headed=False), 0  # a list of call signs
    used = sorted({column for cells in wide for column, cell in enumerate(cells) if cell})
    radio = max(used, key=lambda at: sum(_is_id(cells[at]) for cells in wide if at < len(cells)))
    name = next(column for column in used if column != radio)
    # Skip a title, or headings in words that we do not know.
    with_ids = (row for row, cells in enumerate(rows[:5]) if _is_id("".join(cells[radio:][:1])))
    role = next((column for column in used if column not in (radio, name)), None)
    return _Columns(name, radio, role=role, headed=False), next(with_ids, 0)


def _is_id(cell: str) -> bool:
    try:
        return _entry(cell, "") is not None
    except ValueError:
        return True  # a damaged one, which its row will report
