"""What is asked of the models about one clip, and what they answer."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

Pronunciations = tuple[tuple[str, tuple[str, ...]], ...]  # a word, and the site's ways to say it


@dataclass(frozen=True, slots=True)
class Vocabulary:
    """What a site listens for."""

    phrases: tuple[str, ...]
    primed: tuple[str, ...] = ()  # the phrases that the model is told to expect
    unit_kinds: tuple[str, ...] = ()  # "Engine", "Medic" and so on
    pronunciations: Pronunciations = ()
    longer_forms: tuple[tuple[str, str], ...] = ()  # "Utah Engine", and the phrase that it holds

    @property
    def forms(self) -> dict[str, str]:
        """All that is searched for, each with its phrase."""
        return dict(self.longer_forms) | {phrase: phrase for phrase in self.phrases}


@dataclass(frozen=True, slots=True)
class Request:
    pcm: bytes = field(repr=False)
    vocabulary: Vocabulary
    is_early: bool = False  # a look at speech in progress: no transcript is needed without a lead
    may_defer: bool = False  # with no lead, the transcript may be left for a later request


@dataclass(frozen=True, slots=True)
class Evidence:
    """How well the audio supports one phrase at one place."""

    phrase: str
    reading: str  # the transmission, written with the phrase in it
    span: tuple[int, int]  # the phrase's characters in `reading`
    at_s: float  # from the start of the segment
    score: float  # 0 to 1
    measures: tuple[tuple[str, float], ...] = ()  # what the score was made from


@dataclass(frozen=True, slots=True)
class Rewrite:
    """A doubt's transcript, with one of its options written in."""

    unit: str
    text: str
    probability: float


@dataclass(frozen=True, slots=True)
class Hearing:
    text: str  # free of words that only the prompt suggested; empty when nothing was said
    evidence: tuple[Evidence, ...] = ()
    other_texts: tuple[str, ...] = ()  # further transcripts of the same audio
    # The log-probability of each word, where a codeword may have been said.
    certainty: tuple[tuple[str, float], ...] = ()
    log_probability: float | None = None  # of the plain transcript, the mean for each token
    is_typed: bool = False  # by a person, so no word of it was misheard
    best_scores: tuple[tuple[str, float], ...] = ()  # of every phrase, however low
    uncut_text: str = ""  # all that the model wrote, where a loop was cut from `text`
    is_deferred: bool = False  # searched with no lead, and still to be written
    sounds: bytes = field(default=b"", repr=False)  # the second ear's, for `Sounds` to read


class Recogniser(Protocol):
    def recognise(self, requests: Sequence[Request]) -> list[Hearing]: ...
