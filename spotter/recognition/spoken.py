"""The ways that written words can be said on the radio."""

import re
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import islice, product

from spotter.core.hearing import Pronunciations
from spotter.settings.pronunciations import is_arpabet
from spotter.speech.phones.alphabet import from_arpabet, merged
from spotter.speech.phones.lexicon import pronunciations, spelt_out
from spotter.speech.phones.paths import Wording
from spotter.text.words import Word, plain, spell, split_words

_MOST_WAYS = 12  # for one word
_LONGEST_INITIALS = 4
_LONGEST_NUMBER = 6  # digits; anything longer is read out one by one
_ORDINALS = {"one": "first", "two": "second", "three": "third", "five": "fifth"} | {
    "eight": "eighth",
    "nine": "ninth",
    "twelve": "twelfth",
}


@lru_cache(maxsize=8192)
def wording_of(text: str, own: Pronunciations = ()) -> Wording:
    """One entry for each of `split_words`, empty for a word in another alphabet."""
    given = {plain(word): ways for word, ways in own}
    return tuple(_ways(text, word, given) for word in split_words(text))


def can_be_sounded(wording: Wording) -> bool:
    return bool(wording) and all(wording)


def _ways(text: str, word: Word, given: Mapping[str, Sequence[str]]) -> tuple[str, ...]:
    """A site's own ways come on top of the usual ones, since not every crew will use them."""
    ways = [sounds for way in given.get(word.text, ()) for sounds in _as_given(way)]
    written = text[word.start : word.end]
    if word.is_number and word.text.isascii():
        readings = [*_readings(word.text)]
        if re.fullmatch(r"[0-9]+(-[0-9]+)+", written):  # "Medic 11-2" is "eleven two"
            readings.append([name for part in written.split("-") for name in _in_pairs(part)])
        ways += ["".join(pronunciations(w)[0] for w in each) for each in readings]
    else:
        ways += pronunciations(word.text)
        if written.isupper() and word.text.isascii() and len(word.text) <= _LONGEST_INITIALS:
            ways.append(spelt_out(word.text))
    return tuple(islice(dict.fromkeys(ways), _MOST_WAYS))


def _as_given(way: str) -> Iterator[str]:
    if is_arpabet(way):
        yield merged(from_arpabet(way))
    else:
        # Someone who spells out "tah" means the vowel of "taw", not the weak one of "Sarah".
        wording = wording_of(way.replace("ah", "aw"))
        yield from map("".join, islice(product(*wording), _MOST_WAYS))


def _readings(number: str) -> Iterator[list[str]]:
    """104 is "one oh four", "one zero four", "one hundred four" and so on."""
    digits = number.rstrip("stndrh")
    names = [spell(digit) if digit != "0" else "zero" for digit in digits]
    if digits != number:
        *start, last = _in_pairs(digits)
        yield [*start, _ORDINALS.get(last, last.replace("ty", "tie") + "th")]
        return
    yield names
    yield [{"zero": "oh"}.get(name, name) for name in names]
    yield [{"nine": "niner"}.get(name, name) for name in names]
    if digits[0] != "0" and len(digits) <= _LONGEST_NUMBER:
        yield _in_pairs(digits)
        yield _in_full(int(digits), [])
        yield _in_full(int(digits), ["and"])
        if len(digits) > 4 and digits.endswith("000"):  # "one three thousand"
            yield [*names[:-3], "thousand"]


def _in_pairs(digits: str) -> list[str]:
    if len(digits) <= 2:
        return ["oh"] * (len(digits) == 2 and digits[0] == "0") + _in_full(int(digits), [])
    return _in_pairs(digits[:-2]) + (["hundred"] if digits[-2:] == "00" else _in_pairs(digits[-2:]))


def _in_full(number: int, joint: list[str]) -> list[str]:
    for size, name in ((1000, "thousand"), (100, "hundred")):
        if number >= size:
            count, rest = divmod(number, size)
            after = [*joint * (rest < 100), *_in_full(rest, joint)] if rest else []
            return [*_in_full(count, joint), name, *after]
    if number > 20 and number % 10:
        return [spell(str(number - number % 10)), spell(str(number % 10))]
    return [spell(str(number)) if number else "zero"]
