"""Joins the text of one window or keying to the next."""

from collections.abc import Sequence
from dataclasses import replace
from difflib import SequenceMatcher

from spotter.messages import Evidence
from spotter.spotting.words import split_words
from spotter.spotting.written import written_evidence

_OVERLAP_WORDS = 10
_LEAD_IN_WORDS = 25
_SPLIT_DOUBT = 0.9  # the halves may be from two speakers, and no model heard them together
_LEAST_SPLIT_SCORE = 0.7


def join_overlapping(earlier: str, later: str, audio_overlaps: bool) -> str:
    """Words that both windows heard are kept once."""
    tail, head = split_words(earlier)[-_OVERLAP_WORDS:], split_words(later)[:_OVERLAP_WORDS]
    if audio_overlaps:
        matcher = SequenceMatcher(None, [w.text for w in tail], [w.text for w in head])
        shared = matcher.find_longest_match()
        if shared.size >= 2:
            return earlier[: tail[shared.a].start] + later[head[shared.b].start :]
    return f"{earlier} {later}".strip()


def across_the_join(earlier: str, later: str, phrases: Sequence[str]) -> list[Evidence]:
    """Phrases that start in `earlier` and end in `later`, and are whole in neither."""
    tail = split_words(earlier)[-_LEAD_IN_WORDS:]
    if not tail:
        return []
    lead_in = earlier[tail[0].start : tail[-1].end]
    return [
        replace(evidence, score=evidence.score * _SPLIT_DOUBT)
        for evidence in written_evidence(f"{lead_in} {later}", phrases)
        if evidence.span[0] < len(lead_in) < evidence.span[1]
        and evidence.score >= _LEAST_SPLIT_SCORE
    ]
