"""Asks for audio to be heard once more, after its findings are on their way.

There are two reasons to: the unit is in doubt, or a codeword may be split between two keyings.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace

from spotter.core.hearing import Hearing, Vocabulary
from spotter.core.messages import Heard, Segment
from spotter.spotting.judge import Verdict, judge
from spotter.spotting.recent import LeadIn, RecentTraffic
from spotter.spotting.rules import Rules
from spotter.spotting.stitching import joined, maybe_split
from spotter.spotting.units.naming import (
    Candidate,
    by_both_ears,
    find_candidates,
    is_settled,
    most_trusted,
)
from spotter.spotting.units.options import doubt_about

Decide = Callable[[Rules, Hearing], Heard]


@dataclass(frozen=True, slots=True, kw_only=True)
class SecondListen(Segment):
    """A segment that carries what to listen for, and what to make of the answer."""

    vocabulary: Vocabulary
    decide: Decide


def for_the_unit(
    rules: Rules,
    recent: RecentTraffic,
    segment: Segment,
    hearing: Hearing,
    shown: Sequence[Verdict],
    candidates: list[Candidate],
) -> SecondListen | None:
    """The same window, with the likeliest call signs suggested. It can change only the unit."""
    if not (shown and segment.pcm) or is_settled(candidates, rules.call_signs.has_roster):
        return None
    transmission, first = recent.current, most_trusted(candidates)
    finding_ids = {transmission.latest[verdict.codeword.id].finding.id for verdict in shown}

    def decide(rules: Rules, answer: Hearing) -> Heard:
        second = by_both_ears(rules, answer.rewrites, transmission.radio) or most_trusted(
            candidates + find_candidates(rules, answer, (), transmission.radio)
        )
        if second.unit == first.unit:
            return Heard()
        if transmission.naming.unit == first.unit:
            transmission.naming = second
        renamed = [
            each
            for each in transmission.latest.values()
            # Another window may have named the unit meanwhile.
            if each.finding.id in finding_ids and each.naming.unit == first.unit
        ]
        for each in renamed:
            each.naming = second
        return Heard(recent.choose_units(rules, transmission, renamed))

    phrases = tuple(dict.fromkeys(verdict.evidence.phrase for verdict in shown))
    texts = [*(verdict.evidence.reading for verdict in shown), hearing.text, *hearing.other_texts]
    best = max(candidates, key=lambda each: (each.naming == first, each.naming.names_a_unit))
    doubt = doubt_about(best.text, best.naming.reading, best.codewords, rules.call_signs)
    return _again(segment, replace(rules.naming_vocabulary(phrases, texts), doubt=doubt), decide)


def across_keyings(
    rules: Rules, recent: RecentTraffic, segment: Segment, hearing: Hearing, lead_in: LeadIn | None
) -> SecondListen | None:
    """The end of one keying and the start of the next, as one clip. It can only add an alert."""
    if not (lead_in and lead_in.pcm and segment.pcm):
        return None
    transmission = recent.current
    if any(f.tier == "alert" for f in (*lead_in.transmission.findings, *transmission.findings)):
        return None
    if not (phrases := maybe_split(lead_in.text, hearing.text, rules.vocabulary.primed)):
        return None
    both = joined(lead_in.pcm, segment)

    def decide(rules: Rules, answer: Hearing) -> Heard:
        found = tuple(replace(e, at_s=0.0) for e in answer.evidence if e.phrase in phrases)
        verdicts = judge(rules, replace(answer, evidence=found), recent.is_open_mic(segment))
        if not (alerts := [verdict for verdict in verdicts if verdict.tier == "alert"]):
            return Heard()
        naming = most_trusted(find_candidates(rules, answer, alerts, transmission.radio))
        recorded = transmission.record(segment, answer, alerts, naming)
        recent.choose_units(rules, transmission, recorded)
        codewords = dict.fromkeys(verdict.codeword.id for verdict in alerts)
        return Heard(tuple(transmission.latest[each].finding for each in codewords), segment=both)

    return _again(both, rules.vocabulary, decide)


def _again(segment: Segment, vocabulary: Vocabulary, decide: Decide) -> SecondListen:
    audio = {each.name: getattr(segment, each.name) for each in fields(Segment)}
    return replace(SecondListen(**audio, vocabulary=vocabulary, decide=decide), stage="again")
