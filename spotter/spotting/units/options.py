"""Where a transcript's call sign is, and which units it could be a mishearing of."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

from spotter.spotting.units.call_signs import CallSigns
from spotter.spotting.units.reading import Reading
from spotter.spotting.units.tokens import Token, tokenise
from spotter.text.words import Span, Word, plain, split_words

# Rough guesses at how common a call sign is. They only tip the scale between close rivals.
_SHARE_ON_ROSTER = 0.9  # the rest are visitors
_SHARE_OUT = 0.5  # of the calls, on top, that come from units that are out
_SHARE_BY_DIGITS = {1: 0.25, 2: 0.4, 3: 0.25, 4: 0.1}
_SHARE_OF_COMMON_KIND = 0.12
_SHARE_OF_OTHER_KIND = 0.02
_ODDS_OF_AS_HEARD = 7.0
_REST_OF_NUMBER = re.compile(r"(?<=[2-9]) to [1-9]\b")  # "forty-five" is written "4 to 5"
_MOST_ON_ROSTER = 200


@dataclass(frozen=True, slots=True)
class Doubt:
    """A transcript's call sign, and the units that it may really be."""

    text: str
    span: Span  # the characters of `text` that are in doubt
    options: tuple[tuple[str, float], ...]  # each with its log-probability before listening
    next_party_at: int | None = None  # where a name follows, so that a "to" may have been lost


def doubt_about(
    text: str, reading: Reading, codewords: Sequence[Span], signs: CallSigns
) -> Doubt | None:
    """None if nothing in the text looks like the crew's call sign."""
    tokens = tokenise(text, codewords, signs)
    span = next(_places(tokens, reading, signs), None)
    if span is None or any(start < span[1] and span[0] < end for start, end in codewords):
        return None
    named = next((t.party.name for t in tokens if t.party and t.span == span), "")
    if rest := _REST_OF_NUMBER.match(text, span[1]):
        span, named = (span[0], rest.end()), ""
    visitors = 1 - _SHARE_ON_ROSTER * signs.has_roster
    priors = {
        signs.name(kind, number): visitors * share
        for kind, number in _near(named or text[slice(*span)], text[span[1] :], signs)
        if (share := _share(kind, number, signs))
    }
    for unit in signs.likeliest_units([text], _MOST_ON_ROSTER):
        priors[unit] = _SHARE_ON_ROSTER / signs.roster_size
    for unit in signs.units_out:
        priors[unit] = priors.get(unit, 0.0) + _SHARE_OUT / len(signs.units_out)
    if named in priors and sorted(plain(named)) == sorted(plain(text[slice(*span)])):  # "21 Truck"
        priors[text[slice(*span)]] = priors[named] * _ODDS_OF_AS_HEARD
    options = tuple((unit, round(math.log(prior), 2)) for unit, prior in priors.items())
    following = [each for each in tokens if each.span[0] >= span[1]][:2]
    return Doubt(text, span, options, next((e.span[0] for e in following if e.party), None))


def _places(tokens: Sequence[Token], reading: Reading, signs: CallSigns) -> Iterator[Span]:
    """The likeliest first: the crew, then a kind that has lost its number, then the reverse."""
    for party in filter(None, (reading.crew, *reading.unclear)):
        for before, token in zip([None, *tokens], tokens, strict=False):
            if token.party and token.words == party.words:
                # In "Engine 42, Medic 3" it is the first that may hide a "to".
                yield before.span if before and before.text == "<unit>" else token.span
    for token, following in pairwise(tokens):
        if token.text in signs.kinds and following.text.isalnum():
            yield token.span[0], following.span[1]
    for token, following in pairwise(tokens):
        if token.text.isalpha() and following.text[0].isdigit():
            yield token.span[0], following.span[1]
    yield from (each.span for each in tokens if each.text == "<unit>")


def _near(heard: str, after: str, signs: CallSigns) -> Iterator[tuple[str, str]]:
    """Kinds and numbers: the same kind with another number, or the same number of another kind."""
    words = split_words(heard)
    digits = _digits(words)
    letters = "".join(word.text for word in words if not word.is_number)
    kind = signs.kinds.get(letters) or signs.kinds.get(words[0].text)
    if kind:
        numbers = [*map(str, range(1, 100)), *re.findall(r"\d+-\d+", heard), *_edits(digits)]
        numbers += _edits(digits + _digits(split_words(after)[:2]))
        yield from ((kind, number) for number in dict.fromkeys(numbers))
    for other in signs.kinds.values():
        if not kind or other in signs.words.common_kinds or other.endswith(f" {kind}"):
            yield other, digits


def _digits(words: Sequence[Word]) -> str:
    return "".join(word.text for word in words if word.text.isdigit())


def _edits(digits: str) -> Iterator[str]:
    """With one digit changed, lost or added."""
    for at in range(len(digits) + 1):
        for digit in ("", *"0123456789"):
            yield digits[:at] + digit + digits[at + 1 :]
            yield digits[:at] + digit + digits[at:]


def _share(kind: str, number: str, signs: CallSigns) -> float:
    """Of all call signs, the share that are this one."""
    count = len(number.replace("-", ""))
    if count not in _SHARE_BY_DIGITS or number.startswith("0"):
        return 0.0
    of_kind = _SHARE_OF_COMMON_KIND if kind in signs.words.common_kinds else _SHARE_OF_OTHER_KIND
    return of_kind * _SHARE_BY_DIGITS[count] / (9 * 10.0 ** (count - 1))
