"""A transmission as a row of tokens, in which each party and each codeword is one token."""

from collections.abc import Sequence
from dataclasses import dataclass

from spotter.spotting.units.call_signs import CallSigns
from spotter.spotting.units.mentions import find_mentions
from spotter.spotting.units.word_row import CODEWORD, Mention
from spotter.text.words import Span


@dataclass(frozen=True, slots=True)
class Token:
    text: str  # a word, CODEWORD, or a party's kind in angle brackets
    span: Span
    after_pause: bool
    party: Mention | None = None
    words: tuple[str, ...] = ()  # of a party, as they were transcribed; like `span`, with no seat


def tokenise(text: str, codewords: Sequence[Span], call_signs: CallSigns) -> list[Token]:
    words, mentions = find_mentions(text, tuple(codewords), call_signs)
    starts = {mention.first: mention for mention in mentions}
    tokens = []
    position = 0
    while position < len(words):
        party = starts.get(position)
        run = words[position : party.stop if party else position + 1]
        position += len(run)
        if party:
            call_sign = run[: len(run) - party.seat_words]
            said = tuple(word.text for word in call_sign if word.text != CODEWORD)
            span = run[0].start, call_sign[-1].end
            tokens.append(Token(f"<{party.kind}>", span, run[0].after_pause, party, said))
            run = tuple(word for word in run if word.text == CODEWORD)  # "Engine Utah 7"
        tokens += [Token(word.text, (word.start, word.end), word.after_pause) for word in run]
    return tokens


def roster_spelling(alias: str, call_signs: CallSigns) -> str:
    """Of a name from elsewhere, such as a recorder's name for a radio."""
    parties = [token.party for token in tokenise(alias, (), call_signs) if token.party]
    names = [each.name for each in parties if each.kind == "unit" and each.shape != "guess"]
    return names[0] if len(names) == 1 and call_signs.on_roster(names[0]) else alias
