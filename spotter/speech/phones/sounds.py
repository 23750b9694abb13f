"""Asks one clip's sounds where a phrase lies, and how well it fits."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from spotter.speech.engines.base import SECONDS_PER_POSITION, Floats
from spotter.speech.phones.paths import Paths, Stretch, Wording

_BLANK, _GAP = 0, 1  # their places among the symbols
_MOST_COST = 9.0  # of one frame: any sound can be swallowed or drowned
_IMPOSSIBLE = 1e5  # stands for an infinite cost, which a path cannot hold
_PAUSE_COST = 0.02  # for each frame, so that a phrase is not pieced together across a silence


@dataclass(frozen=True, slots=True)
class Place:
    """Where some words were heard, and how badly they fit there."""

    start_s: float
    end_s: float
    cost: float
    sound_count: int

    @property
    def middle_s(self) -> float:
        return (self.start_s + self.end_s) / 2

    def overlaps(self, other: "Place") -> bool:
        return self.start_s < other.end_s and other.start_s < self.end_s


class Sounds:
    def __init__(self, log_probs: Floats) -> None:
        """`log_probs` is frames x symbols."""
        log_probs = log_probs.copy()
        # Nobody can hear whether "Mayday" is one word or two.
        log_probs[:, _BLANK] = np.logaddexp(log_probs[:, _BLANK], log_probs[:, _GAP])
        best = log_probs.max(axis=1, keepdims=True)
        self._is_sound = log_probs.argmax(axis=1) != _BLANK
        self._costs = np.minimum(best - log_probs, np.float32(_MOST_COST))

    def search(self, wordings: Sequence[Wording]) -> "PhraseSearch":
        costs = self._costs.copy()
        costs[:, _BLANK] += _PAUSE_COST
        return PhraseSearch(Paths(costs, wordings, np.zeros(len(costs), np.float32)), wordings)

    def align(self, wording: Wording) -> list[Place] | None:
        """Each word's place, if they are all that was said. None if they cannot fit in the clip."""
        silence = self._costs[:, _BLANK]
        paths = Paths(self._costs, [wording], np.cumsum(silence) - silence)
        if not np.isfinite(paths.costs()[0, -1]):
            return None
        stretches = paths.words(0, len(silence) - 1)
        return [
            _place([self._without_silence(stretch)], (word,))
            for stretch, word in zip(stretches, wording, strict=True)
        ]

    def misfits(
        self, befores: Sequence[Wording], middles: Sequence[Wording], afters: Sequence[Wording]
    ) -> NDArray[np.float64]:
        """Befores x middles x afters: the cost of each three in a row, as all that was said."""
        leads = [_cost_up_to(self._costs, each)[:-1] for each in befores]
        rests = [_cost_up_to(self._costs[::-1], _backwards(each))[-2::-1] for each in afters]
        ends = np.array([Paths(self._costs, middles, lead).costs() for lead in leads])
        costs = np.stack([(ends + rest).min(axis=-1) for rest in rests], axis=-1)
        return np.where(costs < _IMPOSSIBLE, costs, np.inf)

    def _without_silence(self, stretch: Stretch) -> Stretch:
        sounded = np.flatnonzero(self._is_sound[stretch.first : stretch.stop])
        return Stretch(stretch.first, stretch.first + int(sounded.max(initial=0)) + 1, stretch.cost)


class PhraseSearch:
    def __init__(self, paths: Paths, wordings: Sequence[Wording]) -> None:
        self._paths = paths
        self._wordings = wordings
        self._costs = paths.costs()

    def best(self, wording: int, ends_s: tuple[float, float] = (0, np.inf)) -> Place | None:
        """The wording's best place among those that end between these times."""
        times_s = (np.arange(self._costs.shape[1]) + 1) * SECONDS_PER_POSITION
        costs = np.where(
            (ends_s[0] <= times_s) & (times_s <= ends_s[1]), self._costs[wording], np.inf
        )
        if not np.isfinite(costs.min()):
            return None
        return _place(self._paths.words(wording, int(costs.argmin())), self._wordings[wording])

    def places(self, wording: int, most: int) -> list[Place]:
        """The best place, then the best before or after it, and so on."""
        found: list[Place] = []
        free = [(0.0, np.inf)]
        while free and len(found) < most:
            options = [(place, ends_s) for ends_s in free if (place := self.best(wording, ends_s))]
            if not options:
                break
            place, ends_s = min(options, key=lambda option: option[0].cost)
            free.remove(ends_s)
            free += [(ends_s[0], place.start_s), (2 * place.end_s - place.start_s, ends_s[1])]
            if any(map(place.overlaps, found)):
                break
            found.append(place)
        return found


def _cost_up_to(costs: Floats, wording: Wording) -> Floats:
    """Of the first 0, 1, 2... frames, if they hold these words and no others."""
    silence = np.append(0, np.cumsum(costs[:, _BLANK])).astype(np.float32)
    if not wording:
        return silence
    ended = np.append(np.inf, Paths(costs, [wording], silence[:-1]).costs()[0])
    return np.asarray(np.minimum(ended, _IMPOSSIBLE), np.float32)


def _backwards(wording: Wording) -> Wording:
    return tuple(tuple(way[::-1] for way in ways) for ways in wording[::-1])


def _place(stretches: Sequence[Stretch], wording: Wording) -> Place:
    return Place(
        stretches[0].first * SECONDS_PER_POSITION,
        stretches[-1].stop * SECONDS_PER_POSITION,
        sum(stretch.cost for stretch in stretches),
        sum(min(map(len, ways)) for ways in wording),
    )
