"""Asks the audio how likely a reading is, with no codeword suggested."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from spotter.messages import SAMPLE_RATE_HZ
from spotter.speech.whisper import Encoded, Scored, Whisper

_NOISE_S = 3
_LEAD_IN = " Okay,"


@dataclass(frozen=True, slots=True)
class Fit:
    """Log-probabilities of some characters of a reading."""

    total: float
    next_token: float
    at_s: float


class Rarity:
    """How unlikely each phrase is on audio that does not hold it."""

    def __init__(self, whisper: Whisper) -> None:
        self._whisper = whisper
        noise = np.random.default_rng(0).normal(0, 0.02, _NOISE_S * SAMPLE_RATE_HZ)
        self._noise = lru_cache(1)(lambda window_s: whisper.encode([noise.astype("f")], window_s))
        self.on_noise = lru_cache(4096)(self._on_noise)

    def _on_noise(self, written: str, prompt: tuple[int, ...], window_s: int) -> float:
        lead_in, tokens = self._whisper.tokens(_LEAD_IN), self._whisper.tokens(f" {written}")
        (scored,) = self._whisper.score(self._noise(window_s), prompt, [lead_in + tokens])
        return float(scored.log_probs[len(lead_in) :].sum())


class Checker:
    """For one clip. Each reading is put to the model once."""

    def __init__(self, whisper: Whisper, encoded: Encoded, prompt: tuple[int, ...]) -> None:
        self._whisper = whisper
        self._encoded = encoded
        self._prompt = prompt
        self._scored: dict[str, Scored] = {}

    def scored(self, reading: str) -> Scored:
        if reading not in self._scored:
            tokens = self._whisper.tokens(f" {reading}")
            (self._scored[reading],) = self._whisper.score(self._encoded, self._prompt, [tokens])
        return self._scored[reading]

    def fit(self, reading: str, span: tuple[int, int]) -> Fit:
        scored = self.scored(reading)
        stop = min(len(self._whisper.tokens(f" {reading[: span[1]]}")), len(scored.log_probs))
        first = min(len(self._whisper.tokens(f" {reading[: span[0]]}".rstrip())), stop - 1)
        return Fit(
            float(scored.log_probs[first:stop].sum()),
            float(scored.log_probs[stop : stop + 1].sum()),
            float(scored.starts_s[first]),
        )
