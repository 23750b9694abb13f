"""Joins one window or keying to the next."""

from collections.abc import Sequence
from dataclasses import replace
from difflib import SequenceMatcher

from spotter.core.hearing import Evidence, Hearing, Vocabulary
from spotter.recognition.leads import lead_at
from spotter.recognition.score import shown
from spotter.recognition.search import Search
from spotter.recognition.timed import timed_words
from spotter.speech.phones.sounds import Sounds
from spotter.spotting.written import written_evidence
from spotter.text.phonetics import sound_likeness, sound_of_words
from spotter.text.words import Word, split_words

_OVERLAP_WORDS = 10
_LEAD_IN_WORDS = 25
_SPLIT_DOUBT = 0.9  # the halves may be from two speakers, and no model heard them together
_LEAST_SPLIT_SCORE = 0.7
_HALF_LIKENESS = 0.8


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


def heard_across_the_join(
    earlier: Hearing, later: Hearing, vocabulary: Vocabulary
) -> list[Evidence]:
    """Where a transcript has half of a phrase at the join, the second ear looks for the whole."""
    phrases = _maybe_split(earlier.text, later.text, vocabulary.primed)
    if not (phrases and earlier.sounds and later.sounds):
        return []
    tail, head = Sounds(earlier.sounds).trimmed(), Sounds(later.sounds).trimmed()
    sounds, text = Sounds(tail.frames + head.frames), f"{earlier.text.rstrip('.')} {later.text}"
    search = Search(sounds, Vocabulary(phrases, pronunciations=vocabulary.pronunciations))
    words, found = timed_words(text, sounds, vocabulary.pronunciations), []
    for phrase, place in search.places.items():
        if place.start_s < tail.duration_s < place.end_s:
            lead = lead_at(phrase, place, text, words)
            span = len(lead.before), len(lead.before + lead.written)
            reading, measures = (
                lead.before + lead.written + lead.after,
                shown(search.measures(place)),
            )
            found.append(Evidence(phrase, reading, span, 0.0, search.scores[phrase], measures))
    return found


def _maybe_split(earlier: str, later: str, phrases: Sequence[str]) -> tuple[str, ...]:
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
