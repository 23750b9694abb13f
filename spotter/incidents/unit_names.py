"""When two call signs, as crews say them and CAD systems write them, mean the same unit."""

import re
from functools import cache, lru_cache

from spotter.settings.word_lists import call_sign_words
from spotter.text.words import split_words

_SHORTENED_TO = (3, 4)  # letters, as in "Eng 7" and "Batt 1"
# A single letter after the number is a part of the call sign, as in "1512 P".
_SEAT = re.compile(r"(.*\d+(?: \w)?)(?: (\D{2,}))?")


def same_crew(one: str | None, other: str | None) -> bool:
    """Whichever of its seats is speaking."""
    if not (one and other):
        return False
    (crew, spellings, _), (other_crew, other_spellings, _) = _read(one), _read(other)
    return crew in other_spellings or other_crew in spellings


def same_unit(one: str | None, other: str | None) -> bool:
    """The same crew, and not two different seats of it."""
    seats = {_read(each)[2] for each in (one, other) if each} - {None}
    return same_crew(one, other) and len(seats) < 2


def unit_key(unit: str) -> str:
    return "".join(unit.casefold().split())


@lru_cache(maxsize=8192)
def _read(unit: str) -> tuple[str, frozenset[str], str | None]:
    """The crew, every way to write it, and the seat."""
    words = plain_words(unit) or unit
    crew, seat = match.groups() if (match := _SEAT.fullmatch(words)) else (words, None)
    return unit_key(crew), frozenset(map(unit_key, (crew, *other_names(crew)))), seat


def plain_words(text: str) -> str:
    """In lower case with no punctuation, and with each number in digits and apart."""
    return " ".join(word.text for word in split_words(text))


def other_names(unit: str) -> list[str]:
    """What else a call sign may be written as, in plain words."""
    kind, _, number = plain_words(unit).rpartition(" ")
    kinds = other_kinds().get(kind, ()) if number.isdigit() else ()
    return [f"{other}{gap}{number}" for other in kinds for gap in (" ", "")]


@cache
def other_kinds() -> dict[str, list[str]]:
    """From each kind of unit to its abbreviations, and back."""
    words = call_sign_words()
    others: dict[str, list[str]] = {}
    for kind in map(plain_words, (*words.common_kinds, *words.other_kinds)):
        initials = "".join(word[0] for word in kind.split())
        shortened = [] if " " in kind else [kind[:size] for size in _SHORTENED_TO]
        for short in dict.fromkeys([initials, *shortened]):
            if short != kind:
                others.setdefault(kind, []).append(short)
                others.setdefault(short, []).append(kind)
    return others
