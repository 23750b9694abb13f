"""Finds the units, and the other parties, that a transmission may name.

Whether "unit 4" or a bare "104" is one here is for the reading of the whole sentence to say.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from spotter.settings.word_lists import classed_words, words_of
from spotter.spotting.units.call_signs import CallSigns
from spotter.text.numbers import is_address, is_counted, splits
from spotter.text.phonetics import sound_likeness, sound_of
from spotter.text.words import Word, plain

CODEWORD = "<codeword>"
_NUMBER_HOMOPHONES = {"won": "1", "to": "2", "too": "2", "for": "4", "ate": "8"}
_BETWEEN_KIND_AND_NUMBER = ("company", "number", CODEWORD)
_PLACE_BEFORE = ("in", "inside", "into", "at", "near", "off", "outside")
_SINGULAR = ("patient", "person", "man", "male", "female", "guy", "subject", "firefighter")
_TEN_CODE = re.compile(r"(10|ten)\W+\w+")
_MAX_DIGITS = 4
_LIKE_DISPATCH = 0.85

Kind = Literal["unit", "dispatch", "command", "everyone"]
# "Engine 7", "Unit 4", "LF3", "21 Truck", "104", "Wildcat 3", and "Medicaid" for Medic 8.
Shape = Literal["plain", "everyday", "letters", "reversed", "number", "unlisted", "guess"]


@dataclass(frozen=True, slots=True)
class Mention:
    kind: Kind
    name: str  # empty for a unit whose number could be read two ways
    first: int  # word positions
    stop: int
    shape: Shape = "plain"
    is_doubtful: bool = False  # a recogniser more often writes this for another call sign


def find_mentions(text: str, words: Sequence[Word], call_signs: CallSigns) -> list[Mention]:
    """In order. Among `words`, each codeword is the one word CODEWORD."""
    return _Finder(text, words, call_signs).find()


class _Finder:
    def __init__(self, text: str, words: Sequence[Word], call_signs: CallSigns) -> None:
        self._text, self._words, self._signs = text, words, call_signs
        self._lists = call_signs.words
        self._free = [True] * len(words)

    def find(self) -> list[Mention]:
        found = []
        for mention in filter(None, self._candidates()):
            if all(self._free[mention.first : mention.stop]):
                found.append(mention)
                self._free[mention.first : mention.stop] = [False] * (mention.stop - mention.first)
        return sorted(found, key=lambda mention: mention.first)

    def _candidates(self) -> Iterator[Mention | None]:
        """The surest shapes first. Each is worked out once the ones before it have their words."""
        positions = range(len(self._words))
        yield from map(self._beat, positions)
        yield from map(self._kind_then_number, positions)
        for length in (3, 2, 1):
            yield from (self._by_name(first, first + length) for first in positions)
        yield from map(self._number_first, positions)
        yield from map(self._unlisted_kind, positions)
        yield from self._by_sound()

    def _at(self, position: int) -> str:
        return self._words[position].text if 0 <= position < len(self._words) else ""

    def _key(self, first: int, stop: int) -> str:
        return "".join(word.text for word in self._words[first:stop])

    def _written(self, first: int, stop: int) -> str:
        return self._text[self._words[first].start : self._words[stop - 1].end]

    def _run_on(self, position: int) -> Sequence[Word]:
        """The words from here on, unless a pause parts them from the one before."""
        following = self._words[position:]
        return () if following and following[0].after_pause else following

    def _beat(self, first: int) -> Mention | None:
        """A police-style call sign: "1-Adam-12"."""
        area, letter, number = (self._at(first + offset) for offset in range(3))
        if not (area.isdigit() and letter in self._lists.alphabet and number.isdigit()):
            return None
        if len(area) > 2 or self._at(first - 1) in (*self._signs.kinds, *words_of("numbered")):
            return None
        name = self._signs.name("", f"{area}-{letter.title()}-{number}")
        return Mention("unit", name, first, first + 3)

    def _kind_then_number(self, index: int) -> Mention | None:
        word, number = self._words[index], self._at(index)
        if number in _NUMBER_HOMOPHONES and (
            not self._run_on(index + 1) or self._at(index + 1) in ("to", "is", "from")
        ):
            number = _NUMBER_HOMOPHONES[number]
        if not (number.isdigit() and index and self._free[index]):
            return None
        kind_stop = index - (self._at(index - 1) in _BETWEEN_KIND_AND_NUMBER)
        found = self._listed_kind(kind_stop) or self._listed_kind(index)
        is_listed = found is not None
        if not is_listed and word.is_number and not word.after_pause:
            found = self._letters(index) or self._misheard_kind(index, number)
        if found is None or (not word.is_number and (word.after_pause or len(found[0]) <= 3)):
            return None
        kind, first = found
        is_everyday = kind in self._lists.everyday_kinds or not is_listed
        mention = self._numbered(kind, first, index, number, is_everyday)
        if mention is None or self._signs.on_roster(mention.name):
            return mention
        before = "" if self._words[first].after_pause else self._at(first - 1)
        if is_everyday and (before in (*_PLACE_BEFORE, *words_of("numbered"))):
            return None
        if kind in self._lists.everyday_kinds:
            return replace(mention, shape="everyday")
        return replace(mention, shape="letters") if kind.isupper() and not is_listed else mention

    def _listed_kind(self, stop: int) -> tuple[str, int] | None:
        for first in range(max(stop - 3, 0), stop):
            if stop - first > 1 and self._at(first - 1) in words_of("determiner"):
                continue  # "stay off the air, Ambulance 11"
            if all(self._free[first:stop]) and (
                kind := self._signs.kinds.get(self._key(first, stop))
            ):
                if first and self._free[first - 1] and not self._words[first].after_pause:
                    longer = self._signs.longer_kind(self._at(first - 1), kind)
                    return (longer, first - 1) if longer else (kind, first)
                return kind, first
        return None

    def _letters(self, stop: int) -> tuple[str, int] | None:
        for first in range(max(stop - 3, 0), stop):
            run = self._words[first:stop]
            letters = self._key(first, stop).upper()
            is_glued = self._text[run[-1].end : self._words[stop].start] in ("", "-")
            are_spelt = all(len(word.text) == 1 for word in run) and letters not in ("A", "S")
            is_capitals = self._written(first, stop).isupper() and letters != "A"
            if (
                len(letters) <= 3
                and letters.isalpha()
                and all(self._free[first:stop])
                and not any(word.after_pause for word in run[1:])
                and (are_spelt or is_capitals or (is_glued and len(run) == 1))
            ):
                return None if letters in self._lists.not_letters else (letters, first)
        return None

    def _misheard_kind(self, stop: int, number: str) -> tuple[str, int] | None:
        firsts = [
            first
            for first in range(max(stop - 2, 0), stop)
            if all(self._free[first:stop])
            and all(word.text.isalpha() for word in self._words[first:stop])
            and not any(word.after_pause for word in self._words[first + 1 : stop])
        ]
        sounds = ["".join(sound_of(w.text) for w in self._words[first:stop]) for first in firsts]
        found = self._signs.misheard_kind(sounds, number, opens=stop == 1)
        return (found[0], firsts[found[1]]) if found else None

    def _numbered(
        self, kind: str, first: int, index: int, number: str, is_everyday: bool
    ) -> Mention | None:
        """The unit, once it is settled how much of what follows its kind is its number."""
        signs, word = self._signs, self._words[index]
        if rest := self._rest_of_number(index):
            return Mention("unit", signs.name(kind, number + rest[0]), first, rest[1])
        following = self._run_on(index + 1)
        readings = [self._as_written(index, number)]
        is_too_long = len(number) > _MAX_DIGITS and not signs.has_number(number)
        # "Engine seven, two patients" comes out as one number when its comma is lost.
        shared = [
            split.head
            for split in splits(self._text, word)
            if split.at == "group" and not split.tail[0].startswith("0")
            if self._is_shared(split.tail[0], following, is_too_long, word)
        ]
        if shared:
            readings = [*shared, *filter(lambda each: signs.on_roster(f"{kind} {each}"), readings)]
        elif is_too_long or self._is_quantity(following, is_everyday or word.after_pause):
            return None
        elif len(number) > 1 and number.endswith("2") and self._starts_a_name(following):
            # "Engine 90 to Dispatch" is often written "Engine 92 Dispatch".
            if not self._text[word.end - 2].isalnum():
                readings = [number[:-1]]
            elif self._text[word.end - 1] == "2":
                readings += [number[:-1], number[:-1] + "0"]
                if not any(signs.on_roster(signs.name(kind, each)) for each in readings):
                    name = signs.name(kind, number)
                    return Mention("unit", name, first, index + 1, is_doubtful=True)
        elif len(number) <= 2 and re.fullmatch(r"\d\d?", self._at(index + 1)):
            joined = signs.name(kind, number + self._at(index + 1))  # "Engine 30, 25"
            if signs.on_roster(joined) and not signs.on_roster(signs.name(kind, number)):
                return Mention("unit", joined, first, index + 2)
        names = list(dict.fromkeys(signs.name(kind, digits) for digits in readings))
        names = [name for name in names if signs.on_roster(name)] or names
        if len(names) > 1 and not signs.has_roster and shared:
            names = names[:1] if len(shared[0]) > 1 else names
        return Mention("unit", names[0] if len(names) == 1 else "", first, index + 1)

    def _is_shared(self, tail: str, following: Sequence[Word], is_long: bool, word: Word) -> bool:
        """Whether the end of a number may belong to something else."""
        if tail == "104" and re.search(r"(10|ten)\W+(4|four)$", self._text[: word.end].lower()):
            return True
        is_house = is_address(following) and len(tail) > 1 and len(word.text) > 3
        is_count = is_counted(following) and (tail == "1" or following[0].text not in _SINGULAR)
        return (is_long and len(tail) > 1) or is_count or is_house

    def _is_quantity(self, following: Sequence[Word], is_doubtful: bool) -> bool:
        if following and following[0].text in words_of("measure"):
            return True
        return is_doubtful and (is_address(following) or is_counted(following))

    def _starts_a_name(self, following: Sequence[Word]) -> bool:
        names = (self._signs.kinds, self._signs.centres, map(plain, self._lists.command))
        return bool(following) and any(following[0].text in each for each in names)

    def _as_written(self, index: int, number: str) -> str:
        """A dash stays in "Medic 11-2" and "Engine 10-01", but not in "1-0-4" or "1-27"."""
        written = self._written(index, index + 1)
        is_kept = re.fullmatch(r"\d0-\d\d|\d+[1-9]-\d", written)
        return written if is_kept else number

    def _rest_of_number(self, index: int) -> tuple[str, int] | None:
        """The rest of a number that was broken up, and its end: "11 dash 2", "1 of 2", "1, 07"."""
        after = f"{self._at(index + 1)} {self._at(index + 2)}"
        if re.fullmatch(r"dash \d+", after):
            return f"-{self._at(index + 2)}", index + 3
        if self._words[index].is_number and len(self._at(index)) <= 2:
            if re.fullmatch(r"(oh?|of) \d", after):
                return f"0{after[-1]}", index + 3
            if re.match(r"0\d\b", after):
                return after[:2], index + 2
        return None

    def _by_name(self, first: int, stop: int) -> Mention | None:
        if stop > len(self._words):
            return None
        key, signs = self._key(first, stop), self._signs
        if key in signs.unnumbered_units:
            return Mention("unit", signs.unnumbered_units[key], first, stop)
        if key in signs.centres:
            return Mention("dispatch", signs.centres[key], first, stop)
        for name in self._lists.command:
            if key == plain(name):
                if name == "Division" and self._at(stop).isdigit():
                    return Mention("command", f"{name} {self._at(stop)}", first, stop + 1)
                return Mention("command", name, first, stop)
        if self._at(first) == "all" and self._at(stop - 1) in self._lists.everyone:
            return Mention("everyone", "All units", first, stop)
        sound = "".join(sound_of(word.text) for word in self._words[first:stop])
        if stop - first < 3 and sound_likeness(sound, sound_of("dispatch")) >= _LIKE_DISPATCH:
            return Mention("dispatch", "Dispatch", first, stop)
        return None

    def _number_first(self, index: int) -> Mention | None:
        """ "21 Truck", or a number by itself."""
        number, following = self._at(index), self._run_on(index + 1)
        if not number.isdigit() or len(number) > _MAX_DIGITS or not self._free[index]:
            return None
        written = self._written(index, index + 1)
        if self._at(index - 1) in words_of("numbered") or _TEN_CODE.fullmatch(written.lower()):
            return None
        kind = self._signs.kinds.get(following[0].text) if following else None
        if kind and kind not in self._lists.everyday_kinds and self._free[index + 1]:
            return Mention("unit", self._signs.name(kind, number), index, index + 2, "reversed")
        if not self._could_open(index) or self._is_quantity(following, is_doubtful=True):
            return None
        if following and following[0].text in self._lists.alphabet:  # "31 Charlie"
            name = self._signs.name("", f"{number} {following[0].text.title()}")
            return Mention("unit", name, index, index + 2, "reversed")
        digits = written if re.fullmatch(r"\d+-\d\d+", written) else number
        return Mention("unit", self._signs.name("", digits), index, index + 1, "number")

    def _unlisted_kind(self, first: int) -> Mention | None:
        """Any word with a number, where a call sign could stand."""
        word, number = self._at(first), self._at(first + 1)
        if not (word.isalpha() and len(word) > 2 and number.isdigit() and self._run_on(first + 1)):
            return None
        if word in classed_words() or len(number) > _MAX_DIGITS or not self._could_open(first):
            return None
        if self._is_quantity(self._run_on(first + 2), is_doubtful=True):
            return None
        return Mention(
            "unit", f"{word.title()} {number}", first, first + 2, "unlisted", is_doubtful=True
        )

    def _could_open(self, first: int) -> bool:
        """Whether a name that nothing else vouches for could begin here."""
        return (
            self._words[first].after_pause
            or not self._free[first - 1]
            or self._at(first - 1) in (CODEWORD, "is", "to", "from", "for", "show")
            or self._at(first - 1) in words_of("acknowledgement")
        )

    def _by_sound(self) -> list[Mention]:
        found = []
        most_words = 3 if self._signs.has_roster else 1
        for first in range(len(self._words)):
            if not self._could_open(first):
                continue
            for stop in range(first + 1, min(first + most_words, len(self._words)) + 1):
                run = self._words[first:stop]
                if not (run[0].text.isalpha() and run[-1].text.isalpha()):
                    continue
                near = self._signs.unit_sounding_like("".join(sound_of(w.text) for w in run))
                if near and self._key(first, stop) not in self._signs.kinds:
                    found.append((near[0], Mention("unit", near[1], first, stop, "guess")))
        return [mention for _, mention in sorted(found, key=lambda each: -each[0])]
