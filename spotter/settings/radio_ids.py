"""Radio IDs as people write them: in decimal or hex, as lists, ranges or patterns."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace

_NUMBER = re.compile(r"(\d{1,3}(?:[,.' ]\d{3})+|\d{1,12})(?:[.,]0{1,2})?", re.ASCII)
_HEX = re.compile(r"(?:0X|\$)([0-9A-F]{1,8})|([0-9A-F]{4})H?")
_RANGE = re.compile(r"(\d{1,12}) ?- ?(\d{1,12})")
_SHORTENED = re.compile(r"\d[.,]\d+E\+?\d+")
_BETWEEN_IDS = re.compile(r"(?:[\s,;/&]|\bAND\b)+")


@dataclass(frozen=True, slots=True)
class Radios:
    """Plain IDs in each of their spellings, a range or a pattern; and whose they are."""

    name: str = ""
    dispatch: bool = False
    system: str = ""  # in lower case; empty for any
    ids: tuple[str, ...] = ()
    span: range | None = None
    pattern: re.Pattern[str] | None = None


def read_radios(cell: str, is_hex: bool = False) -> Radios | None:
    """None if the cell is no kind of radio ID. Raises ValueError for a damaged one."""
    # An apostrophe is the mark with which a spreadsheet keeps leading zeros.
    text = unicodedata.normalize("NFKC", cell).upper().lstrip("'")
    if _SHORTENED.fullmatch(text):
        raise ValueError(f'the ID "{cell}" has lost digits. Format its column as text.')
    if ids := _spellings(text, is_hex):
        return Radios(ids=ids)
    several = [_spellings(each, is_hex) for each in _BETWEEN_IDS.split(text.strip(",;"))]
    if all(several):
        return Radios(ids=tuple(radio_id for each in several for radio_id in each))
    if (ends := _RANGE.fullmatch(text)) and int(ends[1]) <= int(ends[2]):
        return Radios(span=range(int(ends[1]), int(ends[2]) + 1))
    enclosed = len(cell) > 2 and cell[0] == cell[-1] == "/"
    is_pattern = re.fullmatch(r"(?=.*[\d*+])(?:\\.|[\d\[\](){}.*+?|^$,:-])+|(?:\\d)+", cell)
    if not enclosed and (not is_pattern or re.fullmatch(r"[\d,:-]+", cell)):
        return None
    try:
        return Radios(pattern=re.compile(cell[1:-1] if enclosed else cell))
    except (re.error, OverflowError, RecursionError) as error:
        raise ValueError(f'"{cell}" is not a valid pattern ({error}). Correct it.') from None


def _spellings(text: str, is_hex: bool) -> tuple[str, ...]:
    if is_hex and re.fullmatch("[0-9A-F]{1,8}", text):
        text = f"0X{text}"
    if number := _NUMBER.fullmatch(text):
        digits = re.sub(r"\D", "", number[1])
        return digits, str(int(digits))
    if found := _HEX.fullmatch(text):
        value = int(found[1] or found[2], 16)
        return f"{value:04X}", str(value)
    return ()


class RadioIndex:
    """Finds the first row that matches, without visiting the plain ones."""

    def __init__(self, rows: Sequence[Radios]) -> None:
        self._plain: dict[str, tuple[int, Radios]] = {}
        for at, row in enumerate(rows):
            for radio_id in row.ids:
                first_at, first = self._plain.setdefault(radio_id, (at, row))
                if are_rivals(first, row):  # a wrong unit is worse than none
                    self._plain[radio_id] = first_at, Radios()
        self._wild = [(at, row) for at, row in enumerate(rows) if row.span or row.pattern]

    def find(self, radio_id: str | None, mdc: bool = False) -> Radios | None:
        text = (radio_id or "").strip().upper()
        if not 0 < len(text) <= 24:
            return None
        decimal = text
        if re.fullmatch("[0-9A-F]{4}", text) and (mdc or text[0] == "0" or not text.isdigit()):
            decimal = str(int(text, 16))
        plain = self._plain.get(text, self._plain.get(decimal))
        for at, row in self._wild:
            if plain and at > plain[0]:
                break
            if row.span and decimal.isdecimal() and int(decimal) in row.span:
                return row
            if row.pattern and (match := row.pattern.fullmatch(decimal)):
                return replace(row, name=_fill(row.name, match))
        return plain[1] if plain else None


def are_rivals(one: Radios, other: Radios) -> bool:
    return (one.name.casefold(), one.dispatch) != (other.name.casefold(), other.dispatch)


def _fill(name: str, match: re.Match[str]) -> str:
    groups = dict(enumerate([match[0], *match.groups("")]))
    return re.sub(r"\$\{?(\d)\}?", lambda mark: groups.get(int(mark[1]), ""), name).strip()
