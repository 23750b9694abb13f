"""Shares, intervals and percentiles: as a report holds them, and as its tables show them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from spotter.core.events import Json

NO_FIGURE = "-"
HOURS_IN_A_WEEK = 168
_Z_95 = 1.959964


def wilson_interval(count: int, total: int) -> tuple[float, float]:
    """95% confidence. Unlike the normal approximation, it holds at 0 and at 100%."""
    if not total:
        return 0.0, 1.0
    z_squared = _Z_95**2
    centre = (count + z_squared / 2) / (total + z_squared)
    reach = _Z_95 * math.sqrt(count * (total - count) / total + z_squared / 4) / (total + z_squared)
    return max(0.0, centre - reach), min(1.0, centre + reach)


def share(count: int, total: int) -> Json:
    low, high = wilson_interval(count, total)
    return {
        "count": count,
        "of": total,
        "share": ratio(count, total),
        "low": round(low, 4),
        "high": round(high, 4),
    }


def ratio(value: float | None, base: float | None) -> float | None:
    return round(value / base, 4) if base and value is not None else None


def percentile(values: Sequence[float], percent: float) -> float | None:
    """By nearest rank, so always a value that was measured."""
    if not values:
        return None
    return round(sorted(values)[max(math.ceil(len(values) * percent / 100) - 1, 0)], 3)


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
