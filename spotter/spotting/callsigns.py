"""Finds the units, and the other parties, that a transmission names."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from rapidfuzz import fuzz, process

from spotter.settings.call_signs import CallSignWords
from spotter.spotting.sounds import sound_likeness, sound_of
from spotter.spotting.words import Word, plain, split_words

_MISHEARD_KIND = 0.78
_MISHEARD_KIND_ON_ROSTER = 0.6  # the number agrees too
_MISHEARD_KIND_IN_HAIL = 0.45  # it opens the transmission, and one unit has that number
_MISHEARD_CALL_SIGN = 0.84
_FUSED_CALL_SIGN = 0.92  # with no roster to bear it out
_BEFORE_A_CALL_SIGN = ("from", "is", "for")
_CLEAR_LEAD = 0.06
_NUMBER_HOMOPHONES = {"won": "1", "to": "2", "too": "2", "for": "4", "ate": "8"}
_MAX_DIGITS = 4


@dataclass(frozen=True, slots=True)
class Mention:
    role: Literal["unit", "dispatch", "party"]
    name: str  # empty for a unit whose number could be read two ways
    first: int  # word positions
    stop: int
    sure: bool = True  # read as written or confirmed by the roster, not guessed from its sound


class CallSigns:
    def __init__(
        self, words: CallSignWords, roster: Sequence[str] = (), dispatch_names: Sequence[str] = ()
    ) -> None:
        self.spoken_about = frozenset(words.spoken_about)
        self.introductions = frozenset(words.introductions)
        self.messages = frozenset(words.messages)
        self._not_letters = frozenset(words.not_letters)
        self._roster = {plain(unit): unit for unit in roster if plain(unit)}
        small = [f"{kind} {number}" for kind in words.common_kinds for number in range(1, 10)]
        self._unit_sounds = {_sound(unit): unit for unit in self._roster.values() or small}
        self._kinds_by_number: dict[str, list[tuple[str, str]]] = defaultdict(list)
        self._fixed_names = {plain(name): ("party", name) for name in words.other_parties}
        self._fixed_names |= {plain(n): ("dispatch", n) for n in (*words.dispatch, *dispatch_names)}
        self._kinds = {plain(kind): kind for kind in (*words.common_kinds, *words.other_kinds)}
        self._common_sounds = {kind: _sound(kind) for kind in words.common_kinds}
        self._dispatch_sound = _sound(words.dispatch[0])
        for unit in self._roster.values():
            *kind_words, last = split_words(unit)
            if kind_words and last.is_number:
                kind = unit[: last.start].strip(" -")
                self._kinds.setdefault(plain(kind), kind)
                self._kinds_by_number[last.text].append((kind, unit))
            elif not last.is_number:
                self._fixed_names[plain(unit)] = ("unit", unit)

    @property
    def has_roster(self) -> bool:
        return bool(self._roster)

    def on_roster(self, unit: str) -> bool:
        return plain(unit) in self._roster

    def canonical(self, name: str) -> str:
        """The roster's spelling of a name from elsewhere, such as a recorder's alias."""
        units = [m for m in self.find(name) if m.role == "unit" and m.sure]
        return units[0].name if len(units) == 1 and self.on_roster(units[0].name) else name

    def find(self, text: str, skip: Sequence[tuple[int, int]] = ()) -> list[Mention]:
        """In order. Characters in `skip` hold a codeword, so are no part of a call sign."""
        words = split_words(text)
        free = [not any(a < word.end and word.start < b for a, b in skip) for word in words]
        mentions = []

        def claim(mention: Mention | None) -> None:
            if mention and all(free[mention.first : mention.stop]):
                mentions.append(mention)
                free[mention.first : mention.stop] = [False] * (mention.stop - mention.first)

        for index in range(1, len(words)):
            claim(self._unit_ending_at(text, words, free, index))
        for length in (3, 2, 1):
            for first in range(len(words) - length + 1):
                claim(self._fixed_name(words, first, first + length))
        for mention in self._units_by_sound(words, free):
            claim(mention)
        return sorted(mentions, key=lambda mention: mention.first)

    def _fixed_name(self, words: Sequence[Word], first: int, stop: int) -> Mention | None:
        key = "".join(word.text for word in words[first:stop])
        if key in self._fixed_names:
            role, name = self._fixed_names[key]
            if role == "unit":
                return Mention("unit", name, first, stop)
            return Mention("dispatch" if role == "dispatch" else "party", name, first, stop)
        sound = "".join(sound_of(word.text) for word in words[first:stop])
        if stop - first < 3 and sound_likeness(sound, self._dispatch_sound) >= 0.85:
            return Mention("dispatch", "Dispatch", first, stop, sure=False)
        return None

    def _unit_ending_at(
        self, text: str, words: Sequence[Word], free: Sequence[bool], index: int
    ) -> Mention | None:
        word = words[index]
        follows = words[index + 1] if index + 1 < len(words) else None
        number = word.text
        if number in _NUMBER_HOMOPHONES and (
            follows is None or follows.after_pause or follows.text in ("to", "is", "from")
        ):
            number = _NUMBER_HOMOPHONES[number]
        if not number.isdigit() or (
            len(number) > _MAX_DIGITS and number not in self._kinds_by_number
        ):
            return None
        if word.after_pause and not (word.is_number and words[index - 1].text in self._kinds):
            return None
        heads: list[int] = []  # the words that could be the kind, longest first
        for first in range(index - 1, max(index - 4, -1), -1):
            if not free[first] or words[first].is_number:
                break
            heads.insert(0, first)
            # A pause ends a call sign, except the stray comma in "Medic, Engine 104".
            if words[first].after_pause and not (first and words[first - 1].text in self._kinds):
                break
        kind, first, sure = self._kind(text, words, heads, index, number)
        if not kind or (not word.is_number and not (sure and len(kind) > 3)):
            return None
        if rest := _rest_after_zero(words, index):
            return Mention("unit", self._name(kind, number + rest[0]), first, rest[1], sure)
        written = text[word.start : word.end]
        digits = written if re.fullmatch(r"\d0-\d\d", written) else number
        name = self._name(kind, digits)
        readings = [name]
        if follows and not follows.after_pause and len(number) > 1 and number.endswith("2"):
            if follows.text in self._fixed_names or follows.text in self._kinds:
                # "Engine 90 to Dispatch" is often written "Engine 92 Dispatch".
                shorter = [self._name(kind, number[:-1]), self._name(kind, number[:-1] + "0")]
                readings = shorter[:1] if not written[-2].isalnum() else [name, *shorter]
        elif follows and follows.text.isdigit() and len(number) <= 2 and len(follows.text) <= 2:
            joined = self._name(kind, number + follows.text)  # "Engine 30, 25"
            if self.on_roster(joined) and not self.on_roster(name):
                return Mention("unit", joined, first, index + 2)
        readings = [each for each in readings if self.on_roster(each)] or readings
        name = readings[0] if len(set(readings)) == 1 else ""
        sure = (sure and not word.after_pause) or self.on_roster(name)
        return Mention("unit", name, first, index + 1, sure)

    def _kind(
        self, text: str, words: Sequence[Word], heads: Sequence[int], stop: int, number: str
    ) -> tuple[str, int, bool]:
        """The kind of unit before a number, its first word, and whether it was read as written."""
        keys = {first: "".join(word.text for word in words[first:stop]) for first in heads}
        sounds = {first: "".join(sound_of(w.text) for w in words[first:stop]) for first in heads}
        for first in heads:
            if keys[first] in self._kinds:
                return self._with_first_word(self._kinds[keys[first]], words, first, heads)
        letters = [first for first in heads if self._are_letters(text, words[first:stop])]
        if letters:
            return keys[letters[0]].upper(), letters[0], True
        on_roster = {kind: _sound(kind) for kind, _ in self._kinds_by_number.get(number, ())}
        is_hail = len(on_roster) == 1 and stop == 1
        for kinds, least in (
            (self._common_sounds, _MISHEARD_KIND),
            (on_roster, _MISHEARD_KIND_IN_HAIL if is_hail else _MISHEARD_KIND_ON_ROSTER),
        ):
            near = [
                (sound_likeness(sounds[first], sound), kind, first)
                for first in heads[-2:]
                for kind, sound in kinds.items()
            ]
            if near and max(near)[0] >= least:
                return max(near)[1], max(near)[2], False
        return "", stop, False

    def _with_first_word(
        self, kind: str, words: Sequence[Word], first: int, heads: Sequence[int]
    ) -> tuple[str, int, bool]:
        """Medic Engine 7 is not Engine 7, even when it is written "Medical Engine 7"."""
        for lead, sound in self._common_sounds.items() if first - 1 in heads else ():
            longer = self._kinds.get(plain(f"{lead} {kind}"))
            if longer and sound_likeness(sound_of(words[first - 1].text), sound) >= _MISHEARD_KIND:
                return longer, first - 1, True
        return kind, first, True

    def likeliest_units(self, texts: Sequence[str], limit: int) -> tuple[str, ...]:
        """The roster, or those on it that sound most like something in the texts."""
        sounds = {_sound(text) for text in texts}

        def likeness(unit: str) -> float:
            sound = _sound(unit)
            return max(fuzz.partial_ratio(sound, each) for each in sounds)

        units = sorted(self._roster.values(), key=likeness, reverse=True)
        return tuple(sorted(units[:limit]))

    def _nearest(self, sound: str) -> tuple[float, str | None]:
        nearest = process.extract(
            sound, self._unit_sounds.keys(), scorer=fuzz.ratio, limit=4, score_cutoff=65
        )
        ranked = sorted(((sound_likeness(sound, e[0]), e[0]) for e in nearest), reverse=True)
        if not ranked or (len(ranked) > 1 and ranked[0][0] - ranked[1][0] < _CLEAR_LEAD):
            return 0.0, None
        return ranked[0][0], self._unit_sounds[ranked[0][1]]

    def _are_letters(self, text: str, words: Sequence[Word]) -> bool:
        written = "".join(text[word.start : word.end] for word in words)
        glued = text[words[-1].end : words[-1].end + 1].isdigit()
        return (
            len(written) <= 3
            and (written.isupper() or (glued and len(words) == 1))
            and written.upper() not in self._not_letters
            and (written != "A" or glued)
        )

    def _name(self, kind: str, digits: str) -> str:
        """The roster's unit, if this is one or is a near miss of exactly one; else as heard."""
        are_letters = kind.isupper() and plain(kind) not in ("ems", "als", "bls")
        heard = f"{kind}{digits}" if are_letters else f"{kind} {digits}"
        if plain(heard) in self._roster:
            return self._roster[plain(heard)]
        number = digits.replace("-", "")
        near = [
            unit
            for other, unit in self._kinds_by_number.get(number, ())
            if _could_be_same_kind(kind, other)
        ]
        near += [
            unit
            for other, unit in self._kinds_by_number.get(_teen_for_ty(number), ())
            if plain(other) == plain(kind)
        ]
        return near[0] if len(near) == 1 else heard

    def _units_by_sound(self, words: Sequence[Word], free: Sequence[bool]) -> list[Mention]:
        """Call signs that were written as ordinary words, such as "Medicaid" for Medic 8."""
        found = []
        most_words, least = (3, _MISHEARD_CALL_SIGN) if self._roster else (1, _FUSED_CALL_SIGN)
        for first, word in enumerate(words):
            before = words[first - 1].text
            if not (word.after_pause or not free[first - 1] or before in _BEFORE_A_CALL_SIGN):
                continue
            for stop in range(first + 1, min(first + most_words, len(words)) + 1):
                if words[stop - 1].is_number or words[first].is_number:
                    continue
                run = words[first:stop]
                likeness, unit = self._nearest("".join(sound_of(word.text) for word in run))
                is_a_kind = "".join(word.text for word in run) in self._kinds
                if unit and likeness >= least and not is_a_kind:
                    found.append((likeness, Mention("unit", unit, first, stop, sure=False)))
        return [mention for _, mention in sorted(found, key=lambda each: -each[0])]


