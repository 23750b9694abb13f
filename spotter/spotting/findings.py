"""Writes out a finding, from a verdict on speech or from a radio's signal."""

import hashlib

from spotter.core.hearing import BORNE_OUT, Hearing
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
    """With no unit yet. `before` is the same finding, as an earlier window left it."""
    codeword, first = verdict.codeword, before or segment
    utterance, span = _utterance(verdict, hearing)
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
        heard=unprompted_text(hearing),
        rule=verdict.rule,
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


def unprompted_text(hearing: Hearing) -> str:
    return hearing.other_texts[0] if hearing.other_texts else hearing.text


def short_id(*parts: object) -> str:
    return hashlib.blake2s(repr(parts).encode(), digest_size=6).hexdigest()


def _utterance(verdict: Verdict, hearing: Hearing) -> tuple[str, Span | None]:
    """A codeword that the audio did not bear out is not put into the speaker's mouth."""
    evidence = verdict.evidence
    is_borne_out = evidence.score >= BORNE_OUT and evidence.reading == hearing.text
    if is_borne_out or verdict.tier in ("alert", "notice"):
        return evidence.reading, evidence.span
    nearest = find_matches(hearing.text, [evidence.phrase], 0.5)
    return hearing.text, nearest[0].span if nearest else None
