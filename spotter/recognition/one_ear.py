"""Whisper's own leads, from a second draft that is written with the codewords suggested."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

from spotter.core.hearing import BORNE_OUT, Evidence, Hearing, Vocabulary
from spotter.recognition.examination import (
    WORTH_NAMING,
    Examination,
    are_rivals,
    is_wordless,
    primed_log_probability,
    without_invented,
    word_certainty,
)
from spotter.recognition.leads import Draft, Lead, find_leads
from spotter.recognition.score import Measures, Weighed, by_whisper_alone
from spotter.recognition.transcripts import without_phrases
from spotter.speech.checker import Checker
from spotter.speech.prompts import Prompts
from spotter.text.matching import find_matches

_LEAST_PRIMED_LOG_PROBABILITY = -7.0  # of a phrase that neither draft holds
_MOST_UNWRITTEN = 2


@dataclass(frozen=True, slots=True)
class OneEar:
    plain: Examination
    primed_draft: Draft
    primed: Checker
    vocabulary: Vocabulary
    prompts: Prompts

    def hearing(self) -> Hearing:
        plain = self.plain
        leaked = self._unconfirmed(self.prompts.plain_examples)
        plain_text = without_phrases(plain.draft.text, leaked)
        text = "" if is_wordless((self.primed_draft, plain.draft)) else plain_text
        evidence = self.evidence(lambda _, measures: by_whisper_alone(measures))
        hearing = plain.written_up(text, plain_text, evidence)
        best = max(evidence, key=lambda each: each.score, default=None)
        if best is None or best.score < WORTH_NAMING:
            return hearing
        certainty = word_certainty([best.reading, plain.draft.text], (self.primed, plain.checker))
        return replace(hearing, certainty=certainty)

    def evidence(self, weigh: Callable[[Lead, Measures], Weighed]) -> list[Evidence]:
        plain, prompts = self.plain, self.prompts
        leads = self._promising(find_leads((self.primed_draft, plain.draft), self.vocabulary))
        if not leads:
            return []
        plain.read(leads)
        evidence = [
            each
            for lead in leads
            for each in plain.evidence(lead, *weigh(lead, plain.measure(lead, self.primed)))
        ]
        borne_out = {each.phrase for each in evidence if each.score >= BORNE_OUT}
        suggested = [*self.vocabulary.primed, *prompts.primed_examples, *prompts.plain_examples]
        invented = self._unconfirmed([each for each in suggested if each not in borne_out])
        return [_without(each, invented) for each in evidence]

    def _promising(self, leads: Sequence[Lead]) -> list[Lead]:
        """Those worth a closer look, each with the words that follow it."""
        self.primed.read(spelling.reading for lead in leads for spelling in lead.spellings()[:2])
        likelihood = partial(primed_log_probability, primed=self.primed)
        kept = [lead for lead in leads if lead.after is not None]
        unwritten: list[Lead] = []
        for lead in sorted(leads, key=likelihood, reverse=True):
            if (
                likelihood(lead) > _LEAST_PRIMED_LOG_PROBABILITY
                and len(unwritten) < _MOST_UNWRITTEN
                and not any(are_rivals(lead, other) for other in (*kept, *unwritten))
            ):
                unwritten.append(lead)
        return [*kept, *self.plain.finished(unwritten, self.primed)]

    def _unconfirmed(self, phrases: Sequence[str]) -> list[str]:
        """The phrases that are not in both drafts, so may have come from a prompt."""
        texts = (self.primed_draft.text, self.plain.draft.text)
        return [p for p in phrases if not all(find_matches(text, [p], 1.0) for text in texts)]


def _without(evidence: Evidence, invented: Sequence[str]) -> Evidence:
    others = [phrase for phrase in invented if phrase != evidence.phrase]
    return without_invented(evidence, [m.span for m in find_matches(evidence.reading, others, 1.0)])
