"""Reads a roster file: finds its columns or asks, and names each row that it cannot use."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from spotter.core.errors import UsageError
from spotter.core.textfile import read_rows
from spotter.settings.radio_ids import Radios, are_rivals, read_radios

MAX_ROSTER_BYTES = 8 * 1024 * 1024
MAX_ROWS = 50_000
MAX_PATTERNS = 2000
CONSOLE = re.compile(r"\b(dispatch(er)?|console)(?![a-z])", re.IGNORECASE)

# Headings, best first, in lower case and with nothing but their letters.
_ID_HEADINGS = (
    "(radio|subscriber|source|mobile|portable)r?ids?(dec|decimal)?|rids?|uid|src|dec(imal)?(id)?",
    "radio(number|no)?s?|mobiles?|portables?",
    "unitid|id",
)
_HEX_HEADINGS = ("mdc(id|hex)?|hex(id)?|radioidhex",)
_UNIT_HEADINGS = (
    "(unit|radio|cad)?call(sign|name)s?",
    "(cad)?(unit|apparatus|resource|rig)s?(name|designat(or|ion))?",
    "(cad)?(unit|apparatus|resource|rig)(id|identifier|number|num|no|code)",
)
_NAME_HEADINGS = ("(radio|unit)?alias|(alpha|unit)?tag", "(radio)?name|label", "description")
_YES_NO_HEADINGS = ("(is)?(dispatch|console|dispatchconsole)",)
_ROLE_HEADINGS = (*_YES_NO_HEADINGS, "(radio|unit)?(role|type|kind)")
_SYSTEM_HEADINGS = ("(radio)?system(name|id)?|shortname",)
_YES = ("yes", "y", "true", "x", "1")
_CALL_SIGN = re.compile(
    r"(?!sta(tion)?\b|zone|type)([^\W\d_][^\d]{0,24}[\d$][\d-]*|\d+[ -]?[a-z]+[ -]?\d*)( ?[a-z]+)?",
    re.IGNORECASE,
)
_TOTAL = re.compile(r"(grand |sub-? ?)?totals?\b|(count|sum)\W*$|.* total\W*$", re.IGNORECASE)
_CONTROL_CODES = re.compile(r"\x1b\[[\d;]*m|[\x00-\x1f\x7f-\x9f]")
_ROWS_SAMPLED = 50


class UnsureColumn(UsageError):
    """Each of `candidates` may be given as `roster_column`."""

    def __init__(self, path: Path, problem: str, candidates: Sequence[str]) -> None:
        choices = ", ".join(f'"{each}"' for each in candidates)
        super().__init__(
            f'{path}: {problem}. Head it "Unit", or set roster_column to one of {choices}.'
        )
        self.candidates = tuple(candidates)


@dataclass(frozen=True, slots=True)
class RosterFile:
    rows: tuple[Radios, ...] = ()
    layout: str = ""  # which columns were read, as a sentence
    unused_rows: tuple[str, ...] = ()  # each with its line and the reason
    systems: frozenset[str] = frozenset()


class _Table:
    """The first rows of a file, from which its columns are told."""

    def __init__(self, rows: Sequence[list[str]]) -> None:
        is_wide = any(sum(map(bool, cells)) > 1 for cells in rows)
        self.headings: list[str] = []
        self.first_row = 0
        for at, cells in enumerate(rows[:10]):
            if any(map(_is_id, cells)):
                self.first_row = at if at < 5 and is_wide else self.first_row
                break
            known = _fitting(cells, (*_UNIT_HEADINGS, *_NAME_HEADINGS, *_ID_HEADINGS))
            # Above the data, a row in words that we do not know is a title or the headings.
            if known and (sum(map(bool, cells)) > 1 or not is_wide):
                self.headings, self.first_row = cells, at + 1
                break
        if self.first_row and not self.headings and sum(map(bool, rows[self.first_row - 1])) > 1:
            self.headings = rows[self.first_row - 1]
        self.rows = rows[self.first_row :]
        filled = self.rows or [self.headings]
        self.used = sorted({at for cells in filled for at, cell in enumerate(cells) if cell})

    def headed(self, *patterns: str) -> list[int]:
        return _fitting(self.headings, patterns)

    def share(self, column: int, fits: Callable[[str], object]) -> float:
        cells = [cell for row in self.rows if (cell := _cell(row, column))]
        return sum(bool(fits(cell)) for cell in cells) / max(len(cells), 1)

    def name(self, column: int) -> str:
        return _cell(self.headings, column) or str(column + 1)


def _fitting(headings: Sequence[str], patterns: Sequence[str]) -> list[int]:
    letters = [re.sub(r"[\W\d_]", "", each.lower()) for each in headings]
    found = (at for each in patterns for at, text in enumerate(letters) if re.fullmatch(each, text))
    return list(dict.fromkeys(found))


def _cell(cells: Sequence[str], column: int) -> str:
    text = cells[column] if column < len(cells) else ""
    return text if text.isalnum() else " ".join(_CONTROL_CODES.sub(" ", text).split())


def _is_id(cell: str) -> bool:
    try:
        return read_radios(cell) is not None
    except ValueError:
        return True  # a damaged one, which its row will report


class _Columns:
    def __init__(self, path: Path, table: _Table, chosen: str | int | None) -> None:
        self._table = table
        self.hex = table.headed(*_HEX_HEADINGS)
        self.systems = table.headed(*_SYSTEM_HEADINGS)[:1]
        self.yes_no = table.headed(*_YES_NO_HEADINGS)
        self.roles = table.headed(*_ROLE_HEADINGS)
        self.ids = table.headed(_ID_HEADINGS[0]) or self._unheaded_ids(chosen)
        taken = (*self.ids, *self.hex, *self.systems, *self.roles)
        rest = [at for at in table.used or [len(taken)] if at not in taken]
        if not rest:
            raise UsageError(f'{path}: no column of unit names was found. Head one "Unit".')
        found = self._likeliest(rest) if chosen is None else self._named(chosen, rest)
        if found is None:
            problem = "it is not clear which column names the unit"
            problem = problem if chosen is None else f'it has no column "{chosen}" of units'
            raise UnsureColumn(path, problem, [table.name(at) for at in rest])
        self.unit = found
        if not table.headings:
            self.roles = [at for at in rest if at != found][:1]
        # "101,102" is two radios where IDs have three digits, and one where they have six.
        self.has_short_ids = any(table.share(at, re.compile(r"\d{3}$").match) for at in self.ids)

    def _unheaded_ids(self, chosen: str | int | None) -> list[int]:
        table = self._table
        others = [at for at in table.used if at != self._named(chosen, table.used)]
        likely = [at for at in table.headed(*_ID_HEADINGS) if at in others]
        if not (likely or self.hex or table.headed(*_UNIT_HEADINGS)) and len(table.used) > 1:
            likely = sorted(others, key=lambda at: -table.share(at, _is_id))
        return [at for at in likely if table.share(at, _is_id) >= 0.5][:1]

    def _named(self, chosen: str | int | None, columns: Sequence[int]) -> int | None:
        wanted = str(chosen).strip().casefold()
        fits = (at for at in columns if wanted in (self._table.name(at).casefold(), str(at + 1)))
        return next(fits, None)

    def _likeliest(self, rest: Sequence[int]) -> int | None:
        """None unless a heading and the cells under it agree, or one column alone could be it."""
        table = self._table
        alike = [at for at in rest if table.share(at, _CALL_SIGN.fullmatch) >= 0.5]
        headed = [at for at in table.headed(*_UNIT_HEADINGS, *_NAME_HEADINGS) if at in rest]
        if not table.headings and self.ids == [0] and rest[0] == 1:
            headed = [1]  # trunk-recorder's unit tags
        if not headed:
            is_plain = not table.headings or len(table.used) <= 2
            is_emptied = set(table.headed(*_UNIT_HEADINGS)).difference(table.used)
            only = alike or (rest if is_plain and not is_emptied else [])
            return only[0] if len(only) == 1 else None
        rivals = set(alike) & set(headed) if table.headed(*_UNIT_HEADINGS) else alike
        return headed[0] if headed[0] in alike or not rivals else None

    def describe(self) -> str:
        parts = {
            "units": [self.unit],
            "radio IDs": self.ids,
            "MDC IDs": self.hex,
            "consoles": self.roles,
            "systems": self.systems,
        }
        mark = '"{}"' if self._table.headings else "{}"
        read = (
            f"{what} from column {' and '.join(mark.format(self._table.name(e)) for e in columns)}"
            for what, columns in parts.items()
            if columns
        )
        return f"Read {', '.join(read)}."


class _Unusable(Exception):
    """One row is of no use, but the rest of the file is."""


def read_roster_file(path: Path, unit_column: str | int | None = None) -> RosterFile:
    lines = read_rows(path, MAX_ROSTER_BYTES)
    if len(lines) > MAX_ROWS:
        raise UsageError(f"{path}: more than {MAX_ROWS:,} rows. Keep your own agencies' radios.")
    table = _Table([cells for _, cells in lines[:_ROWS_SAMPLED]])
    columns = _Columns(path, table, unit_column)
    rows: list[tuple[int, Radios]] = []
    unused = []
    for line, cells in lines[table.first_row :]:
        try:
            for row in _read_row(cells, table.headings, columns):
                rows.append((line, row))
        except _Unusable as reason:
            unused.append((line, str(reason)))
        except ValueError as error:
            raise UsageError(f"{path}, line {line}: {error}") from None
    if sum(bool(row.span or row.pattern) for _, row in rows) > MAX_PATTERNS:
        raise UsageError(f"{path}: more than {MAX_PATTERNS} patterns and ranges. Merge some.")
    return RosterFile(
        tuple(row for _, row in rows),
        columns.describe(),
        tuple(f"line {line}: {why}" for line, why in sorted({*unused, *_repeats(rows)})),
        frozenset(row.system for _, row in rows if row.system),
    )


def _read_row(cells: list[str], headings: list[str], columns: _Columns) -> Iterator[Radios]:
    name = _cell(cells, columns.unit)
    if cells == headings:
        return
    if _TOTAL.match(name) or _TOTAL.match(next(filter(None, cells))):
        raise _Unusable("it is a total.")
    if headings and any(map(_is_id, cells[len(headings) :])):
        raise _Unusable('it has more cells than headings. Write several IDs as "7102,7103".')
    dispatch = any(CONSOLE.match(_cell(cells, at)) for at in columns.roles)
    dispatch |= any(_cell(cells, at).lower() in _YES for at in columns.yes_no)
    if not (name or dispatch):
        raise _Unusable("it names no unit. If its cell was merged, repeat the unit on each row.")
    written = {at: cell for at in (*columns.ids, *columns.hex) if (cell := _cell(cells, at))}
    if name.isdigit() and not (written or headings):
        raise ValueError(f'"{name}" has no unit beside it. Write rows such as 7112,Medic 12.')
    owner = Radios(name, dispatch, "".join(_cell(cells, at) for at in columns.systems).casefold())
    if not written:
        yield owner
    for at, cell in written.items():
        if columns.has_short_ids:
            cell = re.sub(r"(?<=^\d{3})[, ](?=\d{3}\b)", ";", cell)
        radios = read_radios(cell, at in columns.hex)
        found = radios or Radios()
        yield replace(owner, ids=found.ids, span=found.span, pattern=found.pattern)
        if radios is None:
            raise _Unusable(f'"{cell[:40]}" is not a radio ID. Write one such as 7112.')


def _repeats(rows: Sequence[tuple[int, Radios]]) -> Iterator[tuple[int, str]]:
    firsts: dict[tuple[str, str], tuple[int, Radios]] = {}
    for line, row in rows:
        for radio_id in row.ids:
            first_line, first = firsts.setdefault((row.system, radio_id), (line, row))
            if are_rivals(first, row):
                yield line, f"radio {radio_id} is also on line {first_line}, so it names no unit."
                break
