"""One reading of a transmission: who calls, who is called, and whom the codeword is about.

It goes by the words and their order. The tagger is not shown the commas, which are a guess.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise, takewhile

import numpy as np

from spotter.settings.word_lists import call_sign_words, words_of
from spotter.spotting.tagger.network import ROLES, Floats
from spotter.spotting.transcript import Transcript
from spotter.spotting.units.tokens import Token
from spotter.spotting.units.word_row import CODEWORD
from spotter.spotting.uses import Use
from spotter.text.units import crew_key

# Each is the probability that it takes. The costlier the mistake, the higher.
_NAMES_THE_CREW = 0.6  # a wrong unit is worse than none
_IS_DISPATCHER = 0.8  # a call that is taken for a read-back makes no sound
_IS_SURELY_CALLER = 0.85  # "the crew has answered" must never be a guess
_RECEIPTS = frozenset(("copy", "copies", "copied", "received", "acknowledge", "acknowledged"))
_SIGNATURES = frozenset((("<dispatch>", "to"), ("from", "<dispatch>"), ("is", "<dispatch>")))
_CALLER, _CALLED, _ABOUT, _MENTIONED, _NO_PARTY = range(len(ROLES))


@dataclass(frozen=True, slots=True)
class Party:
    name: str  # empty for a unit whose number could be read two ways
    is_unit: bool
    words: tuple[str, ...] = ()  # as it was transcribed
    is_doubtful: bool = False  # likely to be a mishearing


@dataclass(frozen=True, slots=True)
class Reading:
    caller: Party | None = None
    called: tuple[Party, ...] = ()
    about: Party | None = None  # the crew that the codeword is about, when another is speaking
    mentioned: tuple[Party, ...] = ()
    unclear: tuple[Party, ...] = ()  # any of these may be the crew
    by_dispatch: bool = False
    caller_is_sure: bool = False  # "Engine 7, code 4" may be the answer or the question
    is_answer: bool = False  # the speaker is answering a call, so is not the crew in trouble
    is_read_back: bool = False  # the words alone prove that a dispatcher is passing a call on

    @property
    def crew(self) -> Party | None:
        """The unit that a call is for."""
        party = self.about or (None if self.is_answer else self.caller)
        return party if party and party.is_unit else None

    def describe(self) -> str:
        implied = "a dispatcher, implied" if self.by_dispatch else "unknown"
        roles = {
            "Caller": _listed([self.caller]) or implied,
            "Called": _listed(self.called),
            "About": _listed([self.about]),
            "Only mentioned": _listed(self.mentioned),
            "Role unclear": _listed(self.unclear),
        }
        return " ".join(f"{role}: {names}." for role, names in roles.items() if names)


def _listed(parties: Iterable[Party | None]) -> str:
    return ", ".join(each.name or "a unit whose number is unclear" for each in parties if each)


def read(transcript: Transcript, from_console: bool | None = None) -> Reading:
    """`from_console` is what the radio's ID says, where it says anything. It outranks the words."""
    tokens, uses = transcript.tokens, transcript.uses
    if not tokens:
        return Reading(by_dispatch=bool(from_console))
    roles = _by_party(tokens, transcript.tags.roles[-1])
    is_answer = bool(uses) and all(_is_answered(transcript, use) for use in uses)
    is_to_the_crew = is_answer and any(token.text == "your" for token in tokens)
    is_unsigned = all(chances[_CALLER] < 0.5 for chances in roles.values())
    is_dispatcher = (is_to_the_crew and is_unsigned) or _sounds_like_dispatch(transcript)
    by_dispatch = is_dispatcher if from_console is None else from_console
    if _is_bare_pair(tokens) and not by_dispatch:
        return Reading(unclear=tuple(party for party in roles if party.is_unit))
    for party, chances in roles.items():
        # A dispatcher who names a unit is not that unit, but a chief who answers may be.
        if party.is_unit and by_dispatch and not (is_answer and _is_officer(party.name)):
            chances[_ABOUT if uses else _CALLED] += chances[_CALLER]
            chances[_CALLER] = 0
        if not uses:
            chances[_MENTIONED] += chances[_ABOUT]
            chances[_ABOUT] = 0
    reading = _assign(roles, by_dispatch)
    if is_answer:
        reading = _as_answer(reading)
    if is_dispatcher and by_dispatch:
        reading = replace(reading, is_read_back=_is_read_back(tokens, reading))
    return replace(reading, caller_is_sure=False) if _may_be_a_hail(tokens) else reading


def _sounds_like_dispatch(transcript: Transcript) -> bool:
    tokens, tags = transcript.tokens, transcript.tags
    opening = [token.text for token in tokens[:3]]
    if opening == ["<unit>", "<dispatch>", CODEWORD]:  # a crew's call that has lost its "to"
        return False
    if opening[:2] == ["<dispatch>", "to"] and any(token.party for token in tokens[2:3]):
        return True
    centres = [at for at, token in enumerate(tokens) if token.text == "<dispatch>"]
    return bool(max([tags.by_dispatch[-1], *tags.roles[-1, centres, _CALLER]]) >= _IS_DISPATCHER)


def _is_answered(transcript: Transcript, use: Use) -> bool:
    """ "I have your Mayday" or "Car 12 copies the Mayday", but not "Engine 7 copies, Utah"."""
    at = transcript.place_of(use)
    verb, last = ["", "", *(token.text for token in transcript.tokens[max(at - 2, 0) : at])][-2:]
    if transcript.tokens[at].after_pause:
        return False
    is_received = last in _RECEIPTS and use.codeword.kind == "open"
    is_asked_after = last == "calling" and verb in ("unit", "whos", "firefighter")
    is_theirs = last == "your" and verb not in (*words_of("requesting"), "is")
    return is_theirs or (verb in _RECEIPTS and last == "the") or is_received or is_asked_after


