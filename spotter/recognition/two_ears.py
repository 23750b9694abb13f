"""The phone head and the plain draft each give leads, and both ears weigh every one."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

from spotter.messages import Evidence, Hearing, Vocabulary
from spotter.recognition.examination import (
    WORTH_NAMING,
    Examination,
    is_wordless,
    primed_log_probability,
    without_invented,
    word_certainty,
)
from spotter.recognition.leads import Lead, near_enough, spaced
from spotter.recognition.score import both_ears, one_ear_score, promise, two_ear_score
from spotter.recognition.spoken import can_be_sounded, wording_of
from spotter.recognition.timed import TimedWord, leaks_in, timed_words
from spotter.recognition.transcripts import without_spans
from spotter.speech.checker import Checker
from spotter.speech.phones.sounds import Place, Sounds
from spotter.speech.prompts import Prompts
from spotter.spotting.matching import Match, overlap
from spotter.spotting.words import split_words

_PLACES_FOR_A_PHRASE = 2
_LEAST_PROMISE_IF_ALIKE = -12.0  # where the draft has something like the phrase
_MOST_UNWRITTEN = 5
_LEAST_PRIMED_LOG_PROBABILITY = -9.0
_SLACK_S = 0.3  # between where the draft's words end and where the phrase does
_SAME_END_S = 0.09


class Found:
    """Where the second ear hears each phrase best."""

    def __init__(self, sounds: Sounds, vocabulary: Vocabulary) -> None:
        wordings = {p: wording_of(p, vocabulary.pronunciations) for p in vocabulary.phrases}
        wordings = {phrase: each for phrase, each in wordings.items() if can_be_sounded(each)}
        self._index = {phrase: at for at, phrase in enumerate(wordings)}
        self._search = sounds.search([*wordings.values()]) if wordings else None
        self.promising = [
            (phrase, place)
            for phrase, at in self._index.items()
            for place in (self._search.places(at, _PLACES_FOR_A_PHRASE) if self._search else ())
            if _promise(place) >= 0
        ]

    def ending_near(self, phrase: str, first_s: float, last_s: float) -> Place | None:
        if self._search is None or phrase not in self._index:
            return None
        return self._search.best(self._index[phrase], (first_s, last_s + _SLACK_S))


@dataclass(frozen=True, slots=True)
class _Placed:
    lead: Lead
    place: Place | None  # None for a phrase that the second ear cannot pronounce


@dataclass(frozen=True, slots=True)
class TwoEars:
    plain: Examination
    primed_with: Callable[[str], Checker]
    sounds: Sounds
    found: Found
    vocabulary: Vocabulary
    prompts: Prompts
    _timings: dict[str, list[TimedWord]] = field(default_factory=dict)

    def hearing(self) -> Hearing:
        plain = self.plain
        plain_text = without_spans(plain.draft.text, self._leaks(plain.draft.text))
        text = "" if is_wordless([plain.draft]) else plain_text
        if not (leads := list(self._leads())):
            return plain.written_up(text, plain_text, ())
        plain.read([each.lead for each in leads])
        weighed = [each for placed in leads for each in self._weigh(placed)]
        evidence = [without_invented(each, self._leaks(each.reading)) for each in weighed]
        hearing = plain.written_up(text, plain_text, evidence)
        best = max(evidence, key=lambda each: each.score, default=None)
        if best is None or best.score < WORTH_NAMING:
            return hearing
        checkers = (self.primed_with(best.phrase), plain.checker)
        texts = [best.reading, plain.draft.text]
        return replace(hearing, certainty=word_certainty(texts, checkers))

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
        return leaks_in(self._timed(text), suggested)

    def _leads(self) -> Iterator[_Placed]:
        text = self.plain.draft.text
        matches = near_enough(text, self.vocabulary)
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

    def _weigh(self, placed: _Placed) -> Iterator[Evidence]:
        lead, place = placed.lead, placed.place
        measures = self.plain.measure(lead, self.primed_with(lead.phrase))
        if place is None:
            return self.plain.evidence(lead, one_ear_score(measures), measures.as_pairs())
        both = both_ears(measures, place.cost, place.sound_count)
        return self.plain.evidence(lead, two_ear_score(both), tuple(both.items()))


def _promise(place: Place) -> float:
    return promise(place.cost, place.sound_count)
