"""Weighs what the audio says about a codeword into one score."""

import math
from dataclasses import asdict, dataclass

# Log-odds, from a logistic regression on the tuning audio that docs/accuracy.md lists. The weight
# on shortness is then eased, so that a codeword said alone still alerts.
_BASE = 3.6
_EXACT = 1.4
_PER_UNLIKENESS = -4.0
_PER_DOUBT = -6.5
_PER_DOUBT_AND_SHORTNESS_S = -3.0  # invented codewords mostly come from short, garbled bursts
_PER_NEXT_TOKEN = 0.43
_SHORT_S = 3.0
_LEAST_NEXT_TOKEN = -7.0


@dataclass(frozen=True, slots=True)
class Measures:
    likeness: float  # to the transcript made with the codewords suggested, 0 to 1
    log_probability: float  # of the phrase, given the audio and no suggestion
    on_noise: float  # the same on noise: how rare the phrase is in itself
    next_token: float  # log-probability: how well the rest of the sentence follows on
    duration_s: float

    @property
    def doubt(self) -> float:
        """0 when the audio compels the phrase, 1 when it helps no more than noise does.

        As a ratio it means the same for a rare phrase and a common one, a long and a short.
        """
        return self.log_probability / min(self.on_noise, -1.0)

    @property
    def score(self) -> float:
        shortness_s = max(_SHORT_S - self.duration_s, 0)
        log_odds = (
            _BASE
            + (_EXACT if self.likeness == 1 else _PER_UNLIKENESS * (1 - self.likeness))
            + self.doubt * (_PER_DOUBT + _PER_DOUBT_AND_SHORTNESS_S * shortness_s)
            + _PER_NEXT_TOKEN * max(self.next_token, _LEAST_NEXT_TOKEN)
        )
        return round(1 / (1 + math.exp(min(-log_odds, 50))), 4)

    def as_pairs(self) -> tuple[tuple[str, float], ...]:
        values = asdict(self) | {"doubt": self.doubt}
        return tuple((name, round(float(value), 3)) for name, value in values.items())
