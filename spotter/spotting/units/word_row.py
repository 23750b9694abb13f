"""A transmission's words, as they are searched for the parties that it names."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

from spotter.settings.word_lists import words_of
from spotter.spotting.units.call_signs import CallSigns
from spotter.text.words import Span, Word, split_words

CODEWORD = "<codeword>"

Kind = Literal["unit", "dispatch", "command", "everyone"]
# "Engine 7", "Unit 4", "LF3", "21 Truck", "104", "Wildcat 3", and "Medicaid" for Medic 8.
Shape = Literal["plain", "everyday", "letters", "reversed", "number", "unlisted", "guess"]


@dataclass(frozen=True, slots=True)
class Mention:
    kind: Kind
    name: str  # empty for a unit whose number could be read two ways
    first: int  # word positions
    stop: int
    shape: Shape = "plain"
    is_doubtful: bool = False  # a recogniser more often writes this for another call sign


class WordRow:
    """Each codeword is the one word CODEWORD, and fillers are left out."""

    def __init__(self, text: str, codewords: Sequence[Span], call_signs: CallSigns) -> None:
        # Codewords are blanked out first, so that the 1 of "Signal 1-400" joins no other number.
        blanked = list(text)
        for start, end in codewords:
            blanked[start:end] = "x" * (end - start)
        self.words = tuple(
            replace(word, text=CODEWORD)
            if any(start < word.end and word.start < end for start, end in codewords)
            else word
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
        following = self.words[position:]
        return () if following and following[0].after_pause else following

    def could_open(self, first: int) -> bool:
        """Whether a name that nothing else vouches for could begin here."""
        return (
            self.words[first].after_pause
            or not self.free[first - 1]
            or self.at(first - 1) in (CODEWORD, "is", "to", "from", "for", "show")
            or self.at(first - 1) in words_of("acknowledgement")
        )
