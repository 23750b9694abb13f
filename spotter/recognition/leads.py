"""The places in a transcript where either ear has some sign of a phrase."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice

from rapidfuzz.distance.Levenshtein import distance

from spotter.core.hearing import Vocabulary
from spotter.recognition.search import Search
from spotter.recognition.timed import TimedWord
from spotter.speech.phones.sounds import Place
from spotter.text.matching import find_matches, likeness_in, overlap, written_forms
from spotter.text.words import Span, plain, split_words

_LEAST_LIKENESS = 0.7
_LEAST_ENDING = 2  # letters; "Utah's" is still Utah
_LEAST_ENDING_OF_SEVERAL = 3  # words, which chance seldom meets: "covering" counts, "covered" not
_MOST_UNWRITTEN = 12
_FAINT = 0.005  # of the second ear's score. Next to none of the calls that alert score less.
_SAME_END_S = 0.15


@dataclass(frozen=True, slots=True)
class Lead:
    form: str  # a phrase, alone or as it is said with other words
    text: str  # a transcript
    displaced: Span  # the characters of it that the form would stand in place of
    is_written: bool = False  # they are the form itself
    place: Place | None = None
    ends_with_a_word: bool = True  # or else the words after it are in doubt too

    @property
    def before(self) -> str:
        return f"{self.text[: self.displaced[0]].rstrip()} ".lstrip()

    @property
    def replaced(self) -> str:
        return self.text[slice(*self.displaced)]

    @property
    def is_near_miss(self) -> bool:
        """Whether it would replace like words ("abandoned"), or the same with another number."""
        texts = (re.sub(r"\d+", "0", each) for each in map(_in_digits, (self.replaced, self.form)))
        return not self.is_written and likeness_in(*texts) > _LEAST_LIKENESS

    @property
    def changes_a_number(self) -> bool:
        own, others = (
            [word.text.lstrip("0") for word in split_words(each) if word.is_number]
            for each in (self.form, self.replaced)
        )
        return bool(others) and not {*own} <= {*others} and "".join(own) != "".join(others)

    @property
    def cuts_a_word_short(self) -> bool:
        return self.is_start_of(self.replaced)

    def is_start_of(self, words: str) -> bool:
        """Whether those are the form with an ending."""
        own, others = plain(self.form), plain(words)
        word_count = len(split_words(self.form))
        least = _LEAST_ENDING if word_count == 1 else _LEAST_ENDING_OF_SEVERAL
        is_no_more_words = len(split_words(words)) <= word_count
        return is_no_more_words and others.startswith(own) and len(others) >= len(own) + least

    @property
    def written(self) -> str:
        return self.replaced if self.is_written else self.form

    @property
    def after(self) -> str:
        rest = self.text[self.displaced[1] :]
        return f" {rest}" if rest[:1].isalnum() else rest

    def shares_place_with(self, other: "Lead") -> bool:
        if self.place and other.place:
            return self.place.overlaps(other.place)
        return self.before == other.before

    def spellings(self) -> list[str]:
        """The ways that the model might write it here, the likeliest first."""
        opens_sentence = self.before.rstrip()[-1:] in ("", ".", "?", "!")
        return written_forms(self.written, opens_sentence)


def leads_in(
    text: str,
    words: Sequence[TimedWord],
    search: Search | None,
    primed: str,
    vocabulary: Vocabulary,
) -> list[Lead]:
    """`primed` is another transcript, made with the codewords suggested. It may be empty."""
    leads = _by_likeness(text, vocabulary.phrases)
    leads += [_moved(each, text) for each in _by_likeness(primed, vocabulary.phrases)]
    if search:
        leads = [_placed(each, words, search) for each in leads]
    written, others = (
        [each for each in leads if each.is_written is wanted] for wanted in (True, False)
    )
    if search:
        signs = (form for form, score in search.scores.items() if score >= _FAINT)
        others += [lead_at(form, search.places[form], text, words) for form in signs]
        others.sort(key=lambda each: -search.score(each.place) if each.place else -1)
    return [*written, *islice(_apart(others, written, vocabulary), _MOST_UNWRITTEN)]


def _by_likeness(text: str, phrases: Sequence[str]) -> list[Lead]:
    """The likest words for each phrase; of several uses, the first."""
    matches = find_matches(text, phrases, _LEAST_LIKENESS)
    best: dict[str, Lead] = {}
    for match in sorted(matches, key=lambda each: (-each.likeness, each.span)):
        best.setdefault(
            match.phrase, Lead(match.phrase, text, match.span, match.exact, None, match.exact)
        )
    return [*best.values()]


def _moved(lead: Lead, text: str) -> Lead:
    """To the same place in another transcript of the clip."""

    def same_place(at: int, options: Sequence[int]) -> int:
        before, after = lead.text[:at].lower(), lead.text[at:].lower()
        return min(
            options,
            key=lambda n: distance(before, text[:n].lower()) + distance(after, text[n:].lower()),
        )

    words = split_words(text)
    start = same_place(lead.displaced[0], [*(each.start for each in words), len(text)])
    end = same_place(lead.displaced[1], [start, *(w.end for w in words if w.end > start)])
    return Lead(lead.form, text, (start, end), ends_with_a_word=False)


def _apart(leads: Sequence[Lead], taken: Sequence[Lead], vocabulary: Vocabulary) -> Iterator[Lead]:
    """In one place a phrase has one lead, and one in a longer form unless it is written there."""
    phrase_of = vocabulary.forms

    def is_covered(lead: Lead, by: Lead) -> bool:
        phrase = phrase_of[lead.form]
        is_alike = by.is_written or (lead.form == phrase) == (by.form == phrase)
        return phrase_of[by.form] == phrase and is_alike and lead.shares_place_with(by)

    for lead in leads:
        if not any(is_covered(lead, other) for other in taken):
            taken = [*taken, lead]
            yield lead


def _placed(lead: Lead, words: Sequence[TimedWord], search: Search) -> Lead:
    """With the phrase's best place near these words, or near any use if it is written."""
    uses = find_matches(lead.text, [lead.form], 1.0) if lead.is_written else ()
    places = []
    for span in [use.span for use in uses] or [lead.displaced]:
        near = [w.place for w in words if overlap((w.word.start, w.word.end), span)]
        times_s = (near[0].start_s, near[-1].end_s) if near else ()
        places.append(search.ending_near(lead.form, *times_s))
    place = min(filter(None, places), key=lambda each: each.whole_cost, default=None)
    if place is None or lead.is_written:
        return replace(lead, place=place)
    return lead_at(lead.form, place, lead.text, words) if words else replace(lead, place=place)


def _in_digits(text: str) -> str:
    return " ".join(word.text for word in split_words(text))


def lead_at(form: str, place: Place, text: str, words: Sequence[TimedWord]) -> Lead:
    later = [each for each in words if each.place.middle_s >= place.start_s]
    inside = [each for each in later if each.place.start_s + _SAME_END_S / 2 < place.end_s]
    start = later[0].word.start if later else len(text)
    span = start, inside[-1].word.end if inside else start
    ends_alike = bool(inside) and abs(inside[-1].place.end_s - place.end_s) <= _SAME_END_S
    is_written = [w.text for w in split_words(form)] == [each.word.text for each in inside]
    return Lead(form, text, span, is_written, place, ends_alike or is_written)
