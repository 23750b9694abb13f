"""Tests what looks like a codeword in one clip's primed transcript against the audio itself."""

from collections.abc import Callable
from dataclasses import dataclass

from spotter.messages import Evidence, Hearing, Vocabulary
from spotter.speech.checker import Checker
from spotter.speech.prompts import Prompts
from spotter.spotting.acoustic import Measures, score_of
from spotter.spotting.matching import Match, find_matches, overlap, rewrite, sound_count
from spotter.spotting.transcripts import without_phrases
from spotter.spotting.words import split_words

_MOST_CANDIDATES = 4  # near misses; every exact match is tested
_LEAST_GAIN = 2.0  # over noise, in log-probability, for a near miss to be worth a second decode
_DECISIVE = -1.5  # log-probability at which a second decode would write the phrase too
_ACCEPTED = 0.5


@dataclass(frozen=True, slots=True)
class _Candidate:
    match: Match
    reading: str
    span: tuple[int, int]


class Examination:
    def __init__(
        self,
        primed_text: str,
        duration_s: float,
        no_speech: float,
        vocabulary: Vocabulary,
        prompts: Prompts,
        checker: Checker,
        on_noise: Callable[[str], float],
    ) -> None:
        self._primed_text = primed_text
        self._duration_s = duration_s
        self._no_speech = no_speech
        self._vocabulary = vocabulary
        self._prompts = prompts
        self._checker = checker
        self._on_noise = on_noise
        self._candidates = [
            each
            for each in _candidates(primed_text, vocabulary)
            if each.match.exact or self._gain(each) >= _LEAST_GAIN
        ]

    def _gain(self, candidate: _Candidate) -> float:
        fit = self._checker.fit(candidate.reading, candidate.span)
        return fit.total - self._on_noise(candidate.reading[slice(*candidate.span)])

    @property
    def needs_plain_text(self) -> bool:
        """Whether the clip must be transcribed again, with nothing suggested."""
        if find_matches(self._primed_text, self._prompts.primed_examples, 1.0):
            return True
        settled = {
            each.match.phrase
            for each in self._candidates
            if each.match.exact and self._checker.fit(each.reading, each.span).total >= _DECISIVE
        }
        return any(each.match.phrase not in settled for each in self._candidates)

    def hearing(self, plain_text: str | None) -> Hearing:
        evidence = [self._evidence(each, plain_text) for each in self._candidates]
        if plain_text is None:
            return Hearing(self._primed_text, tuple(evidence), (), self._doubts(self._primed_text))
        accepted = {each.phrase for each in evidence if each.score >= _ACCEPTED}
        suggested = [*self._prompts.primed_examples, *self._vocabulary.primed]
        invented = [
            match.phrase
            for match in find_matches(self._primed_text, suggested, 1.0)
            if match.phrase not in accepted and not find_matches(plain_text, [match.phrase], 1.0)
        ]
        leaked = [
            example
            for example in self._prompts.neutral_examples
            if not find_matches(self._primed_text, [example], 1.0)
        ]
        doubts = self._doubts(plain_text) if evidence and plain_text else ()
        plain_text = without_phrases(plain_text, leaked)
        text = self._primed_text if accepted and not invented else plain_text
        evidence = [_without(each, invented) for each in evidence]
        return Hearing(text, tuple(evidence), (plain_text,), doubts)

    def _evidence(self, candidate: _Candidate, plain_text: str | None) -> Evidence:
        phrase = candidate.match.phrase
        reading, span = candidate.reading, candidate.span
        plain_likeness = 1.0
        if plain_text is not None:
            in_plain = find_matches(plain_text, [phrase], 0.0)
            plain_likeness = in_plain[0].likeness if in_plain else 0.0
        fit = self._checker.fit(reading, span)
        own = self._checker.scored(reading).log_probs
        rival = self._checker.scored(plain_text).log_probs if plain_text else own
        measures = Measures(
            primed_likeness=candidate.match.likeness,
            plain_likeness=plain_likeness,
            log_probability=fit.total,
            on_noise=self._on_noise(reading[slice(*span)]),
            weakest_token=fit.weakest,
            next_token=fit.next_token,
            margin=own.sum() - rival.sum(),
            clarity=rival.mean(),
            duration_s=self._duration_s,
            no_speech=self._no_speech,
        )
        at_s = round(min(fit.at_s, self._duration_s), 2)
        return Evidence(phrase, reading, span, at_s, score_of(measures), measures.as_pairs())

    def _doubts(self, text: str) -> tuple[tuple[str, float], ...]:
        if not self._candidates:
            return ()
        return tuple(
            (word.text, round(self._checker.fit(text, (word.start, word.end)).weakest, 2))
            for word in split_words(text)
            if word.is_number or text[word.start : word.end].isupper()
        )


def _candidates(text: str, vocabulary: Vocabulary) -> list[_Candidate]:
    kept: list[Match] = []
    for match in find_matches(text, vocabulary.phrases, 0.7):
        # Ordinary talk is full of near misses of a short phrase.
        least_likeness = 0.8 if sound_count(match.phrase) <= 7 else 0.7
        is_outdone = any(
            other.phrase == match.phrase or overlap(other.span, match.span) for other in kept
        )
        has_room = len(kept) < _MOST_CANDIDATES
        if match.exact or (match.likeness >= least_likeness and has_room and not is_outdone):
            kept.append(match)
    return [_Candidate(match, *rewrite(text, match)) for match in kept]


def _without(evidence: Evidence, invented: list[str]) -> Evidence:
    """The same evidence, with other words that the prompt put into its reading taken out."""
    if not invented:
        return evidence
    start, end = evidence.span
    before, after = evidence.reading[:start], evidence.reading[end:]
    before, after = (without_phrases(part, invented) for part in (before, after))
    reading = before + evidence.reading[start:end] + after
    span = (len(before), len(before) + end - start)
    return Evidence(
        evidence.phrase, reading, span, evidence.at_s, evidence.score, evidence.measures
    )
