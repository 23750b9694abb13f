"""How a word is said: from the CMU dictionary, or else by analogy with the words in it."""

import lzma
import re
from collections import Counter
from collections.abc import Collection, Iterator
from functools import cache, lru_cache
from itertools import islice
from pathlib import Path

from spotter.speech.phones.alphabet import VOWELS, from_arpabet, merged

# Three lines of one length: the words, then each letter's first and second sound, or a space.
LEXICON_FILE = Path(__file__).with_name("lexicon.txt.xz")
EDGE = "#"  # around each word
_LONGEST_CONTEXT = 8  # letters
_ENOUGH_EXAMPLES = 40
# The other letters are in the lexicon as words.
_LETTER_NAMES = {"a": "EY", "q": "K Y UW", "w": "D AH B AH L Y UW", "x": "EH K S"}


class Lexicon:
    def __init__(self, letters: str, first_sounds: str, second_sounds: str) -> None:
        self._letters = letters
        self._sounds = (first_sounds, second_sounds)
        # The letters of a word ask for the same runs, and each costs a pass over the lexicon.
        self._examples = lru_cache(1024)(lambda run: [*islice(self._places(run), _ENOUGH_EXAMPLES)])

    def listed(self, word: str) -> list[str]:
        """The usual pronunciation first."""
        places = self._places(f"{EDGE}{word}{EDGE}")
        return list(dict.fromkeys(self._said(at + 1, len(word)) for at in places))

    def usual(self, words: Collection[str]) -> dict[str, str]:
        """The usual pronunciation of each of many words, where it is listed."""
        entries = [each for each in re.finditer(f"[^{EDGE}]+", self._letters) if each[0] in words]
        return {each[0]: self._said(each.start(), len(each[0])) for each in reversed(entries)}

    def guessed(self, word: str) -> str:
        """Each letter as it is said in the words that share the most letters around it."""
        edged = f"{EDGE}{word}{EDGE}"
        votes = [self._by_analogy(edged, at) for at in range(1, len(word) + 1)]
        chosen = [max(each, key=each.__getitem__, default="") for each in votes]
        if not {*"".join(chosen)} & {*VOWELS}:  # every word has one
            voiced = [
                (n, at, s) for at, v in enumerate(votes) for s, n in v.items() if {*s} & {*VOWELS}
            ]
            _, at, chosen[at] = max(voiced, default=(0, 0, chosen[0]))
        return "".join(chosen)

    def _by_analogy(self, edged: str, at: int) -> Counter[str]:
        votes: Counter[str] = Counter()
        for length in range(min(len(edged), _LONGEST_CONTEXT), 0, -1):
            for start in range(max(at - length + 1, 0), min(at, len(edged) - length) + 1):
                places = self._examples(edged[start : start + length])
                found = [self._said(place + at - start, 1) for place in places]
                before, after = at - start, start + length - 1 - at
                for sounds, count in Counter(found).items():
                    votes[sounds] += 100 * (1 + before) * (1 + after) * count // len(found)
            if votes.total() >= 100 * 2 * length:  # two contexts' worth, or one on both sides
                break
        return votes

    def _places(self, letters: str) -> Iterator[int]:
        at = -1
        while (at := self._letters.find(letters, at + 1)) >= 0:
            yield at

    def _said(self, at: int, count: int) -> str:
        pairs = zip(*(line[at : at + count] for line in self._sounds), strict=True)
        return "".join(map("".join, pairs)).replace(" ", "")


@cache
def _lexicon() -> Lexicon:
    return Lexicon(*lzma.decompress(LEXICON_FILE.read_bytes()).decode("ascii").split("\n"))


@lru_cache(maxsize=16384)
def pronunciations(word: str) -> tuple[str, ...]:
    """Of a word in small letters. There are none for one in another alphabet."""
    word = "".join(letter for letter in word if "a" <= letter <= "z")
    if not word:
        return ()
    found = _lexicon().listed(word)
    if not found and not {*word} & {*"aeiouy"}:
        return (spelt_out(word),)
    return tuple(dict.fromkeys(map(merged, found or [_lexicon().guessed(word)])))


def usual_pronunciations(words: Collection[str]) -> dict[str, str]:
    return {word: merged(sounds) for word, sounds in _lexicon().usual(words).items()}


@lru_cache(maxsize=16384)
def is_listed(word: str) -> bool:
    return bool(_lexicon().listed(word))


def spelt_out(letters: str) -> str:
    return "".join(
        from_arpabet(_LETTER_NAMES.get(each, "")) or _lexicon().listed(each)[0] for each in letters
    )
