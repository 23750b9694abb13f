"""Asks one clip's sounds where a phrase lies, and how well it fits."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from spotter.speech.engines.base import SECONDS_PER_POSITION, Floats
from spotter.speech.phones.alphabet import GAP, SYMBOLS
from spotter.speech.phones.paths import Paths, Stretch, Wording

_BLANK, _GAP = 0, 1  # their places among the symbols
_BREAK = (GAP,)  # as a word of its own
_STEPS_PER_LOG_ODDS = 16  # so that a byte holds any log-probability that matters
_MOST_COST = 9.0  # of one frame: any sound can be swallowed or drowned
_MOST_COST_OF_A_BREAK = 4.0  # words run together
_SKIP_COST = 1.5  # of a frame of speech that a transcript leaves out
_IMPOSSIBLE = 1e5  # stands for an infinite cost, which a path cannot hold
_PAUSE_COST = 0.02  # for each frame, so that a phrase is not pieced together across a silence
_EDGE_S = 0.06
_SILENCE_FRAMES = 10  # so many with no sound are a break between words


@dataclass(frozen=True, slots=True)
class Place:
    """Where some words were heard, and how badly they fit there."""

    start_s: float
    end_s: float
    cost: float
    sound_count: int
    worst_word: float = 0.0  # its cost for each sound
    run_on: tuple[float, float] = (0.0, 0.0)  # the cost of a break before them, and of one after

    @property
    def middle_s(self) -> float:
        return (self.start_s + self.end_s) / 2

    @property
    def whole_cost(self) -> float:
        return self.cost + sum(self.run_on)

    def overlaps(self, other: "Place") -> bool:
        return self.start_s < other.end_s and other.start_s < self.end_s


def packed(log_probs: Floats) -> bytes:
    """Frames x symbols, in the form that a `Hearing` carries and `Sounds` reads."""
    return np.minimum(np.rint(-log_probs * _STEPS_PER_LOG_ODDS), 255).astype(np.uint8).tobytes()


class Sounds:
    def __init__(self, frames: bytes) -> None:
        self.frames = frames
        steps = np.frombuffer(frames, np.uint8).reshape(-1, len(SYMBOLS))
        log_probs = steps / np.float32(-_STEPS_PER_LOG_ODDS)
        # Nobody can hear whether "Mayday" is one word or two.
        log_probs[:, _BLANK] = np.logaddexp(log_probs[:, _BLANK], log_probs[:, _GAP])
        self._best = log_probs.max(axis=1)
        self._costs = np.minimum(self._best[:, np.newaxis] - log_probs, np.float32(_MOST_COST))
        symbols = log_probs.argmax(axis=1)
        self._sounded = np.flatnonzero(symbols != _BLANK)
        self._onsets = self._sounded[np.diff(symbols, prepend=_BLANK)[self._sounded] != 0]

    @property
    def duration_s(self) -> float:
        return len(self._costs) * SECONDS_PER_POSITION

    def onsets_s(self, start_s: float = 0.0, end_s: float = np.inf) -> NDArray[np.float64]:
        """When each sound that was heard between these times began."""
        times_s: NDArray[np.float64] = self._onsets * SECONDS_PER_POSITION
        return times_s[(start_s <= times_s) & (times_s < end_s)]

    def blur(self, place: Place) -> float:
        """How unsure the ear is there even of what fits best. In a blur, anything fits."""
        return float(-self._best[_frame(place.start_s) : _frame(place.end_s)].sum())

    def part(self, start_s: float, end_s: float) -> "Sounds":
        first, stop = (_frame(max(each, 0)) * len(SYMBOLS) for each in (start_s, end_s))
        return Sounds(self.frames[first:stop])

    def trimmed(self) -> "Sounds":
        """Without the silence at each end."""
        times_s = self._sounded * SECONDS_PER_POSITION
        return self.part(times_s[0] - _EDGE_S, times_s[-1] + _EDGE_S) if len(times_s) else self

    def search(self, wordings: Sequence[Wording]) -> "PhraseSearch":
        costs = self._costs.copy()
        costs[:, _BLANK] += _PAUSE_COST
        costs[:, _GAP] = np.minimum(costs[:, _GAP], _MOST_COST_OF_A_BREAK)
        edges = np.array([-_SILENCE_FRAMES - 1, *self._sounded, len(costs) + _SILENCE_FRAMES])
        for at in np.flatnonzero(np.diff(edges) > _SILENCE_FRAMES):
            costs[max(edges[at] + 1, 0) : edges[at + 1], _GAP] = 0
        apart = [(_BREAK, *wording, _BREAK) for wording in wordings]
        return PhraseSearch(Paths(costs, apart, np.zeros(len(costs), np.float32)), wordings)

    def align(self, wording: Wording) -> list[Place] | None:
        """Each word's place, with any other speech between them. None if they cannot fit."""
        costs = self._costs.copy()
        costs[:, _GAP] = skipped = np.minimum(costs[:, _BLANK], _SKIP_COST)
        costs[:, _BLANK] += _PAUSE_COST
        apart = tuple(each for word in wording for each in (word, _BREAK))
        paths = Paths(costs, [apart], np.cumsum(skipped) - skipped)
        if not np.isfinite(paths.costs()[0, -1:]).any():
            return None
        stretches = paths.words(0, len(costs) - 1)[::2]
        return [_place([each], (word,)) for each, word in zip(stretches, wording, strict=True)]

    def misfits(
        self, befores: Sequence[Wording], middles: Sequence[Wording], afters: Sequence[Wording]
    ) -> NDArray[np.float64]:
        """Befores x middles x afters: the cost of each three in a row, as all that was said."""
        leads = [_cost_up_to(self._costs, each)[:-1] for each in befores]
        rests = [_cost_up_to(self._costs[::-1], _backwards(each))[-2::-1] for each in afters]
        ends = np.array([Paths(self._costs, middles, lead).costs() for lead in leads])
        costs = np.stack([(ends + rest).min(axis=-1) for rest in rests], axis=-1)
        return np.where(costs < _IMPOSSIBLE, costs, np.inf)


class PhraseSearch:
    def __init__(self, paths: Paths, wordings: Sequence[Wording]) -> None:
        self._paths = paths
        self._wordings = wordings
        self._costs = paths.costs()

    def best(self, wording: int, ends_s: tuple[float, float] = (0, np.inf)) -> Place | None:
        """The wording's best place among those that end between these times."""
        first, stop = (_frame(min(each, _IMPOSSIBLE)) for each in ends_s)
        costs = self._costs[wording, first : stop + 1]
        if not np.isfinite(costs).any():
            return None
        before, *words, after = self._paths.words(wording, first + int(costs.argmin()))
        return replace(_place(words, self._wordings[wording]), run_on=(before.cost, after.cost))


def _frame(time_s: float) -> int:
    return round(time_s / SECONDS_PER_POSITION)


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
    counts = [min(map(len, ways)) for ways in wording]
    return Place(
        stretches[0].first * SECONDS_PER_POSITION,
        stretches[-1].stop * SECONDS_PER_POSITION,
        sum(stretch.cost for stretch in stretches),
        sum(counts),
        max(stretch.cost / count for stretch, count in zip(stretches, counts, strict=True)),
    )
