"""Chooses the sensitivities that catch most calls within a budget of false alerts."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass

from spotter.core.events import Json
from spotter.core.ranges import ratio, share
from spotter.measure.curves import SENSITIVITIES, Point, curve_for
from spotter.measure.figures import length
from spotter.measure.outcomes import Outcome, basis_kind, hours_of, rate_basis, readable
from spotter.settings.codewords import Codeword
from spotter.settings.config import Config

MIN_CALLS = 10  # of a codeword, before its sensitivity may be lowered
MOST_LOST = 0.1  # the share of a codeword's catches that any budget may cost
_FALSE_ALERTS_PER_CATCH = 2  # on labelled clips, where the budget does not reach
_MAX_HOURS_NEEDED = 24.0


@dataclass(frozen=True, slots=True)
class _TradeOff:
    codeword: Codeword
    calls: int
    spoken_calls: int  # how many of those are synthetic
    curve: list[Point]
    now: Point
    choices: list[Point]


def recommend(outcomes: Sequence[Outcome], config: Config, budget_per_hour: float) -> Json:
    """What `spotter tune --json` prints. The budget is for all codewords together."""
    errors = [message for outcome in outcomes for message in outcome.errors]
    outcomes = readable(outcomes)
    hours = hours_of(rate_basis(outcomes))
    # In less audio than this, the budget is not even one false alert.
    hours_needed = 1 / max(budget_per_hour, 1 / _MAX_HOURS_NEEDED)
    basis = basis_kind(outcomes)
    # An export's false alerts really sounded. More of them than `hours_needed` allows are over
    # the budget however little time it covers.
    hours_judged = max(hours, hours_needed) if basis == "listening" else hours
    # It lacks whatever a higher sensitivity would have raised, so it cannot justify one.
    may_rise = basis != "listening"
    trades = [
        _trade_off(outcomes, codeword, hours_judged >= hours_needed, may_rise)
        for codeword in config.codewords_for()
        if codeword.severity != "advisory"
    ]
    allowed = math.floor(budget_per_hour * hours_judged + 1e-9)
    chosen = _best_within(trades, allowed)
    rows = list(zip(trades, chosen, strict=True))
    within_budget = sum(point.false_alerts for point in chosen) <= allowed
    return {
        "type": "tune",
        "model": config.model,
        "budget_per_hour": budget_per_hour,
        "rates_on": basis,
        "hours": round(hours, 4),
        "enough_audio": hours >= hours_needed,
        "within_budget": within_budget,
        "now": _totals(trades, [trade.now for trade in trades], hours),
        "recommended": _totals(trades, chosen, hours),
        "changes": {t.codeword.id: point.sensitivity for t, point in rows if point != t.now},
        "codewords": {
            trade.codeword.id: {
                "calls": trade.calls,
                "spoken_calls": trade.spoken_calls,
                "enough_calls": trade.calls >= MIN_CALLS,
                "now": asdict(trade.now),
                "recommended": asdict(point),
                "lowering": _lowering(trade),
                "curve": [asdict(each) for each in trade.curve],
            }
            for trade, point in rows
        },
        "notes": _notes(trades, hours_judged, hours_needed, within_budget, basis),
        "errors": errors,
    }


def short_of_calls(outcomes: Sequence[Outcome], config: Config) -> list[Codeword]:
    """Those that raise false alerts, with too few calls to say what lowering them would cost."""
    trades = [_trade_off(readable(outcomes), each, False, False) for each in config.spoken_alarms()]
    return [each.codeword for each in trades if each.calls < MIN_CALLS and each.now.false_alerts]


def _trade_off(
    outcomes: Sequence[Outcome], codeword: Codeword, may_fall: bool, may_rise: bool
) -> _TradeOff:
    curve = curve_for(outcomes, codeword.id, sorted({*SENSITIVITIES, codeword.sensitivity}))
    now = next(point for point in curve if point.sensitivity == codeword.sensitivity)
    calls = [outcome.clip for outcome in outcomes if codeword.id in outcome.clip.codewords]
    least = 0.0 if may_fall and len(calls) >= MIN_CALLS else now.sensitivity
    most = 1.0 if may_rise else now.sensitivity
    choices = [
        point
        for point in curve
        if least <= point.sensitivity <= most
        and now.caught - point.caught <= MOST_LOST * now.caught
    ]
    spoken_calls = sum(clip.is_synthetic for clip in calls)
    return _TradeOff(codeword, len(calls), spoken_calls, curve, now, choices)


def _lowering(trade: _TradeOff) -> list[Json]:
    """Each highest sensitivity at which more false alerts stop, and the catches that it loses."""
    steps, left = [], trade.now.false_alerts
    for point in reversed(trade.curve):
        if point.sensitivity < trade.now.sensitivity and point.false_alerts < left:
            left = point.false_alerts
            steps.append(
                {
                    "sensitivity": point.sensitivity,
                    "stopped": share(trade.now.false_alerts - left, trade.now.false_alerts),
                    "lost": share(trade.now.caught - point.caught, trade.now.caught),
                }
            )
    return steps


def _best_within(trades: Sequence[_TradeOff], allowed: int) -> list[Point]:
    """A knapsack. Among equals, the choice nearest to today's settings wins."""
    floors = [min(point.false_alerts for point in trade.choices) for trade in trades]
    spare = max(allowed - sum(floors), 0)
    best: dict[int, tuple[tuple[int, float], list[Point]]] = {0: ((0, 0.0), [])}  # by spare used
    for trade, floor in zip(trades, floors, strict=True):
        before, best = best, {}
        for used, ((gain, nearness), points) in before.items():
            for point in trade.choices:
                total = used + point.false_alerts - floor
                merit = (
                    gain + _gain(point, trade.now),
                    nearness - abs(point.sensitivity - trade.now.sensitivity),
                )
                if total <= spare and (total not in best or merit > best[total][0]):
                    best[total] = merit, [*points, point]
    return max(best.values(), key=lambda entry: entry[0])[1]


