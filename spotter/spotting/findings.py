"""Writes out a finding, from a verdict on speech or from a radio's signal."""

import hashlib
from collections.abc import Sequence
from dataclasses import replace

from spotter.core.hearing import Hearing
from spotter.core.messages import Finding, PassedOver, Segment, Signal, Speaker, Transmission
from spotter.spotting.judge import Verdict
from spotter.spotting.rules import Rules
from spotter.spotting.units.attribution import attribute
from spotter.spotting.units.naming import Naming
from spotter.text.matching import find_matches
from spotter.text.words import Span

_SIGNAL_CODEWORDS = {"emergency-button": "emergency-button", "hi-lo-tones": "abandon-tones"}


def of_verdict(
    finding_id: str, verdict: Verdict, segment: Segment, hearing: Hearing, before: Finding | None
) -> Finding:
    """With no unit yet. `hearing` is `as_recorded`; `before` is as an earlier window left it."""
    codeword, first = verdict.codeword, before or segment
    utterance, span, rule = _wording(verdict, hearing.text)
    return Finding(
        finding_id,
        verdict.tier,
        *(codeword.id, codeword.label, codeword.meaning, codeword.severity),
        score=verdict.evidence.score,
        alerts_from=verdict.alerts_from,
        utterance=utterance,
        span=span,
        transmission_id=segment.transmission_id,
        source=segment.source,
        channel=segment.channel,
        start_s=min(first.start_s, segment.start_s),
        end_s=segment.end_s,
        started_at_s=min(first.started_at_s, segment.started_at_s),
        heard=hearing.other_texts[0],
        rule=rule,
        measures=verdict.evidence.measures,
    )


def of_signal(rules: Rules, signal: Signal, radio: Speaker) -> Finding | None:
    """None if the site has turned its codeword off."""
    codeword = rules.codeword(_SIGNAL_CODEWORDS[signal.kind])
    if codeword is None:
        return None
    place = (signal.channel, signal.start_s, signal.started_at_s, signal.radio_id)
    finding_id = short_id(codeword.id, *place)
    finding = Finding(
        finding_id,
        "notice" if codeword.severity == "advisory" else "alert",
        *(codeword.id, codeword.label, codeword.meaning, codeword.severity),
        score=1.0,
        alerts_from=0.0,
        utterance="",
        transmission_id=signal.transmission_id or finding_id,
        source=signal.source,
        channel=signal.channel,
        start_s=signal.start_s,
        end_s=signal.start_s,
        started_at_s=signal.started_at_s,
        rule="Signalled by the radio; nothing needed to be said.",
    )
    return attribute(rules, Naming(), radio).applied_to(finding)


def of_loop(said: Transmission, hearing: Hearing) -> PassedOver:
    reason = "The model wrote the same words again and again, so the further copies were cut."
    place = said.source, said.channel, said.started_at_s
    return PassedOver("loop", reason, *place, hearing.uncut_text, said.id)


def as_recorded(hearing: Hearing, verdicts: Sequence[Verdict]) -> Hearing:
    """A codeword is written into the transcript only if it was raised, with the plain one kept."""
    own = {each.reading for each in hearing.evidence}
    raised = (v.evidence.reading for v in verdicts if _is_raised(v) and v.evidence.reading in own)
    return replace(hearing, text=next(raised, hearing.text), other_texts=(hearing.text,))


def short_id(*parts: object) -> str:
    return hashlib.blake2s(repr(parts).encode(), digest_size=6).hexdigest()


def _is_raised(verdict: Verdict) -> bool:
    return verdict.tier in ("alert", "notice")


def _wording(verdict: Verdict, text: str) -> tuple[str, Span | None, str]:
    """The utterance, its span and the rule. A mere suspicion is not put in the speaker's mouth."""
    evidence = verdict.evidence
    if _is_raised(verdict) or evidence.reading == text:
        return evidence.reading, evidence.span, verdict.rule
    nearest = find_matches(text, [evidence.phrase], 0.5)
    rule = f'{verdict.rule} It could also be heard as "{evidence.reading}"'
    return text, nearest[0].span if nearest else None, rule
