"""Weighs what the audio says about a codeword into one score."""

import json
import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import cache
from pathlib import Path

WEIGHTS_FILE = Path(__file__).with_name("two_ear_weights.json")  # from models/recipe
_MISFIT_ALLOWED_PER_SOUND = 3.0
_MISFIT_OF_CHANCE = 4.5  # a short phrase fits almost any talk somewhere
_SURE = 1e-4

# Whisper's own log-odds, from a logistic regression on audio that docs/accuracy.md lists.
_BASE = 0.28
_PER_LIKENESS = 2.0
_PER_TOKEN = 0.93  # a longer phrase is less often met by chance
_PER_PRIMED = 0.56
_PER_DOUBT = -7.9
_PER_FIRST_TOKEN = -0.46  # any phrase is unlikely to begin; what counts is whether it goes on
_PER_OTHER_WORDS = 1.17  # in a garbled clip, anything can be heard
_PER_PLAIN_READING = -0.85  # a clear reading of something else speaks against it
_PER_SHORTNESS_S = -0.13
_MOST_TOKENS = 3
_SHORT_S = 3.0
_LEAST_PRIMED = -12.0
_USUAL_TOKEN = -1.0  # where there are no words to judge by

Weighed = tuple[float, tuple[tuple[str, float], ...]]  # a score, and what it was made from


@dataclass(frozen=True, slots=True)
class Measures:
    likeness: float  # of the phrase to the plain transcript, 0 to 1
    token_count: int  # of the phrase
    duration_s: float  # of the clip
    # The rest are log-probabilities, with no suggestion unless stated.
    primed: float  # of the phrase, with the codewords suggested
    log_probability: float  # of the phrase
    first_token: float  # of the phrase
    next_token: float  # the first of the other words to follow it; it counts among those
    on_noise: float  # of the phrase on noise: how rare it is in itself
    other_words: float | None  # the mean for each token around the phrase
    plain_reading: float | None  # the mean for each token of the plain transcript

    @property
    def doubt(self) -> float:
        """0 when the audio compels the phrase, 1 when it helps no more than noise does.

        As a ratio it means the same for a rare phrase and a common one, a long and a short.
        """
        return self.log_probability / min(self.on_noise, -1.0)

    def as_pairs(self) -> tuple[tuple[str, float], ...]:
        values = asdict(self) | {"doubt": self.doubt}
        return tuple(
            (name, round(float(value), 3)) for name, value in values.items() if value is not None
        )


def one_ear_score(measures: Measures) -> float:
    other_words, plain_reading = (
        _USUAL_TOKEN if mean is None else mean
        for mean in (measures.other_words, measures.plain_reading)
    )
    log_odds = (
        _BASE
        + _PER_LIKENESS * measures.likeness
        + _PER_TOKEN * min(measures.token_count, _MOST_TOKENS)
        + _PER_PRIMED * max(measures.primed, _LEAST_PRIMED)
        + _PER_DOUBT * measures.doubt
        + _PER_FIRST_TOKEN * measures.first_token
        + _PER_OTHER_WORDS * other_words
        + _PER_PLAIN_READING * plain_reading
        + _PER_SHORTNESS_S * max(_SHORT_S - measures.duration_s, 0)
    )
    return _chance(log_odds)


def promise(misfit: float, sound_count: int) -> float:
    """Above 0, the second ear's word is enough to look closer. It is generous, for recall."""
    return _MISFIT_ALLOWED_PER_SOUND * sound_count - _MISFIT_OF_CHANCE - misfit


def by_whisper_alone(measures: Measures) -> Weighed:
    return one_ear_score(measures), measures.as_pairs()


def by_both_ears(measures: Measures, misfit: float, sound_count: int) -> Weighed:
    shown = {
        "whisper": one_ear_score(measures),
        "misfit_per_sound": round(misfit / sound_count, 3),
        "sound_count": sound_count,
        **dict(measures.as_pairs()),
    }
    weights = two_ear_weights()
    log_odds = sum(weights[name] * value for name, value in terms_of(shown).items())
    return _chance(log_odds), tuple(shown.items())


def terms_of(measures: Mapping[str, float]) -> dict[str, float]:
    whisper = min(max(measures["whisper"], _SURE), 1 - _SURE)
    return {
        "base": 1.0,
        "whisper": math.log(whisper / (1 - whisper)),
        "doubt": measures["doubt"],
        "on_noise": measures["on_noise"],  # a rare phrase is less often met by chance
        "misfit": measures["misfit_per_sound"] * measures["sound_count"],
        "root_misfit_per_sound": math.sqrt(measures["misfit_per_sound"]),  # steep near a clean fit
        "written": float(measures["likeness"] == 1),
    }


@cache
def two_ear_weights() -> dict[str, float]:
    return dict(json.loads(WEIGHTS_FILE.read_text("utf-8")))


def _chance(log_odds: float) -> float:
    return round(1 / (1 + math.exp(min(-log_odds, 50))), 4)
