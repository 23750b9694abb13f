"""Joins one window or keying to the next."""

from collections.abc import Sequence
from dataclasses import replace
from difflib import SequenceMatcher

from spotter.core.hearing import Evidence
from spotter.core.messages import BYTES_PER_SECOND, Segment
from spotter.spotting.written import written_evidence
from spotter.text.phonetics import sound_likeness, sound_of_words
from spotter.text.words import Word, split_words

_OVERLAP_WORDS = 10
_LEAD_IN_WORDS = 25
_SPLIT_DOUBT = 0.9  # the halves may be from two speakers, and no model heard them together
_LEAST_SPLIT_SCORE = 0.7
_HALF_LIKENESS = 0.8
_SIDE_BYTES = 4 * BYTES_PER_SECOND  # of each keying that is heard across a join
_EDGE_BYTES = BYTES_PER_SECOND // 5  # padding that is cut from each side of it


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


def maybe_split(earlier: str, later: str, phrases: Sequence[str]) -> tuple[str, ...]:
    """The phrases whose first word ends `earlier`, or whose last word opens `later`."""
    tail, head = split_words(earlier), split_words(later)

    def is_half(wanted: Sequence[Word], heard: Sequence[Word]) -> bool:
        return sound_likeness(sound_of_words(wanted), sound_of_words(heard)) >= _HALF_LIKENESS

    def fits(phrase: str) -> bool:
        words = split_words(phrase)
        return any(
            is_half(words[:cut], tail[-cut:]) or is_half(words[cut:], head[: len(words) - cut])
            for cut in range(1, len(words))
        )

    return tuple(filter(fits, phrases))


def tail_of(segment: Segment) -> bytes:
    return segment.pcm[-_SIDE_BYTES:-_EDGE_BYTES]


def joined(tail: bytes, later: Segment) -> Segment:
    """On the later one's time line, so that playback runs on into the rest of it."""
    pcm = tail + later.pcm[_EDGE_BYTES:_SIDE_BYTES]
    lead_s = (len(tail) - _EDGE_BYTES) / BYTES_PER_SECOND
    start_s = round(later.start_s - lead_s, 3)
    return replace(
        later,
        start_s=start_s,
        end_s=round(start_s + len(pcm) / BYTES_PER_SECOND, 3),
        started_at_s=later.started_at_s - lead_s,
        pcm=pcm,
        stage="again",
    )
