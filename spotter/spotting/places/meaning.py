"""What one clause says of its units. Each cue decides what the places after it mean."""

from collections.abc import Sequence
from dataclasses import dataclass

from spotter.settings.word_lists import words_of
from spotter.spotting.places.addresses import Place, adds_nothing
from spotter.spotting.places.clauses import Piece
from spotter.spotting.places.lists import place_words

STATUSES = ("going", "arrive", "here", "transport", "clear")
ORDERS = ("order", "redirect", "correct", "nature")
_NO_CUE = ("aside", "request", "prose")
_VERBS = frozenset(["is", "are", "was", "has", "have", "had", "will", "did", "says", "said"])
_OWN_CALL = ("and", "that", "call", "response", "run", "your", "you", "per", "by")
_NOT_CLEARING = ("to", "on", "for", "air", "channel")


@dataclass(slots=True)
class Meaning:
    act: str = ""  # one of STATUSES or ORDERS, or none
    place: Place | None = None
    mentioned: Place | None = None  # with no cue, so that only an idle unit is taken to go there
    joins: str | None = None  # the unit to whose place they go
    is_new_run: bool = False  # and not a task at the same scene
    is_added: bool = False  # to the run before
    is_offer: bool = False  # "can you take a call at": it counts once a crew answers
    is_aside: bool = False  # it is about something else
    other_words: int = 0


def meaning_of(pieces: Sequence[Piece], is_duress: bool) -> Meaning:
    meaning = Meaning()
    mode = ""  # the cue in force; or "prose", once a verb shows that this is no bare dispatch
    for at, piece in enumerate(pieces):
        before, after = pieces[:at], pieces[at + 1 :]
        kind = "clear" if piece.kind == "cancel" and _is_own_call(after) else piece.kind
        if piece.place:
            if is_duress and mode in ("prose", "request") and piece.place.precision == "exact":
                mode = "here"
            mode = mode if meaning.place else _implied_cue(piece.place, mode, before, after)
            if _is_meant(piece.place, mode, meaning, before, after):
                meaning.place = piece.place
                meaning.act = mode or ("here" if _says_at(before) else "order")
                mode = "aside"  # whatever follows is a cross street
            elif mode in ("", "prose") and piece.place.precision != "vague":
                meaning.mentioned = meaning.mentioned or piece.place
        elif kind == "unit":
            if before and before[-1].text.rpartition(" ")[2] in place_words("joining"):
                meaning.joins = piece.text
        elif kind in STATUSES:
            if _is_own(kind, piece, before, after):
                mode = _take_status(meaning, kind)
            elif mode not in ORDERS:
                mode = "aside"
        elif kind in ORDERS:
            mode = _take_order(meaning, kind, mode, before)
            is_sent = "respond" in piece.text and _is_own(kind, piece, before, after)
            meaning.is_new_run |= mode == "redirect" or is_sent
        elif kind == "add":
            meaning.is_added = True
        elif kind in ("aside", "cancel", "request"):
            mode = "request" if kind == "request" else "aside"
        else:
            meaning.other_words += piece.text not in place_words("linking")
            if piece.text in _VERBS and mode in ("", "arrive", "going", "nature"):
                mode = "prose"
    meaning.is_aside = mode in _NO_CUE and not meaning.act
    return meaning


def _take_status(meaning: Meaning, status: str) -> str:
    if status == "clear" and meaning.act in ORDERS and meaning.place:
        return "aside"  # as in "respond to 12 Harbor Road, in service"
    if status in ("clear", "transport") or meaning.act == "clear":
        meaning.place = None
    if not meaning.place:
        meaning.act = status
    return status


def _take_order(meaning: Meaning, order: str, mode: str, before: Sequence[Piece]) -> str:
    said = [each.text for each in before]
    if order == "nature" and mode not in ("", "prose"):
        return mode
    if {"not", "dont", "do not", "no"} & set(said[-3:]) and order == "order":
        return "aside"
    if order == "order":
        meaning.is_offer = " ".join(said[-4:]).endswith(("can you", "could you", "able to"))
    if order == "redirect":
        meaning.place = None
    is_settled = meaning.place or meaning.act in ("redirect", "clear")
    if order in ("order", "redirect") and not is_settled:
        meaning.act = order
    return order


def _implied_cue(place: Place, mode: str, before: Sequence[Piece], after: Sequence[Piece]) -> str:
    """As in "one patient to Mercy Hospital", and "that's Harbor Court, not Harbor Road"."""
    if mode in ("", "prose") and place.is_hospital and before and before[-1].text == "to":
        return "transport"
    is_put_right = len(after) > 1 and after[0].text == "not" and after[1].place
    return "correct" if is_put_right and mode in ("", "prose") else mode


def _is_meant(
    place: Place, mode: str, meaning: Meaning, before: Sequence[Piece], after: Sequence[Piece]
) -> bool:
    lead = [each.text for each in before if each.text != "the"][-1:]
    is_subject = after and not after[0].after_pause and after[0].text in ("is", "was", "side")
    if place_words("elsewhere") & set(lead) or (is_subject and mode != "correct"):
        return False
    if known := meaning.place:
        # "Oakwood Mall, 12 Harbor Road" gives the address second.
        is_fuller = place.text[0].isdigit() or adds_nothing(known.text, place.text)
        is_better = known.precision == "vague" or (place.precision == "exact" and is_fuller)
        if is_better and known.precision not in ("exact", place.precision):
            return not any(each.kind == "aside" for each in before)
        return mode == "correct" and not adds_nothing(place.text, known.text)
    if not mode:
        has_nature = place.precision == "named" and any(each.kind == "nature" for each in after)
        return place.precision == "exact" or has_nature or _says_at(before)
    return mode not in (*_NO_CUE, "clear")


def _says_at(before: Sequence[Piece]) -> bool:
    """As in "Medic 4 at Mercy Hospital"."""
    said = [each.text for each in before if each.text not in (*place_words("linking"), "the")]
    return said == ["at"]


def _is_own_call(after: Sequence[Piece]) -> bool:
    """As in "cancel", but not "cancel the police"."""
    rest = [each for each in after if each.text != "the"]
    return not rest or after[0].after_pause or rest[0].text in _OWN_CALL or rest[0].kind == "place"


def _is_own(status: str, piece: Piece, before: Sequence[Piece], after: Sequence[Piece]) -> bool:
    """Whether it is so now, and of the clause's unit: not "police are on scene"."""
    following = [each.text for each in after[:3]] if after and not after[0].after_pause else []
    if place_words("later") & set(following) or words_of("measure") & set(following[2:]):
        return False
    if status == "clear" and (piece.is_asked or set(following[:2]) & set(_NOT_CLEARING)):
        return piece.text != "clear" and not piece.is_asked
    lead: list[str] = []
    for each in reversed([*before, piece]):
        if each is not piece:
            if each.kind in STATUSES or each.text == "and":
                break
            lead.insert(0, each.text)
        if each.after_pause:
            break
    if lead[:2] == ["are", "you"] or place_words("doubting") & set(lead):
        return False
    names_itself = piece.text.split()[0] in (*words_of("first_person"), "flagged")
    return names_itself or set(lead) <= place_words("linking") | words_of("acknowledgement")
