"""A rough pronunciation from English spelling, and how alike two are over a radio.

Vowels are kept, unlike in Soundex or Metaphone: they are what survives a bad channel.
"""

import re
from collections.abc import Iterable
from functools import lru_cache

from rapidfuzz import fuzz

from spotter.text.words import Word, spell

# In order. Capitals are finished sounds: A E I O U as in day, see, eye, go, too; S sh; T th.
_SPELLING_RULES = [
    (re.compile(pattern), sound)
    for pattern, sound in (
        (r"^one$|^won$", "wan"),
        (r"^(two|too?)$", "tU"),
        (r"^(four|fore?)$", "for"),
        (r"^kn|^gn|gn$", "n"),
        (r"^wr", "r"),
        (r"^wh", "w"),
        (r"eigh|ai(?!r)|ay|(?<=th)ey", "A"),
        (r"igh|ie$|^i$|(?<=^[^aeiou])y$", "I"),
        (r"gh(?=t|$)", ""),
        (r"^(you|ewe?|eu|u(?=[^aeioun][aeiou]|ni|$))", "yU"),
        (r"[ts]ion", "San"),
        (r"t?ch|sh", "S"),
        (r"ph", "f"),
        (r"th", "T"),
        (r"qu", "kw"),
        (r"x", "ks"),
        (r"s?c(?=[eiy])", "s"),
        (r"ck?|q", "k"),
        (r"d?g(?=[eiy])", "j"),
        (r"oo|ew|ue$|ui", "U"),
        (r"oa|ow$|oe$|oh?$|o(?=ld)", "O"),
        (r"ee|ea|ie|ey$|(?<=[^aeiouAEIOU])[yi]$", "E"),
        (r"al(?=k)|a[uwh]", "a"),
        (r"a(?=[^aeiour]e[sd]?$)", "A"),
        (r"i(?=[^aeiouv]e[sd]?$)", "I"),
        (r"o(?=[^aeiour]e[sd]?$)", "O"),
        (r"u(?=[^aeiou][aeiou])", "U"),
        (r"(?<=[^aeiouAEIOU])le$", "al"),
        (r"(?<=..[^aeiou])e$|(?<=..[^aeioutd])e(?=d$)", ""),
        (r"[eiu]r(?![aeiou])", "ar"),
        (r"[ou]", "a"),
        (r"z", "s"),
        (r"(.)\1+", r"\1"),
    )
]
# Sounds that a narrow, noisy channel blurs into one another.
_BLURRED = str.maketrans("bdgpkvTSjmwAEIOUey", "tttttffssnliiaauii")


@lru_cache(maxsize=65536)
def sound_of(word: str) -> str:
    sound = spell(word)
    for pattern, replacement in _SPELLING_RULES:
        sound = pattern.sub(replacement, sound)
    return sound


def sound_of_words(words: Iterable[Word]) -> str:
    return "".join(sound_of(word.text) for word in words)


@lru_cache(maxsize=65536)
def blurred(sound: str) -> str:
    """The same for two sounds that a radio makes alike."""
    return sound.translate(_BLURRED)


def sound_likeness(first: str, second: str) -> float:
    """0 to 1. A blurred sound earns half of what the right one does."""
    return (fuzz.ratio(first, second) + fuzz.ratio(blurred(first), blurred(second))) / 200
