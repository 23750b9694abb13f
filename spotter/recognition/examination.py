"""Puts a lead to Whisper's decoder, and measures how well the audio bears it out."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from spotter.core.hearing import Evidence
from spotter.recognition.leads import Lead
from spotter.recognition.score import Measures, score_of, shown
from spotter.recognition.search import Search
from spotter.recognition.transcripts import without_loops
from spotter.speech.checker import Checker
from spotter.speech.prompts import token_limit
from spotter.text.matching import find_matches, likeness_in, written_forms
from spotter.text.words import Span, split_words

WORTH_NAMING = 0.1  # a score that can alert
_WORTH_EXAMINING, _WORTH_KEEPING = 0.01, 0.0002  # the fit needs the weak leads too
_MOST_EXAMINED = 5  # that are not written
_ONLY_A_NEAR_MISS = 0.4
_UNSURE_BELOW = -3.0  # Whisper's log-probability of a phrase
_PRIMED_SPELLINGS = 2
_MARGIN_S = 0.06
_AS_GOOD = 0.5  # other words fit as well, if their misfit is within this of the phrase's
_CLEARLY_BETTER = 1.5
_REST_OF_WORD = re.compile(r"^[^\W\d]+")  # "abandon" that the model goes on to make "abandoned"


@dataclass(frozen=True, slots=True)
class Examination:
    """Of one clip."""

    draft: str  # written with no codeword suggested
    duration_s: float
    plain: Checker
    primed_with: Callable[[str], Checker]
    between: Callable[[float, float], Checker]  # it hears only those seconds
    on_noise: Callable[[tuple[str, ...]], float]
    rivals_of: Callable[[str], tuple[str, ...]]
    search: Search | None
    without_leaks: Callable[[str, int], str]

    def evidence(self, leads: Sequence[Lead], phrase_of: Mapping[str, str]) -> Iterator[Evidence]:
        """Each use takes its lead's score: the model believes any word that it has just written."""
        scored = [(lead, each, _score(lead, each)) for lead, each in self._measured(leads)]
        for lead, measures, score in scored:
            phrase = phrase_of[lead.form]
            if not lead.form.startswith(phrase):  # "10-4" is routine, and cannot vouch for "Utah"
                own = (
                    s
                    for each, _, s in scored
                    if each.form == phrase and each.shares_place_with(lead)
                )
                score = min(score, max(own, default=0.0))
            reading = self._reading(lead, score)
            for use in find_matches(reading, [phrase], 1.0):
                if use.span[1] > len(lead.before):
                    at_s = round(self._time_s(lead, reading, use.span), 2)
                    yield Evidence(phrase, reading, use.span, at_s, score, shown(measures))

    def certainty(self, best: Evidence) -> tuple[tuple[str, float], ...]:
        """Each word's log-probability. Over two prompts, so that neither can vouch for its own."""
        texts, checkers = [best.reading, self.draft], (self.primed_with(best.phrase), self.plain)
        for checker in checkers:
            checker.read(texts)
        certainty: dict[str, float] = {}
        for text in texts:
            for word in split_words(text):
                totals = [each.log_probs(text, (word.start, word.end)).sum() for each in checkers]
                mean = round(float(np.mean(totals)), 2)
                certainty[word.text] = max(mean, certainty.get(word.text, mean))
        return tuple(certainty.items())

    def _measured(self, leads: Sequence[Lead]) -> Iterator[tuple[Lead, Measures]]:
        """One pass reads all the leads in the draft. The likeliest then get two passes each."""
        self.plain.read(lead.before + each for lead in leads for each in lead.spellings())
        measured = [(lead, self._in_the_draft(lead)) for lead in leads]
        measured.sort(key=lambda each: (not each[0].is_written, -_promise(each[1])))
        most = _MOST_EXAMINED + sum(lead.is_written for lead in leads)
        for rank, (lead, measures) in enumerate(measured):
            if lead.is_written or (rank < most and _promise(measures) >= _WORTH_EXAMINING):
                yield lead, measures | self._primed(lead) | self._at_its_place(lead)
            elif lead.place and _promise(measures) >= _WORTH_KEEPING:
                yield lead, measures

    def _in_the_draft(self, lead: Lead) -> Measures:
        """The sounds' measures, and Whisper's log-probabilities with no suggestion."""
        spellings = lead.spellings()
        plain, drafted = _each_token(self.plain, lead, spellings), self.plain.log_probs(self.draft)
        likeliest = max(plain, key=np.sum)
        return (self.search.measures(lead.place) if self.search and lead.place else {}) | {
            "written": lead.is_written,
            "near_miss": lead.is_near_miss,
            "token_count": len(likeliest),
            "opens": not split_words(lead.before),
            "log_probability": _of_any(plain),
            "first_token": likeliest[0],
            "on_noise": self.on_noise(tuple(spellings)),  # how rare the phrase is in itself
            "clearness": np.exp(drafted.mean() if len(drafted) else -1),  # of the transcript
        }

    def _primed(self, lead: Lead) -> Measures:
        spellings = lead.spellings()[:_PRIMED_SPELLINGS]
        primed = _each_token(self.primed_with(lead.form), lead, spellings)
        return {"primed": _of_any(primed), "likeness": likeness_in(self.draft, lead.form)}

    def _at_its_place(self, lead: Lead) -> Measures:
        """Whisper also hears the place by itself, where garbled words around it cannot mislead.

        The phrase is outdone where the transcript has a like word that fits as well.
        """
        search, place = self.search, lead.place
        if search is None or place is None:
            return {}
        alone = self.between(place.start_s - _MARGIN_S, place.end_s + _MARGIN_S)
        spellings = written_forms(lead.form, opens_sentence=True)
        alone.read(spellings)
        rivals = self.rivals_of(lead.form)
        longer = [*filter(lead.is_start_of, (*rivals, lead.replaced))]
        return {
            "alone": _of_any([alone.log_probs(each) for each in spellings]),
            "lead_over_rivals": search.lead_over(place, rivals),
            "lead_over_longer": search.lead_over(place, longer),
            "outdone": lead.is_near_miss and search.lead_over(place, [lead.replaced]) < _AS_GOOD,
        }

    def _reading(self, lead: Lead, score: float) -> str:
        """Where the form cuts a word of the transcript in two, the model writes the rest anew."""
        begun = lead.before + lead.written
        if lead.ends_with_a_word or score < WORTH_NAMING:
            return begun + lead.after
        text = without_loops(
            self.primed_with(lead.form).finish(begun, token_limit(self.duration_s))
        )
        rest = _REST_OF_WORD.sub("", text[len(begun) :]) if text.startswith(begun) else ""
        return self.without_leaks(begun + rest, len(begun))

    def _time_s(self, lead: Lead, reading: str, span: Span) -> float:
        if lead.place and not lead.is_written and span[0] < len(lead.before + lead.written):
            return lead.place.start_s
        return min(self.plain.start_s(reading, span), self.duration_s)


