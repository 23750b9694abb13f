"""Chooses one unit from several transcripts of the same audio, or none.

A wrong unit sends help to the wrong crew, so one that the model only guessed is dropped.
"""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

from spotter.core.hearing import Hearing, Rewrite
from spotter.core.messages import Speaker
from spotter.spotting.judge import Verdict
from spotter.spotting.rules import Rules
from spotter.spotting.transcript import Transcript, transcript_of
from spotter.spotting.units.alike import likeliest_meant
from spotter.spotting.units.call_signs import CallSigns
from spotter.spotting.units.reading import Reading, read
from spotter.spotting.uses import Use
from spotter.text.units import crew_key, same_crew
from spotter.text.words import Span, plain

# Log-odds that a unit is right, fitted to the tuning audio.
_ENOUGH = 0.0
_CLEAR_LEAD = 0.5
_SETTLED = 0.5
_BASE = -0.3
_PER_NUMBER = 1.1  # the log-probability of the call sign's number,
_PER_KIND = 0.6  # and of its other words
_AS_WRITTEN = 1.3  # not a near miss that was put right
_ON_ROSTER = 2.5
_OFF_ROSTER = -0.8
_DOUBTFUL_LETTER = -2.9
_PER_AGREEMENT = 0.35
_PER_DISAGREEMENT = -1.5  # by a transcript that is itself sure
_PER_UNCLEAR = -0.8  # a transcript that cannot tell which of two units is speaking
_LEAST_CERTAINTY = -5.0
_MANY_SPELLINGS = 2.5  # "104" shares its probability with "1-0-4" and "one oh four"
# A radio cuts off the hiss that tells these from F, and the onset that tells them from E.
_DOUBTFUL_LETTERS = frozenset("sbcdgptvz")
_DOUBTFUL_NUMBER = -0.2  # below this log-probability, fifteen may have been fifty
# Probabilities, for a call sign that both ears have weighed.
_MAY_BE_THE_CREW = 0.25
_LIKELY_SAID = 0.5
_LEAD_OVER_RIVALS = 0.75  # its share of all that was found for any crew


@dataclass(frozen=True, slots=True)
class Naming:
    """A reading, and the name of its crew if that can be trusted."""

    unit: str | None = None
    reading: Reading = field(default_factory=Reading)

    @property
    def names_a_unit(self) -> bool:
        """Even if it is unclear which unit that is."""
        return bool(self.reading.crew or self.reading.unclear)

    @property
    def words(self) -> tuple[str, ...]:
        return self.reading.crew.words if self.reading.crew else ()


@dataclass(frozen=True, slots=True)
class Candidate:
    """Whom one transcript names, and the log-odds that it is right."""

    naming: Naming
    trust: float
    text: str
    codewords: tuple[Span, ...]


def find_candidates(
    rules: Rules, hearing: Hearing, verdicts: Sequence[Verdict], radio: Speaker | None
) -> list[Candidate]:
    """Whom each transcript of the audio names, given the codewords that are known to be in it."""
    texts: dict[str, list[Use]] = {}
    for verdict in verdicts:
        known = texts.setdefault(verdict.evidence.reading, [])
        if verdict.codeword.phrases:  # plain words of danger stay words
            known.append(Use(verdict.codeword, verdict.evidence.span))
    for text in (hearing.text, *hearing.other_texts):
        texts.setdefault(text, [])
    found = []
    call_signs, certainty = rules.call_signs, dict(hearing.certainty)
    for text, known in texts.items():
        transcript = transcript_of(rules, text, known)
        naming = _named(rules, transcript, radio, certainty, hearing.is_typed)
        trust = _trust(naming, certainty, call_signs)
        found.append(Candidate(naming, trust, text, tuple(use.span for use in transcript.uses)))
    return found


def _named(
    rules: Rules,
    transcript: Transcript,
    radio: Speaker | None,
    certainty: dict[str, float],
    is_typed: bool = False,
) -> Naming:
    reading = read(transcript, rules.is_console(radio))
    crew = reading.crew
    if not (crew and crew.name and (is_typed or not crew.is_doubtful)):
        return Naming(None, reading)
    kinds = rules.agency_kinds([] if is_typed else [use.codeword.id for use in transcript.uses])
    is_blurred = certainty.get(crew.words[-1], 0.0) < _DOUBTFUL_NUMBER
    meant = likeliest_meant(crew.name, rules.call_signs, kinds, is_blurred)
    if is_typed and crew.name in meant:
        return Naming(crew.name, reading)
    shown = replace(crew, name=" or ".join(meant))
    reading = replace(reading, about=shown) if reading.about else replace(reading, caller=shown)
    return Naming(meant[0] if len(meant) == 1 else None, reading)


