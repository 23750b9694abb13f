"""Splits text into comparable words, so that "Signal one-oh-four" and "signal 104" read alike."""

import re
import unicodedata
from dataclasses import dataclass, replace
from functools import lru_cache

_ONES = ("zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")
_TEENS = (
    *("ten", "eleven", "twelve", "thirteen", "fourteen"),
    *("fifteen", "sixteen", "seventeen", "eighteen", "nineteen"),
)
_TENS = ("twenty", "thirty", "forty", "fifty", "sixty", "seventy", "eighty", "ninety")
_VALUES = (
    {name: value for value, name in enumerate(_ONES + _TEENS)}
    | {name: 20 + 10 * index for index, name in enumerate(_TENS)}
    | {"niner": 9}
)
_SCALES = {"hundred": 100, "thousand": 1000}
_SPOKEN_ZEROS = ("oh", "o")
_TOKEN = re.compile(r"\d+(?:[.:,]\d\d\d?|\.\d)*(?:st|nd|rd|th)?|[^\W\d_]+(?:['\u2019][^\W\d_]+)*")
_PAUSE = re.compile(r"[,.;:!?\u2026\u2014]| - ")

Span = tuple[int, int]  # characters in a text


@dataclass(frozen=True, slots=True)
class Word:
    text: str  # lower case, without accents or apostrophes; a number is its digits
    start: int  # characters in the original text
    end: int
    after_pause: bool  # punctuation, or the start of the text, comes before it
    # Where a number in words falls into groups ("one | four hundred"): the digits so far, the
    # character at which that group ends, and the one at which the next starts.
    groups: tuple[tuple[int, int, int], ...] = ()

    @property
    def is_number(self) -> bool:
        return self.text[0].isdigit()


@lru_cache(maxsize=8192)
def split_words(text: str) -> tuple[Word, ...]:
    raw: list[Word] = []
    for match in _TOKEN.finditer(text):
        gap = text[raw[-1].end : match.start()] if raw else "."
        spelled_out = gap == "." and bool(raw) and len(raw[-1].text) == 1  # as in "L.F.3"
        decomposed = unicodedata.normalize("NFKD", match.group().casefold())
        if plain := "".join(filter(str.isalnum, decomposed)):
            raw.append(Word(plain, *match.span(), bool(_PAUSE.search(gap)) and not spelled_out))
    words = []
    index = 0
    while index < len(raw):
        digits, stop = _read_digits(text, raw, index)
        groups: tuple[tuple[int, int, int], ...] = ()
        if not digits:
            digits, stop, groups = _read_number_words(raw, index)
        word = raw[index]
        if digits:
            word = replace(word, text=digits, end=raw[stop - 1].end, groups=groups)
        words.append(word)
        index = max(stop, index + 1)
    return tuple(words)


def _read_digits(text: str, raw: list[Word], start: int) -> tuple[str, int]:
    """Joins "10-01" and "1 0 4", but not "7 123 Main Street"."""
    if not raw[start].text.isdigit():
        return "", start
    stop = start + 1
    while stop < len(raw) and raw[stop].text.isdigit():
        gap = text[raw[stop - 1].end : raw[stop].start]
        one_by_one = gap == " " and all(len(word.text) == 1 for word in raw[start : stop + 1])
        if gap != "-" and not one_by_one:
            break
        stop += 1
    digits = "".join(word.text for word in raw[start:stop])
    if stop < len(raw) and raw[stop].text in _SCALES and not raw[stop].after_pause:
        return digits + str(_SCALES[raw[stop].text])[1:], stop + 1
    return digits, stop


def _read_number_words(
    raw: list[Word], start: int
) -> tuple[str, int, tuple[tuple[int, int, int], ...]]:
    """Reads numbers as crews say them: "one oh four", "thirty twenty-five", "two hundred six"."""
    groups: list[int] = []
    firsts: list[int] = []  # the word that opens each group
    room = 0  # a value below this fills the last group; a larger one starts the next
    stop = start
    while stop < len(raw) and (stop == start or not raw[stop].after_pause):
        word = raw[stop].text
        follows = raw[stop + 1] if stop + 1 < len(raw) else None
        more = follows is not None and follows.text in _VALUES and not follows.after_pause
        if word in _VALUES:
            value = _VALUES[word]
            if 0 < value < room:
                groups[-1] += value
            else:
                groups.append(value)
            room = 10 if value >= 20 else 0
        elif word in _SCALES and groups:
            room = _SCALES[word]
            last = groups[-1] % 1000 or groups[-1]
            groups[-1] += last * room - last
        elif word in _SPOKEN_ZEROS and groups and more:
            groups.append(0)
            room = 0
        elif not (word == "and" and room >= 100 and more):
            break
        firsts += [stop] * (len(groups) - len(firsts))
        stop += 1
    digits = [str(group) for group in groups]
    breaks = tuple(
        (len("".join(digits[:count])), raw[first - 1].end, raw[first].start)
        for count, first in enumerate(firsts)
        if count
    )
    return "".join(digits), stop, breaks


def spell(word: str) -> str:
    """The letters of a word, or of a number said as on the radio."""
    if not (word.isascii() and word.isdigit()):
        return word
    if word[0] == "0" or len(word) > 4:
        return "".join(_ONES[int(digit)] if digit != "0" else "o" for digit in word)
    if len(word) > 2:
        return spell(word[:-2]) + ("hundred" if word.endswith("00") else spell(word[-2:]))
    tens, ones = divmod(int(word), 10)
    if tens < 2:
        return (_ONES + _TEENS)[int(word)]
    return _TENS[tens - 2] + (_ONES[ones] if ones else "")


def plain(text: str) -> str:
    """The text with no case, spacing or punctuation, for telling whether two are the same."""
    return "".join(word.text for word in split_words(text))
