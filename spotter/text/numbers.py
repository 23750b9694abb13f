"""The ways that one written number could have been spoken as two.

"Signal one, four hundred Oak" is written "Signal 1-400 Oak" or "Signal 1400 Oak", and "five
thousand feet" is written "5000 feet".
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

from spotter.settings.word_lists import call_sign_words, words_of
from spotter.text.words import Span, Word, split_words

_MOST_DIGITS = 10
_LONGEST_STREET_NAME_WORDS = 3
_GRAMMAR = (
    *("determiner", "preposition", "conjunction", "auxiliary"),
    *("first_person", "second_person", "third_person"),
)


@dataclass(frozen=True, slots=True)
class Split:
    head: str
    tail: tuple[str, ...]
    head_end: int  # characters in the text
    tail_start: int
    # "group": written or spoken apart, as in "1-400". "digit": inside a run of digits.
    # "place": 2500 as 2000 and 500. "scale": 5000 as 5 and "thousand".
    at: Literal["group", "digit", "place", "scale"]


def splits(text: str, word: Word) -> Iterator[Split]:
    digits = word.text
    if not (digits.isascii() and digits.isdigit()) or len(digits) > _MOST_DIGITS:
        return
    places = [at for at in range(word.start, word.end) if text[at].isdigit()]
    groups = {count: (end, start) for count, end, start in word.groups}
    for count in range(1, len(digits)):
        head, tail = digits[:count], digits[count:]
        if count in groups:
            yield Split(head, (tail,), *groups[count], "group")
        elif len(places) == len(digits):
            end, start = places[count - 1] + 1, places[count]
            yield Split(head, (tail,), end, start, "digit" if end == start else "group")
        rest = tail.lstrip("0")
        if rest and len(tail) <= 3:
            yield Split(head + "0" * len(tail), (rest,), word.end, word.start, "place")
        if scale := {2: "hundred", 3: "thousand"}.get(len(tail)):
            yield Split(head, (scale, rest) if rest else (scale,), word.end, word.start, "scale")


def head_stands_alone(split: Split, following: Sequence[Word]) -> bool:
    """Whether the tail has a job of its own: "Signal 1 2 patients", but not "Signal 1-2"."""
    tail = split.tail[0]
    if split.at == "scale" or tail.startswith("0"):
        return False
    if split.head == "0":  # "gate code 0412"
        return is_address(following)
    if len(tail) >= 3:  # no code has so many digits
        return True
    if split.at == "place" or not following or following[0].after_pause:
        return False
    is_noun = split.at == "group" and following[0].text not in words_of(*_GRAMMAR)
    return is_noun or is_counted(following) or is_address(following)


def tail_stands_alone(split: Split, preceding: Sequence[Word]) -> bool:
    """Whether the head has a job of its own: "Engine 7-10-33", or the 5 of "5000 feet"."""
    if split.at == "scale" or (split.at == "place" and split.head.endswith("000")):
        return True
    return split.at == "group" and bool(preceding) and preceding[-1].text not in words_of(*_GRAMMAR)


def is_other_number(text: str, span: Span) -> bool:
    """Whether a code that is only a number, such as "10-33", is here a house or a time."""
    said = split_words(text[slice(*span)])
    if not all(word.is_number for word in said):
        return False
    words, written = split_words(text), text[slice(*span)]
    before = [word.text for word in words if word.end <= span[0]][-2:]
    following = [word for word in words if word.start >= span[1]]
    is_written_as_code = bool(re.search(r"\d[- ]\d", written))
    names_it = (words_of("numbered") | {"time", "at"}) - {"code", "signal", "priority"}
    if ":" in written:  # "on scene 10:33"
        names_it |= words_of("status") - {"code"}
    elif not is_written_as_code:  # "Engine 1033"
        names_it |= {kind.lower() for kind in call_sign_words().kinds}
    runs_on = any(word.start == span[0] and not word.after_pause for word in words)
    if before and runs_on and (before[-1] in names_it or before == ["time", "is"]):
        return True
    if not following or following[0].after_pause:
        return False
    is_measured = following[0].text in words_of("measure") | {"am", "pm"}
    return is_measured or (is_address(following) and not is_written_as_code)


def is_counted(following: Sequence[Word]) -> bool:
    """Whether a number before these words is a quantity."""
    return bool(following) and following[0].text in words_of("measure", "counted")


def is_address(following: Sequence[Word]) -> bool:
    """Whether a number before these words is that of a house or a road."""
    for position, word in enumerate(following[: _LONGEST_STREET_NAME_WORDS + 1]):
        if word.after_pause or word.text in words_of(*_GRAMMAR) or word.text == "en":
            return False
        if word.text in words_of("street") or (not position and word.text in words_of("compass")):
            return True
        if word.text.isdigit():
            return False
    return False
