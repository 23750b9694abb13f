"""What the tagger is shown of each token. Call signs and numbers are shown by shape alone."""

from collections.abc import Iterator, Sequence
from functools import lru_cache

from spotter.settings.word_lists import call_sign_words, word_classes
from spotter.spotting.units.tokens import Token
from spotter.spotting.uses import Use

OFFICER = "party:officer"
PAUSE = "after:pause"
QUESTION = "before:question"
WORD = "word:"


def features_of(text: str, tokens: Sequence[Token], uses: Sequence[Use]) -> list[list[str]]:
    rows: list[list[str]] = []
    named: set[str] = set()
    codeword_at = {use.span[0]: use.codeword for use in uses}
    for token in tokens:
        if codeword := None if token.party else codeword_at.get(token.span[0]):
            row = ["codeword", f"kind:{codeword.kind or 'covert'}", f"codeword:{codeword.id}"]
        elif token.party:
            row = [*_of_party(token), *["party:again"] * (token.party.name in named)]
            named.add(token.party.name)
        else:
            row = [*_of_word(token.text)]
        row += [PAUSE] * (token.after_pause and bool(rows))
        row += [QUESTION] * text.startswith("?", token.span[1])
        rows.append(row)
    return rows


def without_pauses(rows: Sequence[Sequence[str]]) -> list[list[str]]:
    return [[name for name in row if name != PAUSE] for row in rows]


def _of_party(token: Token) -> Iterator[str]:
    party = token.party
    assert party
    yield f"party:{party.kind}"
    if party.kind != "unit":
        yield from _of_word(token.words[0])  # "county" and "radio" are ordinary words too
        return
    yield f"shape:{party.shape}"
    if party.shape in ("number", "unlisted", "everyday", "assignment"):
        yield from _of_word(token.words[0])
    if party.name.startswith(call_sign_words().officers):
        yield OFFICER


@lru_cache(maxsize=8192)
def _of_word(word: str) -> tuple[str, ...]:
    if word[0].isdigit():
        shape = f"digits:{min(len(word), 5)}" if word.isdigit() else "digits:ordinal"
        return "number", shape, *([f"number:{word}"] if word in ("1", "4", "104", "911") else [])
    classes = (f"class:{name}" for name, words in word_classes().items() if word in words)
    return WORD + word, *classes
