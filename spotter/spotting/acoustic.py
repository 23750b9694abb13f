"""Weighs what the audio says about a codeword into one score."""

import math
from dataclasses import asdict, dataclass


@dataclass(frozen=True, slots=True)
class Measures:
    primed_likeness: float  # of the transcript made with the codewords suggested, 0 to 1
    plain_likeness: float  # of the transcript made without
    log_probability: float  # of the phrase, given the audio and no suggestion
    on_noise: float  # the same on noise: how rare the phrase is in itself
    weakest_token: float
    next_token: float  # how well the rest of the sentence follows on
    margin: float  # the whole reading's log-probability, less the plain transcript's
    clarity: float  # the plain transcript's mean log-probability for a token
    duration_s: float
    no_speech: float

    def as_pairs(self) -> tuple[tuple[str, float], ...]:
        return tuple((name, round(float(value), 3)) for name, value in asdict(self).items())


def score_of(m: Measures) -> float:
    log_odds = 0.4 * (m.log_probability - m.on_noise - 7) + 12 * (m.primed_likeness - 0.95)
    return 1 / (1 + math.exp(-log_odds))
