"""How a site says its own words."""

import re
from typing import Annotated

from pydantic import AfterValidator, BeforeValidator, Field

MAX_PRONUNCIATIONS = 1000
MAX_WAYS = 5  # to say one word
ARPABET = (  # noqa: SIM905
    "AA AE AH AO AW AY B CH D DH EH ER EY F G HH IH IY JH K L M N NG OW OY P R S SH T TH UH UW "
    "V W Y Z ZH"
).split()
_SOUND = re.compile(r"([A-Z]+)[012]?")


def is_arpabet(way: str) -> bool:
    found = [_SOUND.fullmatch(name) for name in way.split()]
    return all(each and each[1] in ARPABET for each in found)


def _one_word(word: str) -> str:
    if not re.fullmatch(r"[^\W\d_]+(['\u2019][^\W\d_]+)*|\d+", word.strip()) or len(word) > 60:
        raise ValueError("give a pronunciation for one word at a time")
    return word.strip()


def _sayable(way: str) -> str:
    if way.isupper() and len(way.split()) > 1 and not is_arpabet(way):
        raise ValueError(
            f'"{way}" is not made of these sounds: {" ".join(ARPABET)}. '
            'Or spell it as it sounds, in small letters: "faw keer"'
        )
    if not re.search("[A-Za-z]", way) or len(way) > 100:
        raise ValueError('spell it as it sounds, such as "faw keer", in 100 letters at most')
    return way


PronouncedWord = Annotated[str, AfterValidator(_one_word)]
WaysToSay = Annotated[
    tuple[Annotated[str, AfterValidator(_sayable)], ...],
    BeforeValidator(lambda given: (given,) if isinstance(given, str) else given),
    Field(min_length=1, max_length=MAX_WAYS),
]
