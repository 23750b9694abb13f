"""Finds addresses, junctions and named places in a transcript.

Each word becomes one letter, and each pause a comma, so that a form of address is a pattern:

    N a number        O an ordinal       C a name            w any other word that could be one
    D a compass point S "Street"         s "Court"           H "Highway"      L "School"
    M "mile marker"   A "apartment"      B "block"           k a number that is no house's
    & "and"           @ "at"             f "of"              > "to"           t "the"     x the rest
"""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Literal

from spotter.settings.word_lists import call_sign_words, classed_words, everyday_words, words_of
from spotter.spotting.places.lists import place_words, street_kinds
from spotter.spotting.places.streets import Streets, name_in
from spotter.text.phonetics import sound_likeness, sound_of_words
from spotter.text.words import Word, split_words

_ORDINAL = re.compile(
    r"\d+(st|nd|rd|th)|first|second|third|(four|fif|six|seven|eigh|nin|ten|eleven|twelf|\w+teen)th"
)
_GRAMMAR = (
    *("determiner", "preposition", "conjunction", "auxiliary", "filler", "acknowledgement"),
    *("first_person", "second_person", "third_person"),
)
_SMALL_WORDS = {"and": "&", "at": "@", "of": "f", "the": "t", "block": "B"}
_SAME_NAME = 0.7
_SHORTEST_CASELESS_WORDS = 5  # fewer may well hold no name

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
    has_capitals = len(words) < _SHORTEST_CASELESS_WORDS or not (text.islower() or text.isupper())
    letters, positions = "", []
    for at, word in enumerate(words):
        if word.after_pause and not (at and _is_stray_pause(text, words, at)):
            letters += ","
            positions.append(at)
        letters += "x" if at in taken else _letter(text, words, at, has_capitals, streets)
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


def _is_stray_pause(text: str, words: Sequence[Word], at: int) -> bool:
    """As in "St. Mary's" and "12 Harbor, Road"."""
    before = words[at - 1]
    if text[before.end] == ".":
        return before.text in ("st", "mt", "jr", "n", "s", "e", "w")
    ends_there = at + 1 == len(words) or words[at + 1].after_pause
    return ends_there and words[at].text in words_of("street")


def _letter(text: str, words: Sequence[Word], at: int, has_capitals: bool, streets: Streets) -> str:
    word = words[at].text
    before = words[at - 1].text if not words[at].after_pause else ""
    after = words[at + 1].text if at + 1 < len(words) and not words[at + 1].after_pause else ""
    is_capital = has_capitals and text[words[at].start].isupper()
    if _ORDINAL.fullmatch(word):
        return "x" if after in ("floor", "alarm", "call", "run", "due", "patient") else "O"
    if word.isdigit():
        is_quantity = after in words_of("measure", "counted")
        is_label = before in words_of("numbered") | place_words("within", "before_a_count")
        if before == "transporting" and word.endswith("2"):
            return ">"  # "one to"
        return "x" if is_quantity else "k" if is_label else "N"
    if after.isdigit() and before != "en" and _is_highway(word, before, is_capital):
        return "H"
    if word in place_words("before_highway") and after in (*place_words("highway"), "road"):
        return "H"
    if len(word) == 1 and text[words[at].start - 1 :][:1].isdigit():
        return "a"  # the B of "4B"
    if word in ("st", "mt") and not (before.isalpha() and before not in words_of(*_GRAMMAR)):
        return "S" if _ORDINAL.fullmatch(before) else "C"
    if word in _SMALL_WORDS or word in place_words("leading"):
        return _SMALL_WORDS.get(word, ">")
    if word in words_of("compass") or (is_capital and word in ("n", "s", "e", "w")):
        return "D"
    if word == "via" and before.isdigit():
        return "C"
    if before in (*place_words("within"), "avenue") and len(word) == 1:
        return "a"
    if word in place_words("never_a_name") or word in words_of(*_GRAMMAR) or word == "route":
        return "C" if is_capital and after in place_words("sure_street") else "x"
    opens_sentence = text[: words[at].start].rstrip()[-1:] in ("", ".", "?", "!")
    is_numbered = after[:1].isdigit() or len(after) == 1
    if word == "cross" and not before.isdigit():
        return "x"
    if word in call_sign_words().alphabet and word not in streets and after not in street_kinds():
        # "31 Robert" is a police car, and "at 1200 Lincoln" an address.
        is_led = at > 1 and words[at - 2].text in place_words("leading")
        if before.isdigit() and not is_led:
            return "x"
    for letter, members in (
        ("S", place_words("sure_street")),
        ("L", place_words("landmark")),
        ("M", place_words("marker") if after.isdigit() or after in place_words("marker") else ()),
        ("A", place_words("within") if is_numbered and not opens_sentence else ()),
        ("s", street_kinds() if is_capital or word in words_of("street") else ()),
    ):
        if word in members:
            return letter
    if len(word) == 1 and after not in street_kinds():
        return "x"
    if word in streets or (is_capital and not opens_sentence):
        return "C"
    is_common = word in everyday_words() or word in classed_words()
    is_name = (is_capital or not has_capitals) and (not is_common or after in street_kinds())
    return "C" if is_name else "w"


def _is_highway(word: str, before: str, is_capital: bool) -> bool:
    if word == "road":
        return before in place_words("before_highway")
    return word in place_words("highway") or word == "i" or (word == "us" and is_capital)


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


def adds_nothing(said: str, known: str) -> bool:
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
        any(
            sound_likeness(sound_of_words([name]), sound_of_words(run)) >= _SAME_NAME
            for run in runs
        )
        for name in names
    )
