"""How often routine talk meets a codeword by chance, and how much keener that lets it be.

A score is given here as the sensitivity that it needs in order to alert, so lower is nearer.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spotter.core.ranges import HOURS_IN_A_WEEK
from spotter.spotting.judge import DEFAULT_SENSITIVITY
from spotter.text.phonetics import sound_of_words
from spotter.text.words import split_words

BUDGET_A_WEEK = 1.0  # false alerts, for each codeword
_NEAREST_FITTED = 16
# At each quarter of the sensitivity, on the air traffic that is kept for tuning (models/recipe).
_CALLS_CAUGHT = (0.7, 0.75, 0.83, 0.88, 0.9)
# Near misses thin out by a factor of e over this much sensitivity, until a site's own say more.
_USUAL_SPREAD = 0.14
_USUAL_SPREAD_WORTH = 32  # near misses
# Where an hour's nearest miss is expected, for a phrase of no sounds, and for each one more.
_GUESS_NEEDED = 0.6
_GUESS_NEEDED_PER_SOUND = 0.045
_GUESS_WORTH_HOURS = 1.0


@dataclass(frozen=True)
class Chance:
    phrases: Sequence[str]
    nearest: Sequence[float] = ()  # routine talk's best scores, nearest first
    hours: float = 0.0  # in which those were heard

    def count(self, sensitivity: float) -> int:
        return sum(needed <= sensitivity for needed in self.nearest)

    def a_week(self, sensitivity: float) -> float:
        """False alerts to expect. What has been heard soon outweighs the guess from the sounds."""
        guessed = _expected([self._guess], sensitivity)
        heard = max(self.count(sensitivity), _expected(self.nearest[:_NEAREST_FITTED], sensitivity))
        total = guessed * _GUESS_WORTH_HOURS + heard
        return total * HOURS_IN_A_WEEK / (_GUESS_WORTH_HOURS + self.hours)

    def within(self, a_week: float) -> float:
        """The highest sensitivity at which no more false alerts than this are expected."""
        return _highest(lambda sensitivity: self.a_week(sensitivity) <= a_week)

    @cached_property
    def keenness(self) -> float:
        """The sensitivity that the budget leaves to spare."""
        return round(max(0.0, self.within(BUDGET_A_WEEK) - DEFAULT_SENSITIVITY), 2)

    def is_over_budget(self, sensitivity: float) -> bool:
        """Going only by false alerts that were counted, and by more than bad luck would give."""
        return self.count(sensitivity) > self._allowed + 2 * math.sqrt(self._allowed) + 2

    def would_have_kept_to_budget(self) -> float:
        return _highest(lambda sensitivity: self.count(sensitivity) <= self._allowed)

    @cached_property
    def _guess(self) -> float:
        sounds = min(len(sound_of_words(split_words(phrase))) for phrase in self.phrases)
        return _GUESS_NEEDED + _GUESS_NEEDED_PER_SOUND * sounds

    @property
    def _allowed(self) -> float:
        return BUDGET_A_WEEK * self.hours / HOURS_IN_A_WEEK


def share_lost(sensitivity: float, lower: float) -> float:
    """Of the calls that are caught at a sensitivity, going by real radio."""
    now, then = np.interp([sensitivity, lower], np.linspace(0, 1, 5), _CALLS_CAUGHT)
    return float(1 - then / now)


def reach_with(keenness: float, sensitivity: float) -> float:
    """The plain sensitivity that would alert on the same scores, as `judge` applies it."""
    return max(sensitivity, round(min(sensitivity, DEFAULT_SENSITIVITY) + keenness, 2))


def _highest(fits: Callable[[float], bool]) -> float:
    return next(filter(fits, (step / 100 for step in range(100, 0, -1))), 0.0)


def _expected(nearest: Sequence[float], sensitivity: float) -> float:
    """Extends the near misses as an exponential tail. The fewer they are, the less sure is its
    slope, and the more slowly this falls."""
    if not nearest:
        return 0.0
    edge = nearest[-1]
    spread = _USUAL_SPREAD * _USUAL_SPREAD_WORTH + sum(edge - each for each in nearest)
    worth = _USUAL_SPREAD_WORTH + len(nearest) - 1
    return float(len(nearest) * (1 + max(0.0, edge - sensitivity) / spread) ** -worth)
