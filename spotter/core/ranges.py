"""Shares, rates and percentiles, with the range in which the true figure probably lies."""

import math
from collections.abc import Sequence

from spotter.core.events import Json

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


def weekly(count: int, hours: float) -> Json:
    """Events a week, with Byar's 95% range, which holds at a count of 0."""

    def limit(events: int, z: float) -> float:
        return events and events * (1 - 1 / (9 * events) + z / (3 * math.sqrt(events))) ** 3

    weeks = hours / HOURS_IN_A_WEEK
    return {
        "count": count,
        "per_week": ratio(count, weeks),
        "low": ratio(limit(count, -_Z_95), weeks),
        "high": ratio(limit(count + 1, _Z_95), weeks),
    }


def ratio(value: float | None, base: float | None) -> float | None:
    return round(value / base, 4) if base and value is not None else None


def percentile(values: Sequence[float], percent: float) -> float | None:
    """By nearest rank, so always a value that was measured."""
    if not values:
        return None
    return round(sorted(values)[max(math.ceil(len(values) * percent / 100) - 1, 0)], 3)
