"""Puts a lead to Whisper's decoder, and writes up what was heard."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from spotter.core.hearing import BORNE_OUT, Evidence, Hearing
from spotter.recognition.leads import Draft, Lead
from spotter.recognition.score import Measures
from spotter.recognition.transcripts import without_loops, without_spans
from spotter.speech.checker import Checker
from spotter.speech.prompts import token_limit
from spotter.text.matching import find_matches, likeness_in, overlap
from spotter.text.words import split_words

WORTH_NAMING = 0.1  # a score that can alert
_SAME_WORDS_LIKENESS = 0.85
_REST_OF_WORD = re.compile(r"^[^\W\d]+")  # "abandon" that the model goes on to make "abandoned"
# On a wordless key-up the model writes "You" or the end of its prompt, and knows that it did.
_NO_SPEECH = 0.5
_STOCK_PHRASE_WORDS = 3


@dataclass(frozen=True, slots=True)
class Examination:
    """One clip, as heard with no codeword suggested."""

    draft: Draft
    checker: Checker
    duration_s: float
    on_noise: Callable[[tuple[str, ...]], float]

    def finished(self, leads: Sequence[Lead], primed: Checker) -> list[Lead]:
        """Each with the words that the model would write after it."""
        leads = [_likeliest(primed, lead.spellings()[:2]) for lead in leads]
        texts = primed.finish([lead.reading for lead in leads], token_limit(self.duration_s))
        rests = [
            text[lead.span[1] :] if text.startswith(lead.reading) else ""
            for lead, text in zip(leads, map(without_loops, texts), strict=True)
        ]
        return [
            replace(lead, after=_REST_OF_WORD.sub("", rest))
            for lead, rest in zip(leads, rests, strict=True)
        ]

    def read(self, leads: Sequence[Lead]) -> None:
        """Puts all that `measure` will ask to the model in one pass."""
        spellings = [spelling for lead in leads for spelling in lead.spellings()]
        self.checker.read([self.draft.text, *(each.reading for each in (*leads, *spellings))])

    def measure(self, lead: Lead, primed: Checker) -> Measures:
        checker, spellings = self.checker, lead.spellings()
        likeliest = _likeliest(checker, spellings)
        tokens = checker.log_probs(likeliest.reading, likeliest.span)
        return Measures(
            likeness=likeness_in(self.draft.text, lead.phrase),
            token_count=len(tokens),
            duration_s=self.duration_s,
            primed=primed_log_probability(lead, primed),
            log_probability=_total(checker, spellings),
            first_token=float(tokens[0]),
            next_token=checker.log_prob_after(lead.reading, lead.span),
            on_noise=self.on_noise(tuple(each.written for each in spellings)),
            other_words=_mean(checker.log_probs_around(lead.reading, lead.span)),
            plain_reading=_mean(checker.log_probs(self.draft.text)),
        )

    def evidence(
        self, lead: Lead, score: float, measures: tuple[tuple[str, float], ...]
    ) -> Iterator[Evidence]:
        """Each use takes the lead's score: the model believes any word it has just written."""
        for use in find_matches(lead.reading, [lead.phrase], 1.0):
            at_s = round(min(self.checker.start_s(lead.reading, use.span), self.duration_s), 2)
            yield Evidence(lead.phrase, lead.reading, use.span, at_s, score, measures)

    def written_up(self, text: str, plain_text: str, evidence: Sequence[Evidence]) -> Hearing:
        """`text` is shown, unless a codeword is borne out."""
        best = max(evidence, key=lambda each: each.score, default=None)
        return Hearing(
            best.reading if best and best.score >= BORNE_OUT else text,
            tuple(evidence),
            (plain_text,) if evidence else (),
            log_probability=self.draft.log_probability,
            uncut_text=self.draft.uncut_text,
        )


def is_wordless(drafts: Sequence[Draft]) -> bool:
    return all(draft.no_speech > _NO_SPEECH for draft in drafts) and any(
        len(split_words(draft.text)) <= _STOCK_PHRASE_WORDS for draft in drafts
    )


def word_certainty(
    texts: Sequence[str], checkers: Sequence[Checker]
) -> tuple[tuple[str, float], ...]:
    """Each word's log-probability. Over both prompts, so that neither can vouch for its own."""
    for checker in checkers:
        checker.read(texts)
    certainty: dict[str, float] = {}
    for text in texts:
        for word in split_words(text):
            totals = [each.log_probs(text, (word.start, word.end)).sum() for each in checkers]
            mean = round(float(np.mean(totals)), 2)
            certainty[word.text] = max(mean, certainty.get(word.text, mean))
    return tuple(certainty.items())


def primed_log_probability(lead: Lead, primed: Checker) -> float:
    return _total(primed, lead.spellings()[:2])


def are_rivals(first: Lead, second: Lead) -> bool:
    """One phrase twice, or two wordings of one codeword in the same place."""
    return first.phrase == second.phrase or (
        overlap(first.span, second.span)
        and likeness_in(first.phrase, second.phrase) >= _SAME_WORDS_LIKENESS
    )


def without_invented(evidence: Evidence, spans: Sequence[tuple[int, int]]) -> Evidence:
    """With these characters of its reading, which a prompt put there, taken out."""
    reading, (start, end) = evidence.reading, evidence.span
    before, after = reading[:start], reading[end:]
    if earlier := [span for span in spans if span[1] <= start]:
        before = without_spans(before, earlier)
    if later := [(first - end, stop - end) for first, stop in spans if first >= end]:
        after = without_spans(after, later)
    span = (len(before), len(before) + end - start)
    return replace(evidence, reading=before + reading[start:end] + after, span=span)


def _total(checker: Checker, spellings: Sequence[Lead]) -> float:
    """The log-probability that the phrase was written in any of these ways."""
    checker.read(each.reading for each in spellings)
    return float(
        np.logaddexp.reduce([checker.log_probs(s.reading, s.span).sum() for s in spellings])
    )


def _likeliest(checker: Checker, spellings: Sequence[Lead]) -> Lead:
    return max(spellings, key=lambda each: _total(checker, [each]))


def _mean(log_probs: np.ndarray) -> float | None:
    return float(log_probs.mean()) if len(log_probs) else None
