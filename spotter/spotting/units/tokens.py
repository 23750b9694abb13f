"""A transmission as a row of tokens, in which each party and each codeword is one token."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from spotter.settings.word_lists import words_of
from spotter.spotting.units.call_signs import CallSigns
from spotter.spotting.units.mentions import CODEWORD, Mention, find_mentions
from spotter.spotting.uses import Span
from spotter.text.words import Word, split_words


@dataclass(frozen=True, slots=True)
class Token:
    text: str  # a word, CODEWORD, or a party's kind in angle brackets
    span: Span
    after_pause: bool
    party: Mention | None = None
    words: tuple[str, ...] = ()  # of a party, as they were transcribed


def tokenise(text: str, codewords: Sequence[Span], call_signs: CallSigns) -> list[Token]:
    words = words_around(text, codewords)
    starts = {mention.first: mention for mention in find_mentions(text, words, call_signs)}
    tokens = []
    position = 0
    while position < len(words):
        party = starts.get(position)
        run = words[position : party.stop if party else position + 1]
        position += len(run)
        if party:
            said = tuple(word.text for word in run if word.text != CODEWORD)
            span = run[0].start, run[-1].end
            tokens.append(Token(f"<{party.kind}>", span, run[0].after_pause, party, said))
            run = [word for word in run if word.text == CODEWORD]  # "Engine Utah 7"
        tokens += [Token(word.text, (word.start, word.end), word.after_pause) for word in run]
    return tokens


def words_around(text: str, codewords: Sequence[Span]) -> list[Word]:
    """Codewords are blanked out first, so that the 1 of "Signal 1-400" joins no other number."""
    blanked = list(text)
    for start, end in codewords:
        blanked[start:end] = "x" * (end - start)
    return [
        replace(word, text=CODEWORD)
        if any(start < word.end and word.start < end for start, end in codewords)
        else word
        for word in split_words("".join(blanked))
        if word.text not in words_of("filler")
    ]


def roster_spelling(alias: str, call_signs: CallSigns) -> str:
    """Of a name from elsewhere, such as a recorder's name for a radio."""
    parties = [token.party for token in tokenise(alias, (), call_signs) if token.party]
    names = [each.name for each in parties if each.kind == "unit" and each.shape != "guess"]
    return names[0] if len(names) == 1 and call_signs.on_roster(names[0]) else alias
