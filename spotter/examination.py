"""Tests what looks like a codeword in one clip's primed transcript against the audio itself."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from spotter.messages import Evidence, Hearing, Vocabulary
from spotter.speech.checker import Checker
from spotter.speech.prompts import Prompts
from spotter.spotting.acoustic import Measures
from spotter.spotting.matching import (
    Match,
    find_matches,
    overlap,
    rewrite,
    sound_count,
    written_forms,
)
from spotter.spotting.transcripts import without_phrases
from spotter.spotting.words import split_words

ACCEPTED = 0.5
_MOST_CANDIDATES = 4  # near misses; every exact match is tested
_DECISIVE = -1.5  # log-probability at which a decode with no suggestion would agree
_HOPELESS_DOUBT = 0.9
_PROMISING_DOUBT = 0.62
_PROMISING_SCORE = 0.15
# On a wordless key-up the model writes "You" or the end of its prompt, and knows that it did.
_NO_SPEECH = 0.5
_STOCK_PHRASE_WORDS = 3
_SENTENCE_S = 2.5


@dataclass(frozen=True, slots=True)
class Draft:
    """A transcript made with the codewords suggested."""

    text: str
    duration_s: float
    no_speech: float
    # A phrase that the model nearly began, and the transcript up to there.
    near_starts: tuple[tuple[str, str], ...] = ()


class Examination:
    def __init__(
        self,
        draft: Draft,
        vocabulary: Vocabulary,
        prompts: Prompts,
        checker: Checker,
        on_noise: Callable[[str], float],
    ) -> None:
        self._draft = draft
        self._prompts = prompts
        self._checker = checker
        self._on_noise = on_noise
        self._evidence = [e for m in _candidates(draft.text, vocabulary) for e in self._test(m)]
        accepted = {each.phrase for each in self._evidence if each.score >= ACCEPTED}
        suggested = find_matches(draft.text, [*prompts.primed_examples, *vocabulary.primed], 1.0)
        self._suspect = [match.phrase for match in suggested if match.phrase not in accepted]

    def _measure(self, reading: str, span: tuple[int, int], likeness: float) -> Measures:
        fit = self._checker.fit(reading, span)
        on_noise = self._on_noise(reading[slice(*span)])
        return Measures(likeness, fit.total, on_noise, fit.next_token, self._draft.duration_s)

    def _test(self, match: Match) -> Iterator[Evidence]:
        # The prompt's capitals and digits are not what the model would write by itself.
        tried = {}
        for form in written_forms(*rewrite(self._draft.text, match)):
            measures = tried[form] = self._measure(*form, match.likeness)
            if measures.doubt > _HOPELESS_DOUBT and not match.exact:
                return
            if measures.log_probability >= _DECISIVE:
                break
        (reading, _), measures = max(tried.items(), key=lambda each: each[1].score)
        # Later uses take the first one's score: the model believes any word it has just written.
        for use in find_matches(reading, [match.phrase], 1.0):
            at_s = round(min(self._checker.fit(reading, use.span).at_s, measures.duration_s), 2)
            yield Evidence(
                match.phrase, reading, use.span, at_s, measures.score, measures.as_pairs()
            )

    @property
    def best_score(self) -> float:
        return max((each.score for each in self._evidence), default=0.0)

    @property
    def _is_stock_phrase(self) -> bool:
        return not self._evidence and len(split_words(self._draft.text)) <= _STOCK_PHRASE_WORDS

    def deserves_wider_window(self) -> bool:
        """Whether a codeword may be there that the short window could not make out."""
        if self.best_score >= ACCEPTED:
            return False
        draft = self._draft
        echoes = find_matches(draft.text, [self._prompts.ending, *self._prompts.primed_examples], 1)
        if echoes and self._is_stock_phrase and draft.duration_s >= _SENTENCE_S:
            return True
        if self.best_score >= _PROMISING_SCORE:
            return True
        for phrase, before in draft.near_starts:
            reading = f"{before} {phrase}".lstrip()
            span = (len(reading) - len(phrase), len(reading))
            if self._measure(reading, span, 0.0).doubt <= _PROMISING_DOUBT:
                return True
        return False

    @property
    def needs_plain_text(self) -> bool:
        """Whether the draft holds words that may have come from the prompt alone."""
        return bool(self._suspect)

    def hearing(self, plain_text: str | None) -> Hearing:
        """`plain_text` is a transcript made with no codewords suggested, if one was needed."""
        text = self._draft.text
        if self._is_stock_phrase and self._draft.no_speech > _NO_SPEECH:
            return Hearing("")
        if plain_text is None:
            return Hearing(text, tuple(self._evidence), (), self._certainty())
        invented = [each for each in self._suspect if not find_matches(plain_text, [each], 1.0)]
        leaked = [
            each for each in self._prompts.neutral_examples if not find_matches(text, [each], 1)
        ]
        plain_text = without_phrases(plain_text, leaked)
        text = without_phrases(text, invented) if self.best_score >= ACCEPTED else plain_text
        evidence = tuple(_without(each, invented) for each in self._evidence)
        return Hearing(text, evidence, (plain_text,), self._certainty())

    def _certainty(self) -> tuple[tuple[str, float], ...]:
        if not self._evidence:
            return ()
        text = max(self._evidence, key=lambda each: each.score).reading
        return tuple(
            (word.text, round(self._checker.fit(text, (word.start, word.end)).total, 2))
            for word in split_words(text)
            if word.is_number or text[word.start : word.end].isupper()
        )


def _candidates(text: str, vocabulary: Vocabulary) -> list[Match]:
    """The best match of each phrase that is worth putting to the model."""
    kept: list[Match] = []
    for match in find_matches(text, vocabulary.phrases, 0.7):
        # Ordinary talk is full of near misses of a short phrase.
        least_likeness = 0.8 if sound_count(match.phrase) <= 7 else 0.7
        is_outdone = len(kept) >= _MOST_CANDIDATES or any(overlap(k.span, match.span) for k in kept)
        if all(other.phrase != match.phrase for other in kept) and (
            match.exact or (match.likeness >= least_likeness and not is_outdone)
        ):
            kept.append(match)
    return kept


def _without(evidence: Evidence, invented: list[str]) -> Evidence:
    """The same evidence, with other words that the prompt put into its reading taken out."""
    if not invented:
        return evidence
    start, end = evidence.span
    before, after = evidence.reading[:start], evidence.reading[end:]
    before, after = (without_phrases(part, invented) for part in (before, after))
    reading = before + evidence.reading[start:end] + after
    return replace(evidence, reading=reading, span=(len(before), len(before) + end - start))
