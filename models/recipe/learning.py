"""What a site gains when its own talk sets each phrase's threshold."""

from collections.abc import Iterator, Sequence

from models.recipe.cases import Played
from spotter.audio.decode import duration_s
from spotter.learning.chance import BUDGET_A_WEEK, Chance
from spotter.spotting.decision import sensitivity_needed
from spotter.spotting.judge import DEFAULT_SENSITIVITY

# The product's own, and one that so few hours can give evidence for.
_BUDGETS_A_WEEK = (BUDGET_A_WEEK, 100)


def on_learning(calls: Sequence[Played], feed: Sequence[Played]) -> Iterator[str]:
    """It learns from the first half of `feed`, which was listened to for the calls' phrases."""
    first, second = feed[: len(feed) // 2], feed[len(feed) // 2 :]
    hours = sum(duration_s(each.case.path) or 0 for each in first) / 3600
    said = [(p, min(_needed([each], p), default=9.0)) for each in calls for p in each.case.said]
    chances = {p: Chance([p], _needed(first, p), hours) for p, _ in said}
    by_chance = [(p, needed) for p in chances for needed in _needed(second, p)]
    in_order = sorted(needed for _, needed in by_chance)
    yield f"{len(chances)} phrases, learning from {hours:.1f} hours"
    for budget in _BUDGETS_A_WEEK:
        reach = {p: max(each.within(budget), DEFAULT_SENSITIVITY) for p, each in chances.items()}
        false_count = sum(needed <= reach[p] for p, needed in by_chance)
        missed = sum(needed > reach[p] for p, needed in said)
        missed_by_one = sum(needed >= in_order[false_count] for _, needed in said)
        yield (
            f"At {budget:g} a week: {false_count} false alerts and {missed} of {len(said)} missed; "
            f"one threshold with no more false alerts misses {missed_by_one}"
        )


def _needed(played: Sequence[Played], phrase: str) -> list[float]:
    """The sensitivity at which each hearing would alert, the nearest first."""
    scores = (dict(hearing.best_scores) for each in played for hearing in each.hearings)
    return sorted(sensitivity_needed(each[phrase]) for each in scores if phrase in each)
