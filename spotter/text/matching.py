"""Finds runs of words that are spelt or sound like a phrase, across word boundaries."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Protocol, TypeVar

from rapidfuzz import fuzz

from spotter.settings.word_lists import words_of
from spotter.text.numbers import head_stands_alone, splits, tail_stands_alone
from spotter.text.phonetics import sound_likeness, sound_of, sound_of_words
from spotter.text.words import Span, Word, spell, split_words

_SAME_SOUND = 0.97  # "code blew": just under the right spelling
_FUSED = 0.9  # the phrase is only the start of a longer word, as in "Utomatic"
_UNLIKE = 0.4
_OTHER_NUMBER = 0.0  # "Signal 10" is a different signal, however alike it looks
_MAYBE_SPLIT = 0.7  # "Signal 1-8": worth asking the audio, and no more


class _HasSpan(Protocol):
    @property
    def span(self) -> Span: ...


_Placed = TypeVar("_Placed", bound=_HasSpan)


@dataclass(frozen=True, slots=True)
class Match:
    phrase: str
    span: Span
    likeness: float  # 1 only for the phrase itself

    @property
    def exact(self) -> bool:
        return self.likeness == 1


@dataclass(frozen=True, slots=True)
class _WordRun:
    span: Span
    word_count: int
    digits_and_letters: str
    letters: str
    sound: str
    last_sound_length: int
    numbers: tuple[str, ...]
    next_number: str | None  # straight after the run
    groups: tuple[str, ...] = ()  # of a phrase: "10-33" may be written "10 33"


def _run(words: Sequence[Word], follows: Sequence[Word] = ()) -> _WordRun:
    return _WordRun(
        (words[0].start, words[-1].end),
        len(words),
        "".join(word.text for word in words),
        "".join(spell(word.text) for word in words),
        sound_of_words(words),
        len(sound_of(words[-1].text)),
        tuple(word.text for word in words if word.is_number),
        next((word.text for word in follows if word.is_number and not word.after_pause), None),
    )


@lru_cache(maxsize=4096)
def _phrase_run(phrase: str) -> _WordRun:
    return replace(_run(_without_fillers(phrase)), groups=tuple(re.findall(r"\d+", phrase)))


def _likeness(wanted: _WordRun, run: _WordRun) -> float:
    is_spelt_alike = run.digits_and_letters == wanted.digits_and_letters
    if is_spelt_alike and run.numbers in (wanted.numbers, wanted.groups):
        return 1.0
    numbers = run.numbers or ((run.next_number,) if run.next_number else ())
    if wanted.numbers and not set(numbers) <= set(wanted.numbers):
        return _OTHER_NUMBER
    by_spelling = fuzz.ratio(wanted.letters, run.letters) / 100
    by_sound = sound_likeness(wanted.sound, run.sound)
    likeness = _SAME_SOUND * max(by_sound, (by_spelling + by_sound) / 2)
    spare = len(run.sound) - len(wanted.sound)
    if 2 <= spare <= run.last_sound_length - 2:
        head = run.sound[: len(wanted.sound)]
        likeness = max(likeness, _FUSED * sound_likeness(wanted.sound, head))
    return likeness


def find_matches(text: str, phrases: Sequence[str], least_likeness: float) -> list[Match]:
    """The best matches first. Those of one phrase never overlap."""
    longest = max((_phrase_run(phrase).word_count for phrase in phrases), default=0) + 2
    words, runs = _runs(text, longest)
    matches = [
        match
        for phrase in phrases
        for match in _best_apart(
            [*_matches_of(phrase, runs, least_likeness), *_matches_in_numbers(phrase, text, words)],
            least_likeness,
        )
    ]
    return sorted(matches, key=lambda match: -match.likeness)


@lru_cache(maxsize=64)
def _runs(text: str, longest: int) -> tuple[list[Word], list[_WordRun]]:
    words = _without_fillers(text)
    return words, [
        _run(words[start:stop], words[stop : stop + 1])
        for start in range(len(words))
        for stop in range(start + 1, min(start + longest, len(words)) + 1)
    ]


def _without_fillers(text: str) -> list[Word]:
    """ "Signal, uh, one" is "Signal one"."""
    words = split_words(text)
    return [word for word in words if word.text not in words_of("filler")] or list(words)


def _matches_of(phrase: str, runs: Sequence[_WordRun], least_likeness: float) -> Iterator[Match]:
    wanted = _phrase_run(phrase)
    shortest, longest = 0.55 * len(wanted.sound), 1.3 * len(wanted.sound) + 8
    if least_likeness > _FUSED:  # only the same spelling, or all but the same sound, can reach it
        runs = [
            run
            for run in runs
            if run.digits_and_letters == wanted.digits_and_letters
            or fuzz.ratio(run.sound, wanted.sound) >= 75
        ]
    for run in runs:
        if run.word_count <= wanted.word_count + 2 and shortest <= len(run.sound) <= longest:
            yield Match(phrase, run.span, _likeness(wanted, run))


def _matches_in_numbers(phrase: str, text: str, words: Sequence[Word]) -> Iterator[Match]:
    """Where the phrase ends or begins inside a number that was written as one."""
    wanted = [word.text for word in split_words(phrase)]
    if not (wanted[-1].isdigit() or wanted[0].isdigit() or wanted[0] in ("hundred", "thousand")):
        return
    names = [word.text for word in words]
    for index, word in enumerate(words):
        for split in splits(text, word):
            maybe = _MAYBE_SPLIT * (split.at == "group" and not split.tail[0].startswith("0"))
            first = index + 1 - len(wanted)
            if first >= 0 and [*names[first:index], split.head] == wanted:
                is_sure = head_stands_alone(split, words[index + 1 : index + 6])
                span = words[first].start, split.head_end
                yield Match(phrase, span, 1.0 if is_sure else maybe)
            stop = index + 1 + len(wanted) - len(split.tail)
            if [*split.tail, *names[index + 1 : stop]] == wanted:
                is_sure = tail_stands_alone(split, words[max(index - 1, 0) : index])
                span = split.tail_start, words[stop - 1].end
                yield Match(phrase, span, 1.0 if is_sure else maybe)


def _best_apart(matches: Sequence[Match], least_likeness: float) -> Iterator[Match]:
    near = [match for match in matches if match.likeness >= least_likeness]
    return apart(sorted(near, key=lambda match: -match.likeness))


def apart(found: Iterable[_Placed]) -> Iterator[_Placed]:
    """Each that overlaps none before it."""
    taken: set[int] = set()
    for each in found:
        if taken.isdisjoint(characters := range(*each.span)):
            taken.update(characters)
            yield each


def likeness_in(text: str, phrase: str) -> float:
    """Of the nearest match; anything less like it than _UNLIKE counts as that."""
    return max((match.likeness for match in find_matches(text, [phrase], _UNLIKE)), default=_UNLIKE)


def overlap(first: Span, second: Span) -> bool:
    return first[0] < second[1] and second[0] < first[1]


def written_forms(written: str, opens_sentence: bool) -> list[str]:
    """The phrase, then as ordinary words: "Signal 1", "signal 1", "signal one"."""
    words = split_words(written)
    spelt = " ".join(spell(word.text) if len(word.text) == 1 else word.text for word in words)
    forms = [written.lower(), spelt]
    if opens_sentence:
        forms = [form.capitalize() for form in forms]
    elif len(words) == 1:
        forms = []
    return list(dict.fromkeys([written, *forms]))