def _rest_after_zero(words: Sequence[Word], index: int) -> tuple[str, int] | None:
    """The digits and the end of a number that was broken at its "oh": "1 of 2", "1, 07"."""
    after = " ".join(word.text for word in words[index + 1 : index + 3])
    if words[index].is_number and len(words[index].text) <= 2:
        if re.fullmatch(r"(oh?|of) \d", after):
            return f"0{after[-1]}", index + 3
        if re.match(r"0\d\b", after):
            return after[:2], index + 2
    return None


def _sound(text: str) -> str:
    return "".join(sound_of(word.text) for word in split_words(text))


def _could_be_same_kind(heard: str, listed: str) -> bool:
    """An abbreviation ("E" for Engine), a lost first word, or one misheard letter of several."""
    initials = ["".join(word.text[0] for word in split_words(kind)) for kind in (heard, listed)]
    if plain(heard) == initials[1] or plain(listed) == initials[0]:
        return True
    if heard.isupper() and listed.isupper():
        return len(heard) == len(listed) and sum(map(str.__ne__, heard, listed)) == 1
    return listed.lower().endswith(f" {heard.lower()}")


def _teen_for_ty(number: str) -> str:
    """Fifteen for fifty, and the other way round."""
    if re.search(r"1[3-9]$", number):
        return number[:-2] + number[-1] + "0"
    if re.search(r"[3-9]0$", number):
        return number[:-2] + "1" + number[-2]
    return ""
