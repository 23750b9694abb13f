"""Reads a search as a dispatcher means it: "M11" is Medic 11, and "signal one" is Signal 1."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import TypeVar

from spotter.core.errors import RefusedError
from spotter.core.sanitise import printable
from spotter.incidents.viewer import EVERYONE, Viewer
from spotter.text.units import other_kinds, other_names, plain_words
from spotter.text.words import split_words

MAX_PAGE = 500
MAX_SEARCH_CHARACTERS = 200

Term = list[str]  # phrases, of which any one will do
Found = TypeVar("Found")
Page = tuple[list[Found], str | None]  # newest first, and the cursor for the next page


@dataclass(frozen=True, slots=True)
class Search:
    """Filters for history; all that are given must fit."""

    text: str = ""  # words, in any order, in what was said or the unit; "quotes" for a phrase
    channel: str | None = None  # its name, or a part of it
    unit: str | None = None
    from_s: float | None = None  # Unix time
    to_s: float | None = None
    codeword: str | None = None  # this and the next two apply to incidents only
    state: str | None = None
    outcome: str | None = None
    before: str | None = None  # the previous page's `next`
    limit: int = 50
    viewer: Viewer = EVERYONE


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
            # The two halves of a call sign stay together, or "Engine 3" would find any 3.
            size = 2 if len(pieces) > 1 and _is_call_sign(*pieces[:2]) else 1
            taken, pieces = " ".join(pieces[:size]), pieces[size:]
            terms.append(spellings(taken))
    return terms


def spellings(phrase: str) -> Term:
    return list(dict.fromkeys([phrase, plain_words(phrase) or phrase, *other_names(phrase)]))


def also_stored(text: str) -> str:
    """Its plain words, if they add any: "Signal one" is then found by "signal 1"."""
    plain = plain_words(text)
    return plain if set(plain.split()) - set(re.findall(r"\w+", text.casefold())) else ""


def fits(terms: list[Term], text: str) -> bool:
    """For stored words, in lower case. Part of a word is enough, but never part of a number."""
    return all(any(_pattern(phrase).search(text) for phrase in term) for term in terms)


def _pattern(phrase: str) -> re.Pattern[str]:
    is_numbered = phrase[-1].isdigit() and len(phrase.rpartition(" ")[2]) < 6  # an id is longer
    escaped = r"[\s,-]+".join(map(re.escape, phrase.casefold().split()))
    return re.compile(rf"(?<!\w){escaped}(?!\w)" if is_numbered else escaped)


def _pieces(text: str) -> Iterator[str]:
    """Split at spaces, but not within a number such as "one oh four"."""
    within = {at for word in split_words(text) for at in range(word.start, word.end)}
    cuts = [at for at, character in enumerate(text) if character == " " and at not in within]
    for start, end in zip([0, *cuts], [*cuts, len(text)], strict=True):
        yield text[start:end]


def _is_call_sign(kind: str, number: str) -> bool:
    return plain_words(number).isdigit() and plain_words(kind) in other_kinds()
