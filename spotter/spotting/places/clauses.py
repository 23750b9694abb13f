"""Cuts a transmission into clauses: some units, and the cues and places that are said of them."""

from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from spotter.settings.word_lists import classed_words, everyday_words, words_of
from spotter.spotting.places.addresses import Place, find_places
from spotter.spotting.places.lists import cue_phrases, place_words
from spotter.spotting.places.streets import Streets
from spotter.spotting.rules import Rules
from spotter.spotting.transcript import transcript_of
from spotter.spotting.units.call_signs import CallSigns
from spotter.text.words import Span, Word, split_words

_LONGEST_CUE_WORDS = 5
_SURE_SHAPES = ("plain", "letters")
_LINKS = ("and", "with", "to", "from", "calling", "this is", "plus", "along with", "you and", "")


@dataclass(frozen=True, slots=True)
class Piece:
    kind: str  # "unit", "place", "word", or a cue of config/places.toml
    text: str  # empty for a unit whose name is in doubt
    after_pause: bool = False
    place: Place | None = None
    is_asked: bool = False  # its sentence ends in a question mark


@dataclass(slots=True)
class Clause:
    units: list[str] = field(default_factory=list)
    links: list[str] = field(default_factory=list)  # the words between one unit and the next
    pieces: list[Piece] = field(default_factory=list)


def read_clauses(pieces: Iterable[Piece]) -> list[Clause]:
    clauses = [Clause()]
    for piece in pieces:
        clause = clauses[-1]
        link = " ".join(each.text for each in clause.pieces)
        before = clause.pieces[-1] if clause.pieces and not piece.after_pause else Piece("word", "")
        if piece.kind == "next_run":
            clauses += [Clause()] if any(each.kind == "place" for each in clause.pieces) else []
        elif piece.kind != "unit":
            clause.pieces.append(piece)
        elif clause.units and (link in _LINKS or (before.text and _is_a_town(clause.pieces))):
            clause.units.append(piece.text)
            clause.links.append(link if link in _LINKS else "")
            clause.pieces.clear()
        elif before.kind in ("cancel", "replace"):
            clause.pieces[-1] = piece
            clauses.insert(-1, Clause([piece.text], pieces=[Piece("clear", "clear")]))
        elif clause.units and before.text.rpartition(" ")[2] in place_words("object", "joining"):
            clause.pieces.append(piece)
        else:  # "send Medic 4 to" is an order to Medic 4
            is_sent = before.text in ("send", "start", "sending", "starting", "need")
            lead = [Piece("order", "")] if is_sent else [before] if before.kind == "add" else []
            clauses.append(Clause([piece.text], pieces=lead))
    return clauses


def _is_a_town(pieces: Sequence[Piece]) -> bool:
    """As in "Engine 7, Bayfield Engine 2, respond"."""
    is_common = (each.text in everyday_words() or each.text in classed_words() for each in pieces)
    return len(pieces) <= 2 and all(each.kind == "word" for each in pieces) and not any(is_common)


def read_pieces(
    text: str, rules: Rules, streets: Streets, short_names: Mapping[str, str]
) -> Iterator[Piece]:
    """`short_names` gives the unit that a bare number stands for, as in "14 is on scene"."""
    words, call_signs = split_words(text), rules.call_signs
    named = _units_and_places(text, rules, streets)
    at = 0
    while at < len(words):
        word = words[at]
        stop, piece = named.get(at) or _cue_or_word(words, at, named)
        if word.text.isdigit() and stop == at + 1 and not piece.place:
            if plural := _plural_before(words, at, call_signs):
                piece = Piece("unit", call_signs.name(plural, word.text))
            elif word.text in short_names and _is_addressed(words, at):
                piece = Piece("unit", short_names[word.text])
        if piece.text not in words_of("filler"):
            is_asked = "?" in text[word.end :].partition(". ")[0]
            yield replace(piece, after_pause=word.after_pause, is_asked=is_asked)
        at = stop


def _units_and_places(text: str, rules: Rules, streets: Streets) -> dict[int, tuple[int, Piece]]:
    """Each by the position of its first word, with that of the word after it."""
    words, transcript, call_signs = split_words(text), transcript_of(rules, text), rules.call_signs

    def within(span: Span, more: int = 0) -> range:
        inside = [at for at, word in enumerate(words) if span[0] <= word.start < span[1]]
        return range(inside[0], inside[-1] + 1 + more) if inside else range(0)

    units = [
        (party, within(token.span, party.seat_words))
        for token in transcript.tokens
        if (party := token.party) and party.kind == "unit"
        if party.shape != "assignment" or token is transcript.tokens[0]
    ]
    taken = {at for use in transcript.uses for at in within(use.span) if words[at].is_number}
    # A sure call sign keeps its number. A doubtful one, such as a bare number, yields to a place.
    sure = (run for party, run in units if party.shape in _SURE_SHAPES)
    taken |= {at for run in sure if run and not words[run[0]].is_number for at in run}
    places = find_places(text, taken, streets)
    found = {each.first: (each.stop, Piece("place", each.text, place=each)) for each in places}
    in_places = {at for each in places for at in range(each.first, each.stop)}
    for party, run in units:
        is_sure = party.shape in (*_SURE_SHAPES, "everyday") or call_signs.on_roster(party.name)
        # A bare number that opens a dispatch to others is the start of its address.
        may_be_bare = not run.start and not (len(units) > 1 and run.stop in in_places)
        if (
            run
            and in_places.isdisjoint(run)
            and (is_sure or may_be_bare or party.shape != "number")
        ):
            is_named = is_sure or not (run[0] or party.is_doubtful or call_signs.has_roster)
            is_named &= party.shape != "assignment"  # every fire has its own "Interior"
            found[run[0]] = run[-1] + 1, Piece("unit", party.name if is_named else "")
    return found


def _cue_or_word(words: Sequence[Word], at: int, named: Container[int]) -> tuple[int, Piece]:
    stop, piece = _longest_cue(words, at, named)
    # "We're in" yields to the "in service" that it runs into.
    later_stop, later = _longest_cue(words, stop - 1, named)
    if piece.kind == "here" and later.kind in ("clear", "going") and later_stop > stop:
        return at + 1, Piece("word", words[at].text)
    return stop, piece


def _longest_cue(words: Sequence[Word], at: int, named: Container[int]) -> tuple[int, Piece]:
    longest = at + 1, Piece("word", words[at].text)
    for last in range(at, min(at + _LONGEST_CUE_WORDS, len(words))):
        if last > at and (last in named or words[last].after_pause):
            break
        phrase = tuple(word.text for word in words[at : last + 1])
        if cue := cue_phrases().get(phrase):
            longest = last + 1, Piece(cue, " ".join(phrase))
    return longest


def _plural_before(words: Sequence[Word], at: int, call_signs: CallSigns) -> str | None:
    """The kind of the 12 in "Engines 7 and 12"."""
    others = [word.text for word in words[:at] if not word.is_number and word.text != "and"]
    return call_signs.kinds.get(others[-1][:-1]) if others and others[-1][-1] == "s" else None


def _is_addressed(words: Sequence[Word], at: int) -> bool:
    """Whether a bare number stands where a call sign would, and is no age or count."""
    before = [word.text for word in words[:at]]
    following = words[at + 1].text if at + 1 < len(words) else ""
    opens = not before or (words[at].after_pause and (at == 1 or before[-1] == "you"))
    return opens and following not in words_of("measure", "counted")
