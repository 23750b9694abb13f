"""Finds addresses, junctions and named places in a transcript, as patterns of `letters.py`."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

from spotter.settings.word_lists import words_of
from spotter.spotting.places.letters import POINTS, Neighbourhood
from spotter.spotting.places.lists import place_words, street_kinds
from spotter.spotting.places.streets import Streets, name_in
from spotter.text.phonetics import sound_likeness, sound_of_words
from spotter.text.words import Word, split_words

# "exact" is a dispatch with no other sign. "vague" may be no place, or part of a larger one.
Precision = Literal["exact", "named", "vague"]

_STREET = r"D{0,2}(?:[CODLs]{1,4}[SsH]|[Cw]?[wN]S)(?:D{1,2}(?![CO]))?"
_HIGHWAY = r"D?H{1,2}[Nk]D?"
_SURE_ROAD = rf"(?:{_HIGHWAY}|{_STREET}|ND|D?O)"
_ROAD = rf"(?:{_SURE_ROAD}|D?C[CLs]?)"
_HOUSE = r"N{1,2}(?:Bf?)?"
_WITHIN = r"(?:,?A{1,2}[Nk]a?|,?Aa)?"
_FORMS: tuple[tuple[Precision, str], ...] = (  # the surest first
    (
        "exact",
        rf"{_HOUSE}(?:D,?ND|{_HIGHWAY}|,?{_STREET}|S[aC]|D{{0,2}}[CODLsw]{{1,3}}[Ss]){_WITHIN}",
    ),
    # Whisper breaks a name that it does not know: "48, Fox, Craft Circle", "731 with Lock Avenue".
    ("exact", rf"(?<=..){_HOUSE}(?:,?C,|x)C[Ss]{_WITHIN}"),
    ("exact", rf"{_HIGHWAY},?[@>]?t?M{{1,2}}[Nk]|M{{1,2}}[Nk],?[>f]?{_HIGHWAY}"),
    ("exact", rf"{_HOUSE},?D[COLs][CLs]?{_WITHIN}"),
    ("exact", rf"{_SURE_ROAD}[&@]{_ROAD}|{_ROAD}&{_SURE_ROAD}|(?<=[>@])w&O"),
    ("named", rf"(?<=[>@f,]){_ROAD}&{_ROAD}"),  # or they are two people
    ("named", rf"(?:(?<=[>@])N,|{_HOUSE})C[CLs]{{0,2}}{_WITHIN}"),
    ("named", rf"{_HIGHWAY}|{_STREET}"),
    ("named", r"[CL]fC{1,2}L{1,2}|[DO]?C[CDOLsw]{0,2}L{1,2}"),
    ("vague", r"(?:(?<=[>@])|(?<=[>@]t))(?:L[Nk]|C[CLs]{0,3}|w{0,2}L{1,2})"),
)


@dataclass(frozen=True, slots=True)
class Place:
    text: str
    first: int  # word positions
    stop: int
    precision: Precision

    @property
    def is_hospital(self) -> bool:
        is_named_so = any(word.text in place_words("hospital") for word in split_words(self.text))
        return is_named_so and self.precision != "exact"


def find_places(text: str, taken: Collection[int], streets: Streets) -> list[Place]:
    """`taken` holds the positions of words that are known to be something else."""
    words = split_words(text)
    has_capitals = not text.isupper() and (text.endswith(".") or not text.islower())
    listed = set(_in_listed_streets(words, streets))
    letters, positions = "", []
    for at, word in enumerate(words):
        if word.after_pause and not (at and _is_stray_pause(text, words, at)):
            letters += ","
            positions.append(at)
        is_capital = text[word.start].isupper() if has_capitals else None
        seen = Neighbourhood(text, words, at, is_capital, word.text in streets)
        letters += "x" if at in taken else "C" if at in listed else seen.letter()
        positions.append(at)
    places = []
    for precision, form in _FORMS:
        for match in re.finditer(form, letters):
            start, end = match.span()
            first, stop = positions[start], positions[end - 1] + 1
            written = _written(text, words[first:stop], match[0], streets)
            places.append(Place(written, first, stop, precision))
            letters = letters[:start] + "x" * (end - start) + letters[end:]
    return sorted(places, key=lambda place: place.first)


def _in_listed_streets(words: Sequence[Word], streets: Streets) -> Iterator[int]:
    """Names that were written as other words, as Dunmore is in "67 done more place"."""
    for first in (at + 1 for at, word in enumerate(words) if streets and word.text.isdigit()):
        for stop in range(first + 1, min(first + 4, len(words))):
            is_plain = words[first].text not in (*words_of("compass"), *place_words("leading"))
            if (
                is_plain
                and words[stop].text in street_kinds()
                and streets.spelling_of(words[first:stop])
            ):
                yield from (at for at in range(first, stop) if not words[at].is_number)


def _is_stray_pause(text: str, words: Sequence[Word], at: int) -> bool:
    """As in "St. Mary's" and "12 Harbor, Road"."""
    before = words[at - 1]
    if text[before.end] == ".":
        return before.text in ("st", "mt", "jr", *POINTS)
    ends_there = at + 1 == len(words) or words[at + 1].after_pause
    return ends_there and words[at].text in words_of("street")


def _written(text: str, words: Sequence[Word], letters: str, streets: Streets) -> str:
    """As it was heard, with a house's number in digits and each name as the site spells it."""
    edits, kinds = [], letters.replace(",", "")
    if (house := re.match("N+", kinds)) and text[words[house.end() - 1].end :][:1] != "-":
        number = words[: house.end()]
        edits.append((number, "".join(word.text for word in number)))
    for road in re.finditer("[CwLsD]+S?", kinds) if streets else ():
        name = name_in(words[road.start() : road.end()])
        if name and re.search("[Cw]", road[0]) and (spelling := streets.spelling_of(name)):
            edits.append((name, spelling))
    written, done = "", words[0].start
    for run, replacement in edits:
        written += text[done : run[0].start] + replacement
        done = run[-1].end
    written += text[done : words[-1].end]
    # Only the comma before an apartment was meant.
    return written.replace(",", "", written.count(",") - (",A" in letters))


def adds_nothing(said: str, known: str, likeness: float = 0.7) -> bool:
    """Whether `said` is `known` again, or part of it, as "Harbour" is of "12 Harbor Road"."""
    new, old = split_words(said), split_words(known)
    if {word.text for word in new if word.is_number} - {word.text for word in old}:
        return False
    kinds = [{word.text[0] for word in each if word.text in street_kinds()} for each in (new, old)]
    if all(kinds) and kinds[0].isdisjoint(kinds[1]):  # "Rd" is "Road", but "Court" is not
        return False
    names = [word for word in new if not word.is_number and word.text not in street_kinds()]
    runs = [old[at : at + length] for length in (1, 2) for at in range(len(old))]
    return all(
        any(sound_likeness(sound_of_words([name]), sound_of_words(run)) >= likeness for run in runs)
        for name in names
    )