def _score(lead: Lead, measures: Measures) -> float:
    score = round(score_of(measures), 4)
    may_alert = "primed" in measures and not _was_another_word(lead, measures)
    return score if may_alert else min(score, _ONLY_A_NEAR_MISS)


def _promise(measures: Measures) -> float:
    """A lead that the second ear has no place for is Whisper's alone to judge."""
    return score_of(measures) if "misfit_per_sound" in measures else _ONLY_A_NEAR_MISS


def _each_token(checker: Checker, lead: Lead, spellings: Sequence[str]) -> list[np.ndarray]:
    readings = [lead.before + each for each in spellings]
    checker.read(readings)
    return [checker.log_probs(each, (len(lead.before), len(each))) for each in readings]


def _of_any(spellings: Sequence[np.ndarray]) -> float:
    return float(np.logaddexp.reduce([each.sum() for each in spellings]))


def _was_another_word(lead: Lead, measures: Measures) -> bool:
    """As "Signal 30" or "abandoned". Yet "abandon the" and "abandoned the" can sound the same."""
    is_unsure = measures["log_probability"] < _UNSURE_BELOW
    lead_over_longer = measures.get("lead_over_longer")
    if lead.cuts_a_word_short and (is_unsure or lead_over_longer is None):
        return True
    if lead_over_longer is not None and lead_over_longer < (0 if is_unsure else -_CLEARLY_BETTER):
        return True
    return lead.changes_a_number and bool(measures.get("outdone", True))
