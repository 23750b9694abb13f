"""The phone head and the plain draft each give leads, and both ears weigh every one."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

from spotter.core.hearing import Evidence, Hearing, Vocabulary
from spotter.recognition.examination import (
    WORTH_NAMING,
    Examination,
    is_wordless,
    primed_log_probability,
    without_invented,
    word_certainty,
)
from spotter.recognition.leads import Lead, near_enough, spaced
from spotter.recognition.one_ear import OneEar
from spotter.recognition.score import Measures, Weighed, by_both_ears, by_whisper_alone, promise
from spotter.recognition.spoken import can_be_sounded, wording_of
from spotter.recognition.timed import TimedWord, leaks_in, timed_words
from spotter.recognition.transcripts import without_spans
from spotter.speech.checker import Checker
from spotter.speech.phones.sounds import Place, Sounds
from spotter.speech.prompts import Prompts
from spotter.text.matching import Match, overlap
from spotter.text.words import split_words

_PLACES_FOR_A_PHRASE = 2
_LEAST_PROMISE_IF_ALIKE = -12.0  # where the draft has something like the phrase
_LEAST_PROMISE_OF_A_SIGN = 2.0
_MOST_UNWRITTEN = 5
_LEAST_PRIMED_LOG_PROBABILITY = -9.0
_SLACK_S = 0.3  # between where the draft's words end and where the phrase does
_SAME_END_S = 0.09


class Found:
    """Where the second ear hears each phrase best."""

    def __init__(self, sounds: Sounds, vocabulary: Vocabulary) -> None:
        wordings = {p: wording_of(p, vocabulary.pronunciations) for p in vocabulary.phrases}
        wordings = {phrase: each for phrase, each in wordings.items() if can_be_sounded(each)}
        self._primed = vocabulary.primed
        self._index = {phrase: at for at, phrase in enumerate(wordings)}
        self._search = sounds.search([*wordings.values()]) if wordings else None
        self.promising = [
            (phrase, place)
            for phrase, at in self._index.items()
            for place in (self._search.places(at, _PLACES_FOR_A_PHRASE) if self._search else ())
            if _promise(place) >= 0
        ]

    def best(self, phrase: str) -> Place | None:
        return self.ending_near(phrase, 0, math.inf)

    @property
    def has_sign(self) -> bool:
        """Whether anything is like a primed phrase, or cannot be ruled out."""
        places = map(self.best, self._primed)
        return any(each is None or _promise(each) >= _LEAST_PROMISE_OF_A_SIGN for each in places)

    def ending_near(self, phrase: str, first_s: float, last_s: float) -> Place | None:
        if self._search is None or phrase not in self._index:
            return None
        return self._search.best(self._index[phrase], (first_s, last_s + _SLACK_S))


@dataclass(frozen=True, slots=True)
class _Placed:
    lead: Lead
    place: Place | None  # None for a phrase that the second ear cannot pronounce


@dataclass(frozen=True)
class TwoEars:
    plain: Examination
    primed_with: Callable[[str], Checker]
    second_draft: Callable[[], OneEar] | None
    sounds: Sounds
    found: Found
    vocabulary: Vocabulary
    prompts: Prompts
    _timings: dict[str, list[TimedWord]] = field(default_factory=dict)

    def hearing(self) -> Hearing:
        plain = self.plain
        plain_text = without_spans(plain.draft.text, self._leaks(plain.draft.text))
        text = "" if is_wordless([plain.draft]) else plain_text
        weighed = _better_for_each_phrase(self._own_evidence(), self._primed_evidence())
        evidence = [without_invented(each, self._leaks(each.reading)) for each in weighed]
        hearing = plain.written_up(text, plain_text, evidence)
        best = max(evidence, key=lambda each: each.score, default=None)
        if best is None or best.score < WORTH_NAMING:
            return hearing
        checkers = (self.primed_with(best.phrase), plain.checker)
        texts = [best.reading, plain.draft.text]
        return replace(hearing, certainty=word_certainty(texts, checkers))

    def _own_evidence(self) -> Iterator[Evidence]:
        plain, leads = self.plain, list(self._leads())
        if leads:
            plain.read([each.lead for each in leads])
        for each in leads:
            measures = plain.measure(each.lead, self.primed_with(each.lead.phrase))
            yield from plain.evidence(each.lead, *_weigh(measures, each.place))

    def _primed_evidence(self) -> list[Evidence]:
        """A second draft finds other calls, but is slow: it needs some sign of a codeword."""
        alike = (match.phrase for match in self._matches)
        has_sign = self.found.has_sign or not set(alike).isdisjoint(self.vocabulary.primed)
        if self.second_draft is None or not has_sign:
            return []
        return self.second_draft().evidence(
            lambda lead, measures: _weigh(measures, self.found.best(lead.phrase))
        )

    @cached_property
    def _matches(self) -> list[Match]:
        return near_enough(self.plain.draft.text, self.vocabulary)

    @property
    def _words(self) -> list[TimedWord]:
        return self._timed(self.plain.draft.text)

    def _timed(self, text: str) -> list[TimedWord]:
        if text not in self._timings:
            self._timings[text] = timed_words(text, self.sounds, self.vocabulary.pronunciations)
        return self._timings[text]

    def _leaks(self, text: str) -> list[tuple[int, int]]:
        suggested = {word.text for word in split_words(self.prompts.scenes)}
        if suggested.isdisjoint(word.text for word in split_words(text)):
            return []
        return leaks_in(self._timed(text), suggested, {*map(str.lower, self.vocabulary.unit_kinds)})

    def _leads(self) -> Iterator[_Placed]:
        text, matches = self.plain.draft.text, self._matches
        written = [match for match in matches if match.exact]
        for phrase in dict.fromkeys(match.phrase for match in written):
            uses = sorted((m for m in written if m.phrase == phrase), key=lambda m: m.span)
            start, end = uses[0].span
            places = filter(None, map(self._place_of, uses))
            lead = Lead(phrase, text[:start], text[start:end], text[end:])
            yield _Placed(lead, min(places, key=lambda place: place.cost, default=None))
        alike = [
            (match.phrase, place)
            for match in matches
            if not match.exact and (place := self._place_of(match))
            if _promise(place) >= _LEAST_PROMISE_IF_ALIKE
        ]
        taken = [(match.phrase, place) for match in written if (place := self._place_of(match))]
        count = 0
        for phrase, place in sorted([*self.found.promising, *alike], key=lambda e: -_promise(e[1])):
            if count < _MOST_UNWRITTEN and not any(
                phrase == other and place.overlaps(there) for other, there in taken
            ):
                count += 1
                taken.append((phrase, place))
                if unwritten := self._lead_at(phrase, place):
                    yield _Placed(unwritten, place)

    def _place_of(self, match: Match) -> Place | None:
        places = [w.place for w in self._words if overlap((w.word.start, w.word.end), match.span)]
        times_s = (places[0].start_s, places[-1].end_s) if places else (0, self.plain.duration_s)
        return self.found.ending_near(match.phrase, *times_s)

    def _lead_at(self, phrase: str, place: Place) -> Lead | None:
        """The draft with the phrase written in at this place, unless the decoder rules it out."""
        text = self.plain.draft.text
        later = [each for each in self._words if each.place.middle_s >= place.start_s]
        start = later[0].word.start if later else len(text)
        lead, primed = Lead(phrase, spaced(text[:start]), phrase), self.primed_with(phrase)
        if primed_log_probability(lead, primed) < _LEAST_PRIMED_LOG_PROBABILITY:
            return None
        for each in later:
            if abs(each.place.end_s - place.end_s) <= _SAME_END_S:
                return replace(lead, after=text[each.word.end :])
        return self.plain.finished([lead], primed)[0]


def _weigh(measures: Measures, place: Place | None) -> Weighed:
    if place is None:
        return by_whisper_alone(measures)
    return by_both_ears(measures, place.cost, place.sound_count)


def _better_for_each_phrase(*sources: Iterable[Evidence]) -> list[Evidence]:
    """All of a phrase's uses come from one source, so that none is counted twice."""
    chosen: dict[str, list[Evidence]] = {}
    for evidence in map(list, sources):
        for phrase in dict.fromkeys(each.phrase for each in evidence):
            uses = [each for each in evidence if each.phrase == phrase]
            chosen[phrase] = max(
                chosen.get(phrase, uses), uses, key=lambda u: max(e.score for e in u)
            )
    return [each for uses in chosen.values() for each in uses]


def _promise(place: Place) -> float:
    return promise(place.cost, place.sound_count)
