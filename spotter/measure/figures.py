"""A report's figures, as its tables show them."""

from collections.abc import Sequence
from dataclasses import dataclass

from spotter.core.events import Json
from spotter.core.ranges import HOURS_IN_A_WEEK, ratio

NO_FIGURE = "-"


@dataclass(frozen=True, slots=True)
class Table:
    title: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]

    def __str__(self) -> str:
        lines = [self.headings, *self.rows]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        padded = (
            "  ".join([cells[0].ljust(widths[0]), *map(str.rjust, cells[1:], widths[1:])])
            for cells in lines
        )
        return "\n".join([self.title, *(f"  {line}".rstrip() for line in padded)])


def as_text(*parts: Table | str) -> str:
    return "\n\n".join(str(part) for part in parts if part)


def number(value: float | None, digits: int = 2) -> str:
    return NO_FIGURE if value is None else f"{value:.{digits}f}"


def per_week(count: int, hours: float) -> str:
    """People think in weeks, and a rate worth having rounds to nothing by the hour."""
    return number(ratio(count * HOURS_IN_A_WEEK, hours), 1)


def percent(fraction: float | None, digits: int = 1) -> str:
    return NO_FIGURE if fraction is None else f"{fraction:.{digits}%}"


def out_of(share: Json) -> str:
    return (
        f"{share['count']}/{share['of']} {percent(share['share']):>6}" if share["of"] else NO_FIGURE
    )


def interval(share: Json) -> str:
    return f"{100 * share['low']:.0f}-{share['high']:.0%}" if share["of"] else NO_FIGURE


def length(hours: float) -> str:
    if hours >= 1:
        return f"{hours:.1f} h"
    return f"{hours * 60:.0f} min" if hours >= 1 / 30 else f"{hours * 3600:.0f} s"
