"""Reads a search as a dispatcher means it: "M11" is Medic 11, and "signal one" is Signal 1."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import TypeVar

from spotter.core.errors import RefusedError
from spotter.core.sanitise import printable
from spotter.settings.word_lists import call_sign_words
from spotter.text.words import split_words

MAX_PAGE = 500
MAX_SEARCH_CHARACTERS = 200
_SHORTENED_TO = (3, 4)  # letters, as in "Eng 7" and "Batt 1"

Way = tuple[str, ...]  # phrases that must all be there, in any order
Term = list[Way]  # any one will do
Found = TypeVar("Found")
Page = tuple[list[Found], str | None]  # newest first, and the cursor for the next page


@dataclass(frozen=True, slots=True)
class Search:
    """Filters for history; all that are given must fit."""

    text: str = ""  # words, in any order, in what was said or the unit; "quotes" for a phrase
    channel: str | None = None
    unit: str | None = None
    from_s: float | None = None  # Unix time
    to_s: float | None = None
    codeword: str | None = None  # this and the next two apply to incidents only
    state: str | None = None
    outcome: str | None = None
    before: str | None = None  # the previous page's `next`
    limit: int = 50


def pages(find: Callable[[Search], Page[Found]], search: Search) -> Iterator[list[Found]]:
    """Each is read when it is asked for. There is at least one."""
    cursor = search.before
    while True:
        found, cursor = find(replace(search, before=cursor, limit=MAX_PAGE))
        yield found
        if cursor is None:
            return


def terms_of(text: str) -> list[Term]:
    """All must fit. Nothing is left in them that a query would take as syntax."""
    if len(text) > MAX_SEARCH_CHARACTERS:
        raise RefusedError(f"A search can have {MAX_SEARCH_CHARACTERS} characters at most.")
    text = printable(re.sub("[\u201c\u201d]", '"', text))
    terms = []
    for quoted, loose in re.findall(r'"([^"]*)"|([^"]+)', text):
        pieces = [piece.strip(" ,.;:!?") for piece in ([quoted] if quoted else _pieces(loose))]
        pieces = [piece for piece in pieces if any(c.isalnum() for c in piece)]
        while pieces:
            # The two halves of a call sign stay together, so that it can be abbreviated.
            size = 2 if len(pieces) > 1 and _is_call_sign(*pieces[:2]) else 1
            taken, pieces = tuple(pieces[:size]), pieces[size:]
            plain = tuple(plain_words(piece) or piece for piece in taken)
            others = [(name,) for name in other_names(" ".join(taken))]
            terms.append(list(dict.fromkeys([taken, plain, *others])))
    return terms


def plain_words(text: str) -> str:
    """In lower case with no punctuation, and with each number in digits and apart."""
    return " ".join(word.text for word in split_words(text))


def also_stored(text: str) -> str:
    """Its plain words, if they add any: "Signal one" is then found by "signal 1"."""
    plain = plain_words(text)
    return plain if set(plain.split()) - set(re.findall(r"\w+", text.casefold())) else ""


def other_names(unit: str) -> list[str]:
    """What else a call sign may be written as, in plain words."""
    kind, _, number = plain_words(unit).rpartition(" ")
    kinds = _other_kinds().get(kind, ()) if number.isdigit() else ()
    return [f"{other}{gap}{number}" for other in kinds for gap in (" ", "")]


def fits(terms: list[Term], text: str) -> bool:
    """For stored words, in lower case. Part of a word is enough, but never part of a number."""
    return all(any(all(_pattern(p).search(text) for p in way) for way in term) for term in terms)


def _pattern(phrase: str) -> re.Pattern[str]:
    is_numbered = phrase[-1].isdigit() and len(phrase.rpartition(" ")[2]) < 6  # an id is longer
    escaped = re.escape(phrase.casefold())
    return re.compile(rf"(?<!\w){escaped}(?!\w)" if is_numbered else escaped)


def _pieces(text: str) -> Iterator[str]:
    """Split at spaces, but not within a number such as "one oh four"."""
    within = {at for word in split_words(text) for at in range(word.start, word.end)}
    cuts = [at for at, character in enumerate(text) if character == " " and at not in within]
    for start, end in zip([0, *cuts], [*cuts, len(text)], strict=True):
        yield text[start:end]


def _is_call_sign(kind: str, number: str) -> bool:
    return plain_words(number).isdigit() and plain_words(kind) in _other_kinds()


@cache
def _other_kinds() -> dict[str, list[str]]:
    """From each kind of unit to its abbreviations, and back."""
    words = call_sign_words()
    others: dict[str, list[str]] = {}
    for kind in map(plain_words, (*words.common_kinds, *words.other_kinds)):
        initials = "".join(word[0] for word in kind.split())
        shortened = [] if " " in kind else [kind[:size] for size in _SHORTENED_TO]
        for short in dict.fromkeys([initials, *shortened]):
            if short != kind:
                others.setdefault(kind, []).append(short)
                others.setdefault(short, []).append(kind)
    return others