def _gain(point: Point, now: Point) -> int:
    """Sound-alikes can argue against a rise. Only the budget is a reason to go lower."""
    added_false_alerts = max(point.other_false_alerts - now.other_false_alerts, 0)
    return _FALSE_ALERTS_PER_CATCH * point.caught - added_false_alerts


def _totals(trades: Sequence[_TradeOff], points: Sequence[Point], hours: float) -> Json:
    false_alerts = sum(point.false_alerts for point in points)
    return {
        "calls": sum(trade.calls for trade in trades),
        "caught": sum(point.caught for point in points),
        "false_alerts": false_alerts,
        "false_alerts_per_hour": ratio(false_alerts, hours),
        "other_false_alerts": sum(point.other_false_alerts for point in points),
    }


def _notes(
    trades: Sequence[_TradeOff], hours: float, hours_needed: float, within_budget: bool, basis: str
) -> list[str]:
    notes = []
    if hours < hours_needed:
        notes.append(
            f"Too little data: this budget needs {length(hours_needed)} of routine traffic and "
            f"there is {length(hours)}, so nothing is lowered, and a rise may bring false alerts "
            "that were not seen here. Add recordings with --background."
        )
    spoken = [t for t in trades if t.codeword.phrases and not t.codeword.only_after_button]
    if basis == "listening":  # nothing else could change
        spoken = [trade for trade in spoken if trade.now.false_alerts]
    few = [trade.codeword.id for trade in spoken if trade.calls < MIN_CALLS]
    if few:
        notes.append(
            f"Too little data: fewer than {MIN_CALLS} calls, so never lowered: {', '.join(few)}. "
            "Label more calls, or have some spoken with --speak."
        )
    for trade in spoken:
        left = trade.choices[0].false_alerts
        if left and basis != "labelled" and trade.calls >= MIN_CALLS and hours >= hours_needed:
            notes.append(
                f"{trade.codeword.id}: {left} of {trade.now.false_alerts} false alert(s) would "
                "remain at the lowest safe sensitivity. Where the words were really said, as in a "
                "street's name, make them an exception in the console."
            )
    if not within_budget:
        notes.append(
            "The budget is not met: going lower would lose too many calls, or rest on too little "
            "data. Hear the false alerts with `spotter eval --html`; a context rule may stop them."
        )
    return notes
