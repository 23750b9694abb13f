"""A transmission's words, as they are searched for the parties that it names."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

from spotter.settings.word_lists import words_of
from spotter.spotting.units.call_signs import CallSigns
from spotter.text.words import Span, Word, split_words

CODEWORD = "<codeword>"

Kind = Literal["unit", "dispatch", "command", "everyone"]
# "Engine 7", "Unit 4", "LF3", "21 Truck", "104", "Wildcat 3", "Medicaid" for Medic 8, "Interior".
Shape = Literal[
    "plain", "everyday", "letters", "reversed", "number", "unlisted", "guess", "assignment"
]
_AFTER_A_NAME = (
    "first_person",
    "auxiliary",
    "requesting",
    "reporting",
    "acknowledgement",
    "status",
)
_WORDS_AHEAD = 6  # more than an address has


@dataclass(frozen=True, slots=True)
class Mention:
    kind: Kind
    name: str  # empty for a unit whose number could be read two ways
    first: int  # word positions
    stop: int
    shape: Shape = "plain"
    is_doubtful: bool = False  # a recogniser more often writes this for another call sign
    seat_words: int = 0  # how many of its last words name one member of the crew


class WordRow:
    """Each codeword is the one word CODEWORD, and fillers are left out."""

    def __init__(self, text: str, codewords: Sequence[Span], call_signs: CallSigns) -> None:
        # Codewords are blanked out first, so that the 1 of "Signal 1-400" joins no other number.
        blanked = list(text)
        for start, end in codewords:
            blanked[start:end] = "x" * (end - start)
        covered = {at for span in codewords for at in range(*span)}
        self.words = tuple(
            word
            if covered.isdisjoint(range(word.start, word.end))
            else replace(word, text=CODEWORD)
            for word in split_words("".join(blanked))
            if word.text not in words_of("filler")
        )
        self.text, self.signs, self.lists = text, call_signs, call_signs.words
        self.free = [True] * len(self.words)  # not yet part of a mention

    def at(self, position: int) -> str:
        return self.words[position].text if 0 <= position < len(self.words) else ""

    def key(self, first: int, stop: int) -> str:
        return "".join(word.text for word in self.words[first:stop])

    def written(self, first: int, stop: int) -> str:
        return self.text[self.words[first].start : self.words[stop - 1].end]

    def run_on(self, position: int) -> Sequence[Word]:
        """The words from here on, unless a pause parts them from the one before."""
        following = self.words[position : position + _WORDS_AHEAD]
        return () if following and following[0].after_pause else following

    def is_glued(self, position: int) -> bool:
        """Whether this word is written as one with the word before, as in "8B" or "8-B"."""
        pair = self.words[position - 1 : position + 1]
        return len(pair) == 2 and self.text[pair[0].end : pair[1].start] in ("", "-")

    def could_close(self, stop: int, is_everyday: bool = False) -> bool:
        """Whether a name could end before this word. An everyday word needs a clearer end."""
        following = self.at(stop)
        if not self.run_on(stop) or following in (CODEWORD, "to", "from", "calling"):
            return True
        is_party = following in self.signs.centres or following == "command"
        is_clause = following in words_of(*_AFTER_A_NAME) or following in ("for", "and")
        return is_party or following in ("im", "were") or (is_clause and not is_everyday)

    def is_everyday(self, position: int) -> bool:
        """A word with no capital may be a name or not, but one with a capital is."""
        return self.words[position].after_pause or self.written(position, position + 1).islower()

    def could_open(self, first: int) -> bool:
        """Whether a name that nothing else vouches for could begin here."""
        return (
            self.words[first].after_pause
            or not self.free[first - 1]
            or self.at(first - 1) in (CODEWORD, "is", "to", "from", "for", "show")
            or self.at(first - 1) in words_of("acknowledgement")
        )
