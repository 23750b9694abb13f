"""How often routine talk meets a codeword by chance, and how much keener that lets it be.

A score is given here as the sensitivity that it needs in order to alert, so lower is nearer.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from spotter.text.phonetics import sound_of_words
from spotter.text.words import split_words

BUDGET_A_WEEK = 1.0  # false alerts, for each codeword
HOURS_A_WEEK = 168
_NEAREST_FITTED = 16
_DEFAULT = 0.5  # the sensitivity at which the budget is met
_MOST_KEENNESS = 0.5
# Near misses thin out by a factor of e over this much sensitivity, until a site's own say more.
_USUAL_SPREAD = 0.15
_USUAL_SPREAD_WORTH = 8  # near misses
# Where an hour's nearest miss is expected, for a phrase of no sounds, and for each one more.
_GUESS_NEEDED = 0.7
_GUESS_NEEDED_PER_SOUND = 0.06
_GUESS_WORTH_HOURS = 1.0


@dataclass(frozen=True, slots=True)
class Chance:
    phrases: Sequence[str]
    nearest: Sequence[float] = ()  # routine talk's best scores, nearest first
    hours: float = 0.0  # in which those were heard

    def count(self, sensitivity: float) -> int:
        return sum(needed <= sensitivity for needed in self.nearest)

    def a_week(self, sensitivity: float) -> float:
        """False alerts to expect. What has been heard soon outweighs the guess from the sounds."""
        sounds = min(len(sound_of_words(split_words(phrase))) for phrase in self.phrases)
        guessed = _expected([_GUESS_NEEDED + _GUESS_NEEDED_PER_SOUND * sounds], sensitivity)
        heard = max(self.count(sensitivity), _expected(self.nearest[:_NEAREST_FITTED], sensitivity))
        total = guessed * _GUESS_WORTH_HOURS + heard
        return total * HOURS_A_WEEK / (_GUESS_WORTH_HOURS + self.hours)

    def within_budget(self, a_week: float = BUDGET_A_WEEK) -> float:
        """The highest sensitivity that keeps to the budget, or 0."""
        steps = (step / 100 for step in range(round(100 * (_DEFAULT + _MOST_KEENNESS)), 0, -1))
        return next((each for each in steps if self.a_week(each) <= a_week), 0.0)

    def keenness(self, a_week: float = BUDGET_A_WEEK) -> float:
        return round(max(0.0, self.within_budget(a_week) - _DEFAULT), 2)


def reach_with(keenness: float, sensitivity: float) -> float:
    """The plain sensitivity that would alert on the same scores, as `judge` applies it."""
    return max(sensitivity, min(sensitivity, _DEFAULT) + keenness)


def _expected(nearest: Sequence[float], sensitivity: float) -> float:
    """Extends the near misses as an exponential tail. The fewer they are, the less sure is its
    slope, and the more slowly this falls."""
    if not nearest:
        return 0.0
    edge = nearest[-1]
    spread = _USUAL_SPREAD * _USUAL_SPREAD_WORTH + sum(edge - each for each in nearest)
    worth = _USUAL_SPREAD_WORTH + len(nearest) - 1
    return float(len(nearest) * (1 + max(0.0, edge - sensitivity) / spread) ** -worth)
