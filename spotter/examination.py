"""Tests each lead in one clip against the audio itself, and writes up what was heard."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from spotter.messages import Evidence, Hearing, Vocabulary
from spotter.speech.checker import Checker
from spotter.speech.prompts import Prompts, token_limit
from spotter.spotting.acoustic import BORNE_OUT, Measures
from spotter.spotting.leads import Draft, Lead, find_leads
from spotter.spotting.matching import find_matches, likeness_in, overlap
from spotter.spotting.transcripts import without_loops, without_phrases
from spotter.spotting.words import split_words

_LEAST_PRIMED_LOG_PROBABILITY = -7.0  # of a phrase that neither draft holds
_MOST_UNWRITTEN = 2
_WORTH_NAMING = 0.1  # a score that can alert
_SAME_WORDS_LIKENESS = 0.85
_REST_OF_WORD = re.compile(r"^[^\W\d]+")  # "abandon" that the model goes on to make "abandoned"
# On a wordless key-up the model writes "You" or the end of its prompt, and knows that it did.
_NO_SPEECH = 0.5
_STOCK_PHRASE_WORDS = 3


@dataclass(frozen=True, slots=True)
class Ear:
    """The clip as heard under one prompt."""

    draft: Draft
    checker: Checker


@dataclass(frozen=True, slots=True)
class Examination:
    primed: Ear
    plain: Ear
    duration_s: float
    vocabulary: Vocabulary
    prompts: Prompts
    on_noise: Callable[[tuple[str, ...]], float]

    def hearing(self) -> Hearing:
        leads = self._promising(find_leads([self.primed.draft, self.plain.draft], self.vocabulary))
        plain_text = self._without_unconfirmed(self.plain.draft.text, self.prompts.plain_examples)
        text = "" if self._is_wordless else plain_text
        if not leads:
            return Hearing(text)
        spellings = [spelling for lead in leads for spelling in lead.spellings()]
        readings = [each.reading for each in (*leads, *spellings)]
        self.plain.checker.read([self.plain.draft.text, *readings])
        evidence = [each for lead in leads for each in self._weigh(lead)]
        best = max(evidence, key=lambda each: each.score, default=None)
        certainty: tuple[tuple[str, float], ...] = ()
        if best and best.score >= _WORTH_NAMING:
            certainty = word_certainty([best.reading, self.plain.draft.text], self._checkers)
        cleaned = self._cleaned(evidence)
        if best and best.score >= BORNE_OUT:
            text = cleaned[evidence.index(best)].reading
        return Hearing(text, tuple(cleaned), (plain_text,), certainty)

    @property
    def _checkers(self) -> tuple[Checker, Checker]:
        return self.primed.checker, self.plain.checker

    @property
    def _texts(self) -> tuple[str, str]:
        return self.primed.draft.text, self.plain.draft.text

    @property
    def _is_wordless(self) -> bool:
        drafts = (self.primed.draft, self.plain.draft)
        return all(draft.no_speech > _NO_SPEECH for draft in drafts) and any(
            len(split_words(draft.text)) <= _STOCK_PHRASE_WORDS for draft in drafts
        )

    def _promising(self, leads: Sequence[Lead]) -> list[Lead]:
        """Those worth a closer look, each with the words that follow it."""
        checker = self.primed.checker
        checker.read(spelling.reading for lead in leads for spelling in lead.spellings()[:2])
        kept = [lead for lead in leads if lead.after is not None]
        unwritten: list[Lead] = []
        for lead in sorted(leads, key=self._primed_log_probability, reverse=True):
            if (
                self._primed_log_probability(lead) > _LEAST_PRIMED_LOG_PROBABILITY
                and len(unwritten) < _MOST_UNWRITTEN
                and not any(_are_rivals(lead, other) for other in (*kept, *unwritten))
            ):
                unwritten.append(_likeliest(checker, lead.spellings()[:2]))
        texts = checker.finish([lead.reading for lead in unwritten], token_limit(self.duration_s))
        for lead, text in zip(unwritten, map(without_loops, texts), strict=True):
            after = text[lead.span[1] :] if text.startswith(lead.reading) else ""
            kept.append(replace(lead, after=_REST_OF_WORD.sub("", after)))
        return kept

    def _primed_log_probability(self, lead: Lead) -> float:
        return _total(self.primed.checker, lead.spellings()[:2])

    def _weigh(self, lead: Lead) -> Iterator[Evidence]:
        checker, spellings = self.plain.checker, lead.spellings()
        likeliest = _likeliest(checker, spellings)
        tokens = checker.log_probs(likeliest.reading, likeliest.span)
        measures = Measures(
            likeness=likeness_in(self.plain.draft.text, lead.phrase),
            token_count=len(tokens),
            duration_s=self.duration_s,
            primed=self._primed_log_probability(lead),
            log_probability=_total(checker, spellings),
            first_token=float(tokens[0]),
            next_token=checker.log_prob_after(lead.reading, lead.span),
            on_noise=self.on_noise(tuple(each.written for each in spellings)),
            other_words=_mean(checker.log_probs_around(lead.reading, lead.span)),
            plain_reading=_mean(checker.log_probs(self.plain.draft.text)),
        )
        # Later uses take the first one's score: the model believes any word it has just written.
        for use in find_matches(lead.reading, [lead.phrase], 1.0):
            at_s = round(min(checker.start_s(lead.reading, use.span), self.duration_s), 2)
            pairs = measures.as_pairs()
            yield Evidence(lead.phrase, lead.reading, use.span, at_s, measures.score, pairs)

    def _without_unconfirmed(self, text: str, phrases: Sequence[str]) -> str:
        return without_phrases(text, self._unconfirmed(phrases))

    def _unconfirmed(self, phrases: Sequence[str]) -> list[str]:
        """The phrases that are not in both drafts, so may have come from a prompt."""
        return [p for p in phrases if not all(find_matches(t, [p], 1.0) for t in self._texts)]

    def _cleaned(self, evidence: Sequence[Evidence]) -> list[Evidence]:
        """With other words that a prompt put into each reading taken out."""
        borne_out = {each.phrase for each in evidence if each.score >= BORNE_OUT}
        prompts = self.prompts
        suggested = [*self.vocabulary.primed, *prompts.primed_examples, *prompts.plain_examples]
        invented = self._unconfirmed([each for each in suggested if each not in borne_out])
        return [_without(each, [p for p in invented if p != each.phrase]) for each in evidence]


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


def _total(checker: Checker, spellings: Sequence[Lead]) -> float:
    """The log-probability that the phrase was written in any of these ways."""
    return float(
        np.logaddexp.reduce([checker.log_probs(s.reading, s.span).sum() for s in spellings])
    )


def _likeliest(checker: Checker, spellings: Sequence[Lead]) -> Lead:
    return max(spellings, key=lambda each: _total(checker, [each]))


def _mean(log_probs: np.ndarray) -> float | None:
    return float(log_probs.mean()) if len(log_probs) else None


def _are_rivals(first: Lead, second: Lead) -> bool:
    """One phrase twice, or two wordings of one codeword in the same place."""
    return first.phrase == second.phrase or (
        overlap(first.span, second.span)
        and likeness_in(first.phrase, second.phrase) >= _SAME_WORDS_LIKENESS
    )


def _without(evidence: Evidence, invented: list[str]) -> Evidence:
    start, end = evidence.span
    before, after = (
        without_phrases(part, invented) if find_matches(part, invented, 1.0) else part
        for part in (evidence.reading[:start], evidence.reading[end:])
    )
    reading = before + evidence.reading[start:end] + after
    return replace(evidence, reading=reading, span=(len(before), len(before) + end - start))
