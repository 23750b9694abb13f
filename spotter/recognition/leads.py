"""Finds the places in a clip's draft transcripts where a codeword may have been said."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from spotter.core.hearing import Vocabulary
from spotter.text.matching import Match, find_matches, written_forms

_LEAST_LIKENESS = 0.7
_LEAST_LIKENESS_UNPRIMED = 0.8
_MOST_NEAR_MATCHES = 3  # in each draft; every exact match is followed up
_MOST_NEAR_STARTS = 3


@dataclass(frozen=True, slots=True)
class Draft:
    text: str
    no_speech: float  # probability
    # Each phrase that the model nearly began, the nearest first, and the text up to there.
    near_starts: tuple[tuple[str, str], ...] = ()
    log_probability: float | None = None  # the mean for each token
    uncut_text: str = ""  # where a loop was cut from `text`


@dataclass(frozen=True, slots=True)
class Lead:
    phrase: str
    before: str
    written: str
    after: str | None = None  # None unless a draft holds the phrase itself

    @property
    def reading(self) -> str:
        return self.before + self.written + (self.after or "")

    @property
    def span(self) -> tuple[int, int]:
        return len(self.before), len(self.before) + len(self.written)

    def spellings(self) -> list["Lead"]:
        """Up to the end of the phrase, in each way that the model might write it."""
        forms = written_forms(self.written, self.before.rstrip()[-1:] in ("", ".", "?", "!"))
        return [Lead(self.phrase, self.before, form) for form in forms]


def find_leads(drafts: Sequence[Draft], vocabulary: Vocabulary) -> list[Lead]:
    """Exact matches first. A phrase that has one has no other lead."""
    leads = [lead for draft in drafts for lead in _leads_in(draft, vocabulary)]
    exact: dict[str, Lead] = {}
    for lead in leads:
        if lead.after is not None:
            exact.setdefault(lead.phrase, lead)
    return [*exact.values(), *dict.fromkeys(each for each in leads if each.phrase not in exact)]


def near_enough(text: str, vocabulary: Vocabulary) -> list[Match]:
    """The runs of words that are, or are much like, a phrase. The best come first."""
    return [
        match
        for match in find_matches(text, vocabulary.phrases, _LEAST_LIKENESS)
        if match.phrase in vocabulary.primed or match.likeness >= _LEAST_LIKENESS_UNPRIMED
    ]


def _leads_in(draft: Draft, vocabulary: Vocabulary) -> Iterator[Lead]:
    text = draft.text
    found: set[str] = set()
    for match in near_enough(text, vocabulary):
        phrase, (start, end) = match.phrase, match.span
        if phrase in found:
            continue
        if match.exact:
            yield Lead(phrase, text[:start], text[start:end], text[end:])
            found.add(phrase)
        elif len(found) < _MOST_NEAR_MATCHES:
            yield Lead(phrase, spaced(text[:start]), phrase)
            found.add(phrase)
    # A loop is cut from the text, and with it any start inside the loop.
    starts = [(phrase, before) for phrase, before in draft.near_starts if text.startswith(before)]
    for phrase, before in starts[:_MOST_NEAR_STARTS]:
        yield Lead(phrase, spaced(before), phrase)


def spaced(before: str) -> str:
    return f"{before.rstrip()} ".lstrip()
