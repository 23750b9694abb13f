"""The everyday words that hold a codeword's sounds or resemble them: "abandoned", "Cooper"."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from rapidfuzz import process
from rapidfuzz.distance import Levenshtein

from spotter.recognition.spoken import wording_of
from spotter.speech.phones.lexicon import usual_pronunciations
from spotter.text.words import split_words

_MOST_FOR_A_WORD = 12
_LONGER = 0.5  # what it counts, beside a wrong sound's 1, that a word holds further sounds
_FARTHEST = 2.5


class Rivals:
    def __init__(self, everyday_words: Sequence[str]) -> None:
        """The commonest words come first."""
        spellings = {word.lower(): word for word in reversed(everyday_words)}
        sounds = usual_pronunciations(spellings)
        self._words = [
            w for w in everyday_words if spellings[w.lower()] == w and w.lower() in sounds
        ]
        self._sounds = [sounds[word.lower()] for word in self._words]
        self.of = lru_cache(4096)(self._of)

    def _of(self, phrase: str) -> tuple[str, ...]:
        """The phrase with one of its words changed for a like one."""
        return tuple(
            phrase[: word.start] + other + phrase[word.end :]
            for word, ways in zip(split_words(phrase), wording_of(phrase), strict=True)
            for other in (self._like(ways) if ways else ())
        )

    def _like(self, ways: Sequence[str]) -> list[str]:
        length = len(ways[0])
        whole, start, end = (
            process.cdist(ways, [each[part] for each in self._sounds], scorer=Levenshtein.distance)
            for part in (slice(None), slice(length), slice(-length, None))
        )
        apart = np.minimum(whole, np.minimum(start, end) + _LONGER).min(axis=0)
        rarity = np.linspace(0, 1, len(apart))
        near = np.flatnonzero((apart > 0) & (apart <= min(length / 2, _FARTHEST)))
        nearest = near[np.argsort((apart + rarity)[near])][:_MOST_FOR_A_WORD]
        return [_as_written(self._words[at]) for at in nearest]


def _as_written(word: str) -> str:
    (read,) = split_words(word)
    return read.text if read.is_number else word
