"""When two call signs, as crews say them and CAD systems write them, mean the same unit."""

from functools import cache, lru_cache

from spotter.settings.word_lists import call_sign_words
from spotter.text.words import plain, split_words

_SHORTENED_TO = (3, 4)  # letters, as in "Eng 7" and "Batt 1"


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


def crew_key(unit: str) -> str:
    """The same for "Engine 71", "engine seventy-one" and "Engine 71 Captain"."""
    return _read(unit)[0]


def unit_key(unit: str) -> str:
    return "".join(unit.casefold().split())


@lru_cache(maxsize=8192)
def _read(unit: str) -> tuple[str, frozenset[str], str | None]:
    """The crew, every way to write it, and the seat."""
    words = plain_words(unit).split() or [unit]
    at = next((at for at in range(1, len(words)) if _is_seat(words[:at], words[at:])), len(words))
    crew, seat = " ".join(words[:at]), "".join(words[at:]) or None
    return unit_key(crew), frozenset(map(unit_key, (crew, *other_names(crew)))), seat


def _is_seat(crew: list[str], rest: list[str]) -> bool:
    """Engine 31 Charlie is one member of Engine 31, but 31 Charlie is a unit of its own."""
    seat = "".join(word for word in rest if not word.isdigit())
    is_letter = seat in call_sign_words().alphabet and len(crew) == 1
    return seat in seats() and rest[0].isalpha() and any(map(str.isdigit, crew)) and not is_letter


@cache
def seats() -> dict[str, str]:
    """Keyed by `plain`."""
    lists = call_sign_words()
    return {plain(seat): seat for seat in (*lists.seats, *lists.everyday_seats)}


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
