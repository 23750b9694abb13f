"""Reads the usual call sign, a kind of unit and its number, however it was written down."""

import re
from collections.abc import Sequence
from dataclasses import replace

from spotter.settings.word_lists import words_of
from spotter.spotting.units.word_row import CODEWORD, Mention, WordRow
from spotter.text.numbers import is_address, is_counted, splits
from spotter.text.phonetics import sound_of_words
from spotter.text.words import Word, plain

MAX_DIGITS = 4
_NUMBER_HOMOPHONES = {"won": "1", "to": "2", "too": "2", "for": "4", "ate": "8"}
_BETWEEN_KIND_AND_NUMBER = ("company", "number", CODEWORD)
_PLACE_BEFORE = ("in", "inside", "into", "at", "near", "off", "outside")
_SINGULAR = ("patient", "person", "man", "male", "female", "guy", "subject", "firefighter")


def kind_then_number(row: WordRow, index: int) -> Mention | None:
    word, number = row.words[index], row.at(index)
    if number in _NUMBER_HOMOPHONES and (
        not row.run_on(index + 1) or row.at(index + 1) in ("to", "is", "from")
    ):
        number = _NUMBER_HOMOPHONES[number]
    if not (number.isdigit() and index and row.free[index]):
        return None
    kind_stop = index - (row.at(index - 1) in _BETWEEN_KIND_AND_NUMBER)
    found = _listed_kind(row, kind_stop) or _listed_kind(row, index)
    is_listed = found is not None
    if not is_listed and word.is_number and not word.after_pause:
        found = _letters(row, index) or _misheard_kind(row, index, number)
    if found is None or (not word.is_number and (word.after_pause or len(found[0]) <= 3)):
        return None
    kind, first = found
    is_everyday = kind in row.lists.everyday_kinds or not is_listed
    mention = _numbered(row, kind, first, index, number, is_everyday)
    if mention is None or row.signs.on_roster(mention.name):
        return mention
    before = "" if row.words[first].after_pause else row.at(first - 1)
    if is_everyday and (before in (*_PLACE_BEFORE, *words_of("numbered"))):
        return None
    if kind in row.lists.everyday_kinds:
        return replace(mention, shape="everyday")
    return replace(mention, shape="letters") if kind.isupper() and not is_listed else mention


def _listed_kind(row: WordRow, stop: int) -> tuple[str, int] | None:
    for first in range(max(stop - 3, 0), stop):
        if stop - first > 1 and row.at(first - 1) in words_of("determiner"):
            continue  # "stay off the air, Ambulance 11"
        if all(row.free[first:stop]) and (kind := row.signs.kinds.get(row.key(first, stop))):
            if first and row.free[first - 1] and not row.words[first].after_pause:
                longer = row.signs.longer_kind(row.at(first - 1), kind)
                return (longer, first - 1) if longer else (kind, first)
            return kind, first
    return None


def _letters(row: WordRow, stop: int) -> tuple[str, int] | None:
    for first in range(max(stop - 3, 0), stop):
        run = row.words[first:stop]
        letters = row.key(first, stop).upper()
        are_spelt = all(len(word.text) == 1 for word in run) and letters not in ("A", "S")
        is_capitals = row.written(first, stop).isupper() and letters != "A"
        if (
            len(letters) <= 3
            and letters.isalpha()
            and all(row.free[first:stop])
            and not any(word.after_pause for word in run[1:])
            and (are_spelt or is_capitals or (row.is_glued(stop) and len(run) == 1))
        ):
            return None if letters in row.lists.not_letters else (letters, first)
    return None


def _misheard_kind(row: WordRow, stop: int, number: str) -> tuple[str, int] | None:
    firsts = [
        first
        for first in range(max(stop - 2, 0), stop)
        if all(row.free[first:stop])
        and all(word.text.isalpha() for word in row.words[first:stop])
        and not any(word.after_pause for word in row.words[first + 1 : stop])
    ]
    sounds = [sound_of_words(row.words[first:stop]) for first in firsts]
    found = row.signs.misheard_kind(sounds, number, opens=stop == 1)
    return (found[0], firsts[found[1]]) if found else None


