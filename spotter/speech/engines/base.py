"""What the two engines have in common."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

WINDOW_S = 30
SECONDS_PER_POSITION = 0.02
MAX_TEXT_POSITIONS = 448

Floats = NDArray[np.float32]
Tokens = tuple[int, ...]
Encoded = TypeVar("Encoded")


@dataclass(frozen=True, slots=True)
class Controls:
    """The tokens that are not text. The first of them is `end`."""

    end: int
    previous: int  # opens a prompt
    start: Tokens  # opens a transcript, and sets its language and task
    no_timestamps: int
    no_speech: int


@dataclass(frozen=True, slots=True)
class Dictation(Generic[Encoded]):
    """One transcript to be written."""

    clip: Encoded
    prompt: Tokens
    max_tokens: int
    begun: Tokens = ()  # how it must start


@dataclass(frozen=True, slots=True)
class Decoded:
    tokens: Tokens  # after those that it was begun with
    no_speech: float  # probability
    log_probability: float  # the mean for each token, with the one that ends them


@dataclass(frozen=True, slots=True)
class Scored:
    log_probs: NDArray[np.float64]  # one for each token, among the text tokens
    starts_s: NDArray[np.float64]


class Engine(Protocol[Encoded]):
    clips_at_once: int  # the most that it pays to decode together

    def encode(self, clip: Floats) -> Encoded: ...

    def decode(self, dictations: Sequence[Dictation[Encoded]]) -> list[Decoded]:
        """Greedy transcripts. Several at once cost little more than one."""

    def score(self, clip: Encoded, prompt: Tokens, readings: Sequence[Tokens]) -> list[Scored]:
        """How likely each token of each reading is."""