def _as_answer(reading: Reading) -> Reading:
    """The crew is the unit that is spoken to. Of a chief and a company, the chief is answering."""
    named = filter(None, (reading.about, reading.caller, *reading.called, *reading.unclear))
    units = sorted((each for each in named if each.is_unit), key=lambda e: _is_officer(e.name))
    hailed = [party for party in reading.called if party.is_unit]
    about, caller = reading.about or (hailed[0] if len(hailed) == 1 else None), reading.caller
    if [_is_officer(each.name) for each in units] == [False, True] and not reading.about:
        about, caller = units
    called = tuple(party for party in reading.called if party not in (about, caller))
    return replace(reading, is_answer=True, about=about, caller=caller, called=called, unclear=())


def _is_read_back(tokens: Sequence[Token], reading: Reading) -> bool:
    """That it sounds like a dispatcher is not enough: any crew can pass on another's call."""
    before = [*takewhile(lambda word: word != CODEWORD, (token.text for token in tokens))]
    centres = {token.words for token in tokens if token.text == "<dispatch>"}
    if reading.caller and reading.caller.words not in centres:
        return False
    # The order of two names is no proof, since agencies differ in who comes first.
    is_signed = not _SIGNATURES.isdisjoint(pairwise(token.text for token in tokens))
    if reading.caller and (is_signed or (reading.about and reading.called)):
        return True
    is_broadcast = bool(reading.about) and "<everyone>" in before
    speaks_of_itself = any(token.text in words_of("first_person") for token in tokens)
    sends_help = "respond" in before and any(e.is_unit for e in reading.called)
    is_receipt = reading.is_answer or not _RECEIPTS.isdisjoint(before)
    return is_broadcast or is_receipt or (sends_help and not speaks_of_itself)


def _may_be_a_hail(tokens: Sequence[Token]) -> bool:
    """Whether it opens with a call sign that says nothing of itself, as a question would."""
    follows = tokens[1].text if len(tokens) > 1 else ""
    speaks = words_of("auxiliary", "status", "first_person", "requesting") | {"to", "calling"}
    return tokens[0].text == "<unit>" and follows not in (speaks - {"code"}) | {CODEWORD}


def _is_bare_pair(tokens: Sequence[Token]) -> bool:
    """In "Engine 4, Medic 9, code blue" the caller is first at some agencies, last at others."""
    names = {token.party.name for token in tokens[:2] if token.party}
    return (
        [token.text for token in tokens] == ["<unit>", "<unit>", CODEWORD]
        and len(names) == 2
        and not any(map(_is_officer, names))
    )


def _is_officer(name: str) -> bool:
    return name.startswith(call_sign_words().officers)


def _by_party(tokens: Sequence[Token], roles: Floats) -> dict[Party, Floats]:
    """A party that is named twice takes its roles from where it is likeliest to be the crew."""
    found: dict[str, tuple[Party, Floats]] = {}
    for token, chances in zip(tokens, roles, strict=True):
        if token.party and chances.argmax() != _NO_PARTY:
            named = token.party
            party = Party(named.name, named.kind == "unit", token.words, named.is_doubtful)
            before, was = found.get(key := crew_key(party.name), (party, chances))
            is_another_member = not (
                party.name.startswith(before.name) or before.name.startswith(party.name)
            )
            if _as_crew(chances) < _as_crew(was):
                party, before, chances = before, party, was
            if len(before.name) > len(party.name) and not is_another_member:
                party = replace(party, name=before.name)  # it gave its seat only once
            found[key] = party, chances.copy()
    return dict(found.values())


def _as_crew(chances: Floats) -> float:
    return float(chances[_CALLER] + chances[_ABOUT])


def _assign(roles: dict[Party, Floats], by_dispatch: bool) -> Reading:
    units = [party for party in roles if party.is_unit]
    crew = _likeliest_crew({party: roles[party] for party in units})
    about = crew if crew and roles[crew][_ABOUT] > roles[crew][_CALLER] else None
    rest = {party: chances for party, chances in roles.items() if party != crew}
    caller = None if about else crew
    if caller is None:
        callers = [p for p in rest if rest[p][_CALLER] > 0.5 and (about or not p.is_unit)]
        caller = max(callers, key=lambda party: rest[party][_CALLER], default=None)
    others = [party for party in rest if party != caller]
    unclear = [p for p in others if p.is_unit and not crew and _as_crew(rest[p]) > 1 / 3]
    called = [p for p in others if p not in unclear and rest[p][_CALLED] >= rest[p][_MENTIONED]]
    return Reading(
        caller,
        tuple(called),
        about,
        tuple(party for party in others if party not in (*called, *unclear)),
        tuple(unclear),
        by_dispatch,
        bool(caller and roles[caller][_CALLER] >= _IS_SURELY_CALLER),
    )


def _likeliest_crew(units: dict[Party, Floats]) -> Party | None:
    """The crew is the unit that the codeword is about; failing one, it is the caller."""
    chances = {}
    for party, own in units.items():
        others = np.array([each for other, each in units.items() if other != party] or [0 * own])
        is_nobody_else = (1 - others[:, _ABOUT]).prod()
        is_only_caller = (1 - others[:, _CALLER] * (1 - own[_CALLER])).prod()
        chances[party] = (own[_ABOUT] + own[_CALLER] * is_only_caller) * is_nobody_else
        chances[party] = max(chances[party], own[_ABOUT] - others[:, _ABOUT].max() / 2)
    best = max(chances, key=chances.__getitem__, default=None)
    return best if best and chances[best] >= _NAMES_THE_CREW else None
