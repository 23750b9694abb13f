"""Where a text holds a codeword, as one of its phrases or in other words."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

from spotter.settings.codewords import Codeword
from spotter.settings.word_lists import words_of
from spotter.text.matching import apart, find_matches
from spotter.text.words import Span, Word, split_words

_SAME_WORDS = 0.95
_MOST_SMALL_WORDS = 3  # "shots (have just been) fired"
_SMALL_WORDS = ("auxiliary", "determiner", "filler", "inside_a_phrase")


@dataclass(frozen=True, slots=True)
class Use:
    codeword: Codeword
    span: Span


def find_uses(text: str, codewords: Sequence[Codeword]) -> tuple[Use, ...]:
    """In order, and none overlapping."""
    return _search(text, tuple(codewords))


@lru_cache(maxsize=64)
def _search(text: str, codewords: tuple[Codeword, ...]) -> tuple[Use, ...]:
    by_phrase = {phrase: each for each in reversed(codewords) for phrase in each.phrases}
    matches = find_matches(text, tuple(by_phrase), _SAME_WORDS)
    reworded = [Use(each, span) for each in codewords for span in find_rewordings(text, each)]
    return with_known(reworded, [Use(by_phrase[match.phrase], match.span) for match in matches])


def with_known(found: Sequence[Use], known: Sequence[Use]) -> tuple[Use, ...]:
    """In order. Where they overlap, the one that is `known` stands."""
    return tuple(sorted(apart([*known, *found]), key=lambda use: use.span))


def find_rewordings(text: str, codeword: Codeword) -> Iterator[Span]:
    words = split_words(text)
    for wanted in map(_choices, codeword.rewordings):
        for first, word in enumerate(words):
            if word.text in wanted[0] and (last := _last_word(words, first, wanted[1:])):
                yield word.start, last.end


def _last_word(words: Sequence[Word], at: int, rest: Sequence[frozenset[str]]) -> Word | None:
    if not rest:
        return words[at]
    for position in range(at + 1, min(at + 2 + _MOST_SMALL_WORDS, len(words))):
        if words[position].text in rest[0]:
            return _last_word(words, position, rest[1:])
        if words[position].text not in words_of(*_SMALL_WORDS):
            break
    return None


@lru_cache(maxsize=1024)
def _choices(rewording: str) -> tuple[frozenset[str], ...]:
    choices = (frozenset(word.text for word in split_words(each)) for each in rewording.split())
    return tuple(filter(None, choices)) or (frozenset(),)
