"""The cheapest way to hear given words in a clip's sounds.

A cost is how much less likely, in log-odds, the words are than whatever fits those frames best.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate

import numpy as np
from numpy.typing import NDArray

from spotter.speech.phones.alphabet import BLANK, SYMBOLS

Wording = tuple[tuple[str, ...], ...]  # for each word, the ways to say it
Integers = NDArray[np.int64]

# A path is one integer: its cost, and below that the frame at which its present word began. So
# taking the minimum of two paths chooses both.
_FRAME_BITS = 12
_FRAME_MASK = (1 << _FRAME_BITS) - 1
_STEPS_PER_LOG_ODDS = 1024
_UNIT = _STEPS_PER_LOG_ODDS << _FRAME_BITS
_NEVER = 1 << 50


@dataclass(frozen=True, slots=True)
class Stretch:
    """Of frames, where one word was heard. The silence after a word goes with it."""

    first: int
    stop: int
    cost: float


class _Chains:
    """One chain of states for each way to say each word: a sound, a blank, a sound, a blank."""

    def __init__(self, wordings: Sequence[Wording]) -> None:
        words = [word for wording in wordings for word in wording]
        ways = ["".join(sound + BLANK for sound in way) for word in words for way in word]
        bounds = np.array([0, *accumulate(map(len, ways))])
        self.symbols = np.array([SYMBOLS.index(symbol) for way in ways for symbol in way])
        self.entries = bounds[:-1]
        self.exits = np.stack([bounds[1:] - 2, bounds[1:] - 1], axis=1).ravel()
        self.word_of_entry = np.repeat(range(len(words)), [len(word) for word in words])
        self.first_exits = 2 * np.array([0, *accumulate(map(len, words))])[:-1]
        self.last_words = np.array([*accumulate(map(len, wordings))]) - 1
        self.first_words = np.array([0, *self.last_words[:-1] + 1])
        # A blank can be left out, except between two of the same sound.
        self.skip_costs = np.where(self.symbols == np.roll(self.symbols, 2), _NEVER, 0)
        self.skip_costs[[*self.entries, *self.entries + 1]] = _NEVER


_chains_of = lru_cache(maxsize=64)(_Chains)


class Paths:
    """`costs` is frames x symbols. `to_begin` is the cost of beginning at each frame."""

    def __init__(
        self, costs: NDArray[np.float32], wordings: Sequence[Wording], to_begin: NDArray[np.float32]
    ) -> None:
        self._chains = chains = _chains_of(tuple(wordings))
        self._to_begin = _as_paths(to_begin)
        states = np.full(len(chains.symbols) + 2, _NEVER)
        ended = np.full(len(chains.first_exits), _NEVER)
        self._ended = np.empty((len(costs), len(ended)), np.int64)
        for frame, row in enumerate(_as_paths(costs)):
            begun = np.concatenate([[0], ended[:-1] & ~_FRAME_MASK])
            begun[chains.first_words] = self._to_begin[frame]
            moved = np.minimum(states[1:-1], states[:-2] + chains.skip_costs)
            moved[chains.entries] = begun[chains.word_of_entry] + frame
            states[2:] = np.minimum(states[2:], moved) + row[chains.symbols]
            ended = np.minimum.reduceat(states[2:][chains.exits], chains.first_exits)
            self._ended[frame] = ended

    def costs(self) -> NDArray[np.float64]:
        """Wordings x the frame at which they end; infinite where they cannot."""
        ended = self._ended[:, self._chains.last_words].T
        return np.where(ended < _NEVER, (ended & ~_FRAME_MASK) / _UNIT, np.inf)

    def words(self, wording: int, last_frame: int) -> list[Stretch]:
        first_word = self._chains.first_words[wording]
        stretches = []
        for word in range(self._chains.last_words[wording], first_word - 1, -1):
            path = int(self._ended[last_frame, word])
            first = path & _FRAME_MASK
            before = (
                self._ended[first - 1, word - 1] if word > first_word else self._to_begin[first]
            )
            cost = (path - first - (int(before) & ~_FRAME_MASK)) / _UNIT
            stretches.append(Stretch(first, last_frame + 1, cost))
            last_frame = first - 1
        return stretches[::-1]


def _as_paths(costs: NDArray[np.float32]) -> Integers:
    return np.rint(costs * _STEPS_PER_LOG_ODDS).astype(np.int64) << _FRAME_BITS