def _trust(naming: Naming, certainty: dict[str, float], call_signs: CallSigns) -> float:
    if not naming.unit:
        return 0.0

    def least(words: Iterable[str]) -> float:
        each = (certainty.get(w, 0.0) + _MANY_SPELLINGS * w[1:-1].count("0") for w in words)
        return max(min([0.0, *each]), _LEAST_CERTAINTY)

    kind = [word for word in naming.words if not word.isdigit()]
    trust = (
        _BASE
        + _PER_NUMBER * least(word for word in naming.words if word.isdigit())
        + _PER_KIND * least(kind)
        + _AS_WRITTEN * _is_as_written(naming.words, naming.unit)
    )
    if call_signs.on_roster(naming.unit) or call_signs.is_out(naming.unit):
        return trust + _ON_ROSTER
    is_last_clear = certainty.get(naming.words[-1], 0.0) >= _DOUBTFUL_NUMBER  # the P of 1512P
    spelt = naming.words[:-1] if is_last_clear else naming.words
    letters = {letter for word in spelt if len(word) <= 2 for letter in word}
    if certainty and _DOUBTFUL_LETTERS & letters:
        trust += _DOUBTFUL_LETTER
    return trust + _OFF_ROSTER * call_signs.has_roster


def _is_as_written(words: Sequence[str], unit: str) -> bool:
    """In any order ("21 Truck"), and with anything more ("Engine Company 9")."""
    said = "".join(words)
    call_sign = crew_key(unit)
    parts = (part for part in re.findall(r"\w+", unit.lower()) if part in call_sign)
    # A bare number is the whole of what was heard, whichever unit it is then taken for.
    return said == call_sign or said.isdigit() or all(part in said for part in parts)


def most_trusted(candidates: Sequence[Candidate]) -> Naming:
    named = [each for each in candidates if each.naming.unit]
    odds: dict[str | None, tuple[float, Naming]] = {}
    for candidate in sorted(named, key=lambda each: -each.trust):
        if not any(_is_short_for(candidate, other) for other in named):
            support = sum(_support(candidate, other) for other in candidates)
            odds.setdefault(candidate.naming.unit, (candidate.trust + support, candidate.naming))
    best, *rest = [*sorted(odds.values(), key=lambda each: -each[0]), (-math.inf, Naming())]
    readings = [each.naming.reading for each in candidates] or [Reading()]
    by_dispatch = all(each.by_dispatch for each in readings)
    chosen = best[1]
    if best[0] < _ENOUGH or best[0] - rest[0][0] < _CLEAR_LEAD:
        reading = next((each for each in readings if each.crew or each.unclear), readings[0])
        chosen = Naming(None, replace(reading, by_dispatch=by_dispatch))
    # One transcript that reads as a crew's call is doubt enough.
    is_read_back = chosen.reading.is_read_back and by_dispatch
    return replace(chosen, reading=replace(chosen.reading, is_read_back=is_read_back))


def by_both_ears(rules: Rules, rewrites: Sequence[Rewrite], radio: Speaker | None) -> Naming | None:
    """None if the words that were rewritten are probably not the crew's call sign."""
    chances: dict[str, float] = defaultdict(float)
    namings: dict[str, Naming] = {}
    for each in rewrites:
        naming = _named(rules, transcript_of(rules, each.text), radio, {})
        crew = naming.reading.crew
        if crew and crew.name and "".join(crew.words) == plain(each.unit):
            chances[plain(crew.name)] += each.probability
            namings.setdefault(plain(crew.name), naming)
    if (total := sum(chances.values())) < _MAY_BE_THE_CREW:
        return None
    key = max(chances, key=chances.__getitem__)
    is_sure = chances[key] >= max(_LIKELY_SAID, _LEAD_OVER_RIVALS * total)
    return namings[key] if is_sure else replace(namings[key], unit=None)


def is_settled(candidates: Sequence[Candidate], has_roster: bool) -> bool:
    """Whether weighing other call signs against the audio would be a waste, or worse."""
    # With no roster each option is a kind and a number, which would make "36" of "36B".
    crews = [each.naming.words for each in candidates if each.naming.words]
    if crews and not (has_roster or any(words[-1].isdigit() for words in crews)):
        return not any(each.naming.unit and each.naming.unit[-1].isdigit() for each in candidates)
    # Whisper is as sure of "501" when it has heard "fifty oh one".
    if any(word.isdigit() and len(word) > 2 for words in crews for word in words):
        return False
    least = _SETTLED + _ON_ROSTER * has_roster
    return len({each.naming.unit for each in candidates}) == 1 and candidates[0].trust >= least


def _support(candidate: Candidate, other: Candidate) -> float:
    if not other.naming.unit:
        return _PER_UNCLEAR * other.naming.names_a_unit
    if other.naming.unit == candidate.naming.unit or _is_short_for(other, candidate):
        return _PER_AGREEMENT
    return _PER_DISAGREEMENT / (1 + math.exp(-other.trust))


def _is_short_for(candidate: Candidate, other: Candidate) -> bool:
    """As "Engine 7" is what is left of "Medic Engine 7" or "Engine 7 Captain", less a word."""
    short, long = str(candidate.naming.unit), str(other.naming.unit)
    return long.endswith(f" {short}") or (long.startswith(f"{short} ") and same_crew(short, long))
