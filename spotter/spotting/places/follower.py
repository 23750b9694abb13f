"""Turns each transmission into the movements that it tells of."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

from cachetools import LRUCache

from spotter.core.messages import Finding, Heard, LocationOrigin, Movement, Speaker, Transmission
from spotter.settings.config import Config
from spotter.settings.word_lists import words_of
from spotter.spotting.places.addresses import Place, adds_nothing
from spotter.spotting.places.clauses import Clause, read_clauses, read_pieces
from spotter.spotting.places.lists import place_words
from spotter.spotting.places.meaning import ORDERS, STATUSES, Meaning, meaning_of
from spotter.spotting.places.streets import load_streets
from spotter.spotting.rules import Rules
from spotter.text.units import crew_key

ON_THE_WAY = "On the way to "
ANSWERS_WITHIN_S = 600.0  # a crew that says "responding" later than this has a new run
_NEXT_KEYING_S = 30.0
_OUT_FOR_S = 2 * 3600.0
_FEW_WORDS = 2
_Kind = Literal["sent", "arrived", "moved", "cleared"]
_KINDS_WITH_NO_PLACE: dict[str, _Kind] = {
    "arrive": "arrived",
    "here": "arrived",
    "transport": "moved",
    "redirect": "moved",
    "clear": "cleared",
}


@dataclass(frozen=True, slots=True)
class _Placed:
    place: Place
    transmission_id: str  # in which it was said
    at_s: float
    unit: str = ""
    staged_for: "_Placed | None" = None  # the call, where this is only the place to wait


@dataclass(slots=True)
class _Exchange:
    """What one keying leaves for the next on its channel to complete."""

    ended_at_s: float = 0.0
    units: list[str] = field(default_factory=list)  # called or sent, but given no place yet
    are_sent: bool = False
    offered: _Placed | None = None  # given to no unit yet
    run: _Placed | None = None  # the last place to which any unit was sent
    sent: Sequence[str] = ()  # those units


class Follower:
    """One for a site. Raises UsageError for a bad list of streets."""

    def __init__(self, config: Config) -> None:
        self._streets = load_streets(config)
        self._exchanges = LRUCache[tuple[str | None, str], _Exchange](4096)
        self._calls = LRUCache[str, Finding](256)  # by transmission
        self._last_moved = LRUCache[tuple[str | None, str], Movement](1024)
        self._last_placed = LRUCache[tuple[str | None, str], _Placed](1024)

    def movements(self, heard: Heard, rules: Rules) -> tuple[Movement, ...]:
        """`heard` already bears its agency."""
        for finding in heard.findings:
            if finding.tier in ("alert", "review") and finding.severity != "advisory":
                self._calls[finding.transmission_id] = finding
        if (said := heard.transmission) is None:
            return ()
        call = self._calls.get(said.id)
        pieces = read_pieces(said.text, rules, self._streets, self._short_names(said))
        key = said.agency, said.channel
        before = self._exchanges.get(key, _Exchange())
        if not -_NEXT_KEYING_S < said.started_at_s - before.ended_at_s < _NEXT_KEYING_S:
            before = _Exchange()
        is_console = rules.is_console(Speaker(0, said.radio_id)) if said.radio_id else None
        keying = _Keying(said, call, is_console, before, self._last_placed)
        found = {crew_key(each.unit): each for each in keying.movements(read_clauses(pieces))}
        self._exchanges[key] = keying.exchange
        for each in found.values():
            self._last_moved[said.agency, crew_key(each.unit)] = each
        return tuple(found.values())

    def _short_names(self, said: Transmission) -> dict[str, str]:
        """Each number that only one unit lately heard on the channel has."""
        by_number: dict[str, list[str]] = {}
        for (agency, _), moved in self._last_moved.items():
            unit = moved.unit
            is_here = (agency, moved.channel) == (said.agency, said.channel)
            number = unit.rpartition(" ")[2]
            if is_here and number != unit and said.started_at_s - moved.at_s < _OUT_FOR_S:
                by_number.setdefault(number, []).append(unit)
        return {number: units[0] for number, units in by_number.items() if len(units) == 1}


@dataclass(slots=True)
class _Keying:
    said: Transmission
    call: Finding | None  # the duress call in it
    is_console: bool | None
    exchange: _Exchange
    last_placed: LRUCache[tuple[str | None, str], _Placed]

    def movements(self, clauses: Sequence[Clause]) -> Iterator[Movement]:
        meanings = [meaning_of(clause.pieces, bool(self.call)) for clause in clauses]
        if not any(clause.units for clause in clauses):
            yield from self._of_no_unit(meanings[0])
            return
        before, self.exchange = self.exchange, _Exchange(self._ended_at_s)
        lead = None  # the place of a dispatch that gives its units last
        for clause, meaning in zip(clauses, meanings, strict=True):
            if not clause.units:
                lead = meaning.place
                continue
            has_own = meaning.place and clause.pieces[0].kind in ("order", "redirect", *STATUSES)
            if lead and not (has_own or meaning.is_aside or meaning.act == "clear"):
                act = meaning.act or "order"
                meaning, lead = replace(meaning, act=act, place=lead), meaning.place
            else:
                lead = None
            yield from self._of_units(clause, meaning, before)

    def _of_no_unit(self, meaning: Meaning) -> Iterator[Movement]:
        exchange, said = self.exchange, self.said
        if exchange.are_sent and meaning.mentioned and not meaning.act:
            meaning = replace(meaning, act="order", place=meaning.mentioned)
        place = self._here(meaning.place)
        speaker = (self.call and self.call.unit) or (said.unit_from == "radio" and said.unit)
        if speaker and (meaning.act in STATUSES or self.call):
            yield from self._moved([speaker], meaning.act, place)
        elif not place:
            return
        elif exchange.units and not meaning.is_offer:
            is_hailed = len(exchange.units) == 1 and not exchange.are_sent
            is_sure = place.place.precision != "vague" or meaning.is_new_run or exchange.are_sent
            is_theirs = is_sure if meaning.act in ORDERS else is_hailed
            if is_theirs:
                self.exchange = _Exchange(self._ended_at_s)
                yield from self._moved(exchange.units, meaning.act, place)
        elif meaning.act == "correct":
            yield from self._moved(self._just_sent_to(place.place), "correct", place)
        elif meaning.act in ORDERS and place.place.precision != "vague":
            self.exchange = _Exchange(self._ended_at_s, offered=place)

    def _just_sent_to(self, place: Place) -> list[str]:
        """A correction that names no unit is for those just sent to that street."""
        street = place.text.lstrip("0123456789 ")
        return [
            known.unit
            for (agency, _), known in self.last_placed.items()
            if agency == self.said.agency
            and self.said.started_at_s - known.at_s < ANSWERS_WITHIN_S
            and adds_nothing(street, known.place.text)
        ]

    def _of_units(self, clause: Clause, meaning: Meaning, before: _Exchange) -> Iterator[Movement]:
        act, place = meaning.act, self._here(meaning.place)
        units = self._subjects(clause, act)
        is_out = any(self._placed(unit, _OUT_FOR_S) for unit in units)
        if meaning.mentioned and not (act or is_out):
            act, place = "order", self._here(meaning.mentioned)
        if place and (meaning.is_offer or not any(units)):
            self.exchange = _Exchange(self._ended_at_s, offered=place)
            return
        has_nature = any(each.kind == "nature" for each in clause.pieces)
        is_same_run = act in (*ORDERS, "going") and not (meaning.is_new_run or has_nature)
        is_vague = place and place.place.precision == "vague" and not place.place.is_hospital
        if is_vague and is_same_run and is_out:
            place = None  # "go to the warehouse" must not take the place of its address
        if not place and act in ("", "order", "redirect", "going") and not meaning.is_aside:
            place = self._implied_place(units, meaning, before)
            is_bare = meaning.other_words <= _FEW_WORDS
            if not place and act != "going" and (act or has_nature or is_bare):
                self.exchange.units, self.exchange.are_sent = units, bool(act or has_nature)
        elif act == "order" and meaning.joins and any(e.text == "with" for e in clause.pieces):
            units = [*units, meaning.joins]
        known = self._placed(next(iter(units), None), _OUT_FOR_S)
        if known and not meaning.is_new_run:
            act, place = _in_light_of(known, act, place, clause)
        if place or act in STATUSES or (meaning.is_new_run and not meaning.is_offer):
            yield from self._moved(units, act or "order", place)

    def _implied_place(
        self, units: Sequence[str], meaning: Meaning, before: _Exchange
    ) -> _Placed | None:
        """That of the unit that they are to join, of the last run, or of the keying before."""
        if (meaning.act or meaning.is_added) and (
            joined := self._placed(meaning.joins, _OUT_FOR_S)
        ):
            return joined
        if meaning.is_added and self.exchange.run:
            return self.exchange.run
        if any(self._placed(unit, ANSWERS_WITHIN_S) for unit in units):
            return None
        if meaning.is_added and before.run:
            return before.run
        # The first word of a keying is the one most often lost: "(Medic) Engine 7, respond".
        if (
            meaning.act == "going"
            and before.run
            and any(unit.endswith(f" {sent}") for unit in units for sent in before.sent)
        ):
            return before.run
        is_answer = meaning.other_words <= _FEW_WORDS and (meaning.act or len(units) > 1)
        return before.offered if is_answer else None

    def _subjects(self, clause: Clause, act: str) -> list[str]:
        """Of "Medic 4 from Engine 7", an order is for the one and a status is the other's."""
        units, links, said = clause.units, set(clause.links), self.said
        call = self.call
        if call and call.tier == "alert" and call.unit in units and not call.relayed:
            return [call.unit]
        is_status = act in STATUSES
        if links & {"to", "calling"}:
            return units[:1] if is_status else units[1:]
        if links & {"from", "this is"}:
            return units[-1:] if is_status else units[:-1]
        if not is_status or links - {""}:
            return units
        opening = clause.pieces[0].text.split()[:1]
        if place_words("to_all") & set(opening):
            return units
        is_first_person = not words_of("first_person").isdisjoint(opening)
        if said.unit and said.unit_from == "radio" and (is_first_person or said.unit in units):
            return [said.unit]
        if len(units) > 1 and is_first_person:
            return [said.unit] if said.unit in units and said.unit_is_sure else []
        return units if act == "clear" and len(units) > 2 else units[-1:]

    def _moved(self, units: Sequence[str], act: str, placed: _Placed | None) -> Iterator[Movement]:
        said, call = self.said, self.call
        if call and not placed:
            return  # a crew under duress can be made to say that it is clear
        kind, location = _kind_of(act, placed.place if placed else None)
        if placed and act in ORDERS:
            self.exchange.run, self.exchange.sent = placed, units
        said_in = placed.transmission_id if placed else said.id
        for unit in filter(None, units):
            is_own = (call and not call.is_passed_on and call.unit == unit) or (
                said.unit_from == "radio" and said.unit == unit
            )
            is_spoken = said_in == said.id and not self.is_console and (is_own or act in STATUSES)
            key = said.agency, crew_key(unit)
            if placed and (kind != "arrived" or key not in self.last_placed):
                self.last_placed[key] = replace(placed, unit=unit, at_s=said.started_at_s)
            elif kind != "arrived" and not (
                kind == "sent" and self._placed(unit, ANSWERS_WITHIN_S)
            ):
                self.last_placed.pop(key, None)
            origin: LocationOrigin = "spoken" if is_spoken else "dispatched"
            yield Movement(
                unit, kind, location, origin, said.started_at_s, said.agency, said.channel, said_in
            )

    def _here(self, place: Place | None) -> _Placed | None:
        return _Placed(place, self.said.id, self.said.started_at_s) if place else None

    def _placed(self, unit: str | None, within_s: float) -> _Placed | None:
        known = self.last_placed.get((self.said.agency, crew_key(unit or "")))
        return known if known and self.said.started_at_s - known.at_s < within_s else None

    @property
    def _ended_at_s(self) -> float:
        return self.said.started_at_s + self.said.end_s - self.said.start_s


def _in_light_of(
    known: _Placed, act: str, place: _Placed | None, clause: Clause
) -> tuple[str, _Placed | None]:
    """A crew that waits round the corner arrives at its call, and "the hospital" is its own."""
    is_staging = any(each.text.startswith("stag") for each in clause.pieces)
    if place and is_staging and not any(each.kind == "nature" for each in clause.pieces):
        return act, replace(place, staged_for=known.staged_for or known)
    if act == "arrive" and not place and known.staged_for:
        return "here", known.staged_for
    if place and place.place.text.islower() and place.place.is_hospital and known.place.is_hospital:
        return act, replace(place, place=known.place)
    return act, place


def _kind_of(act: str, place: Place | None) -> tuple[_Kind, str | None]:
    if place is None:
        return _KINDS_WITH_NO_PLACE.get(act, "sent"), None
    if act == "transport" or (act == "going" and place.is_hospital):
        return "moved", ON_THE_WAY + place.text
    if act not in ("arrive", "here"):
        return "sent", place.text
    # "We're in the warehouse" must not take the place of the warehouse's address.
    is_elsewhere = place.is_hospital or (act == "here" and place.precision != "vague")
    return "moved" if is_elsewhere else "arrived", place.text