def _numbered(
    row: WordRow, kind: str, first: int, index: int, number: str, is_everyday: bool
) -> Mention | None:
    """The unit, once it is settled how much of what follows its kind is its number."""
    signs, word = row.signs, row.words[index]
    if rest := _rest_of_number(row, index):
        return Mention("unit", signs.name(kind, number + rest[0]), first, rest[1])
    following = row.run_on(index + 1)
    readings = [_as_written(row, index, number)]
    is_too_long = len(number) > MAX_DIGITS and not signs.has_number(number)
    # "Engine seven, two patients" comes out as one number when its comma is lost.
    shared = [
        split.head
        for split in splits(row.text, word)
        if split.at == "group" and not split.tail[0].startswith("0")
        if _is_shared(row, split.tail[0], following, is_too_long, word)
    ]
    if shared:
        readings = [*shared, *filter(lambda each: signs.on_roster(f"{kind} {each}"), readings)]
    elif is_too_long or is_quantity(following, is_everyday or word.after_pause):
        return None
    elif len(number) > 1 and number.endswith("2") and _starts_a_name(row, following):
        # "Engine 90 to Dispatch" is often written "Engine 92 Dispatch".
        if not row.text[word.end - 2].isalnum():
            readings = [number[:-1]]
        elif row.text[word.end - 1] == "2":
            readings += [number[:-1], number[:-1] + "0"]
            if not any(signs.on_roster(signs.name(kind, each)) for each in readings):
                name = signs.name(kind, number)
                return Mention("unit", name, first, index + 1, is_doubtful=True)
    elif len(number) <= 2 and re.fullmatch(r"\d\d?", row.at(index + 1)):
        joined = signs.name(kind, number + row.at(index + 1))  # "Engine 30, 25"
        if signs.on_roster(joined) and not signs.on_roster(signs.name(kind, number)):
            return Mention("unit", joined, first, index + 2)
    names = list(dict.fromkeys(signs.name(kind, digits) for digits in readings))
    names = [name for name in names if signs.on_roster(name)] or names
    if len(names) > 1 and not signs.has_roster and shared:
        names = names[:1] if len(shared[0]) > 1 else names
    return Mention("unit", names[0] if len(names) == 1 else "", first, index + 1)


def _is_shared(
    row: WordRow, tail: str, following: Sequence[Word], is_long: bool, word: Word
) -> bool:
    """Whether the end of a number may belong to something else."""
    if tail == "104" and re.search(r"(10|ten)\W+(4|four)$", row.text[: word.end].lower()):
        return True
    is_house = is_address(following) and len(tail) > 1 and len(word.text) > 3
    is_count = is_counted(following) and (tail == "1" or following[0].text not in _SINGULAR)
    return (is_long and len(tail) > 1) or is_count or is_house


def is_quantity(following: Sequence[Word], is_doubtful: bool) -> bool:
    if following and following[0].text in words_of("measure"):
        return True
    return is_doubtful and (is_address(following) or is_counted(following))


def _starts_a_name(row: WordRow, following: Sequence[Word]) -> bool:
    names = (row.signs.kinds, row.signs.centres, map(plain, row.lists.command))
    return bool(following) and any(following[0].text in each for each in names)


def _as_written(row: WordRow, index: int, number: str) -> str:
    """A dash stays in "Medic 11-2" and "Engine 10-01", but not in "1-0-4" or "1-27"."""
    written = row.written(index, index + 1)
    is_kept = re.fullmatch(r"\d0-\d\d|\d+[1-9]-\d", written)
    return written if is_kept else number


def _rest_of_number(row: WordRow, index: int) -> tuple[str, int] | None:
    """The rest of a number that was broken up, and its end: "11 dash 2", "1 of 2", "1, 07"."""
    after = f"{row.at(index + 1)} {row.at(index + 2)}"
    if re.fullmatch(r"dash \d+", after):
        return f"-{row.at(index + 2)}", index + 3
    if row.words[index].is_number and len(row.at(index)) <= 2:
        if re.fullmatch(r"(oh?|of) \d", after):
            return f"0{after[-1]}", index + 3
        if re.match(r"0\d\b", after):
            return after[:2], index + 2
    return None
