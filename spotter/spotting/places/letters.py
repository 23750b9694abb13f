"""Gives each word of a transcript one letter, so that a form of address is a pattern.

N a number         O an ordinal    C a name     w any other word that could be one
D a compass point  S "Street"      s "Court"    H "Highway"    L "School"
M "mile marker"    A "apartment"   a its letter B "block"      k a number that is no house's
& "and"    @ "at"    f "of"    > "to"    t "the"    x the rest
"""

import re
from collections.abc import Sequence

from spotter.settings.word_lists import call_sign_words, classed_words, everyday_words, words_of
from spotter.spotting.places.lists import place_words, street_kinds
from spotter.text.words import Word

POINTS = ("n", "s", "e", "w")
_ORDINAL = re.compile(
    r"\d+(st|nd|rd|th)|first|second|third|(four|fif|six|seven|eigh|nin|ten|eleven|twelf|\w+teen)th"
)
_GRAMMAR = (
    *("determiner", "preposition", "conjunction", "auxiliary", "filler", "acknowledgement"),
    *("first_person", "second_person", "third_person"),
)
_SMALL_WORDS = {"and": "&", "at": "@", "of": "f", "the": "t", "block": "B"}


class Neighbourhood:
    """One word, and those that run on with it. `is_capital` is None in a text with no capitals."""

    def __init__(
        self, text: str, words: Sequence[Word], at: int, is_capital: bool | None, is_listed: bool
    ) -> None:
        word, is_last = words[at], at + 1 == len(words) or words[at + 1].after_pause
        self._word, self._is_capital, self._is_listed = word.text, is_capital, is_listed
        self._before = "" if word.after_pause else words[at - 1].text
        self._after = "" if is_last else words[at + 1].text
        self._is_led = at > 1 and words[at - 2].text in place_words("leading")
        self._follows_name = bool(self._before) and text[words[at - 1].start].isupper()
        self._follows_digit = text[: word.start][-1:].isdigit()
        self._opens_sentence = text[: word.start].rstrip()[-1:] in ("", ".", "?", "!")

    def letter(self) -> str:
        return self._as_number() or self._as_road_word() or self._as_grammar() or self._as_name()

    def _as_number(self) -> str | None:
        word, before = self._word, self._before
        if _ORDINAL.fullmatch(word):
            return "x" if self._after in place_words("after_an_ordinal") else "O"
        if not word.isdigit():
            return None
        if before == "transporting" and word.endswith("2"):
            return ">"  # "one to"
        if self._after in words_of("measure", "counted"):
            return "x"
        is_label = before in words_of("numbered") or before in place_words(
            "within", "before_a_count"
        )
        return "k" if is_label else "N"

    def _as_road_word(self) -> str | None:
        word, before, after = self._word, self._before, self._after
        is_highway = word in (*place_words("highway"), "i") or (word == "us" and self._is_capital)
        is_highway = is_highway or (word == "road" and before in place_words("before_highway"))
        if is_highway and after.isdigit() and before != "en":
            return "H"
        if word in place_words("before_highway") and after in (*place_words("highway"), "road"):
            return "H"
        if len(word) == 1 and (self._follows_digit or before in (*place_words("within"), "avenue")):
            return "a"
        if word in ("st", "mt") and self._is_capital and not self._follows_name:
            return "S" if _ORDINAL.fullmatch(before) else "C"  # Saint
        if word in words_of("compass") or (self._is_capital and word in POINTS):
            return "D"
        return None

    def _as_grammar(self) -> str | None:
        word, before, after = self._word, self._before, self._after
        if word == "cross" and not before.isdigit():
            return "x"
        is_named = self._is_capital and not self._opens_sentence
        is_a_street = after in (
            words_of("street") if before.isdigit() else place_words("sure_street")
        )
        if is_named and (is_a_street or word == "via"):
            return "C"
        if word in _SMALL_WORDS or word in place_words("leading"):
            return _SMALL_WORDS.get(word, ">")
        if word in place_words("never_a_name") or word in words_of(*_GRAMMAR):
            return "x"
        if after in street_kinds() or self._is_listed:
            return None
        # "31 Robert" is a police car, and "at 1200 Lincoln" an address.
        is_beat = word in call_sign_words().alphabet and before.isdigit() and not self._is_led
        return "x" if is_beat or len(word) == 1 else None

    def _as_name(self) -> str:
        word, after = self._word, self._after
        is_numbered = after[:1].isdigit() or len(after) == 1
        if word in place_words("sure_street"):
            return "S"
        if word in place_words("within") and is_numbered and not self._opens_sentence:
            return "A"
        if word in place_words("landmark"):
            return "L"
        if word in place_words("marker") and (after.isdigit() or after in place_words("marker")):
            return "M"
        if word in (street_kinds() if self._is_capital else words_of("street")):
            return "s"
        if self._is_listed or (self._is_capital and not self._opens_sentence):
            return "C"
        is_common = word in everyday_words() or word in classed_words()
        could_be_name = not is_common or after in street_kinds()
        return "C" if could_be_name and self._is_capital is not False else "w"
