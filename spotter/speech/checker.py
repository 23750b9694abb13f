"""Asks one clip's audio how likely a reading of it is."""

from collections.abc import Iterable
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spotter.core.messages import SAMPLE_RATE_HZ
from spotter.speech.engines.base import MAX_TEXT_POSITIONS, Dictation, Scored, Tokens
from spotter.speech.whisper import Whisper

_NOISE_S = 3
_LEAD_IN = "Okay, "
_CONTROL_TOKENS = 6  # around a prompt

Span = tuple[int, int]


class Checker:
    """For one clip under one prompt. Each reading is put to the model once."""

    def __init__(self, whisper: Whisper, encoded: Any, prompt: Tokens) -> None:
        self._whisper = whisper
        self._encoded = encoded
        self._prompt = prompt
        self._room = MAX_TEXT_POSITIONS - len(prompt) - _CONTROL_TOKENS
        self._scored: dict[str, Scored] = {"": Scored(np.zeros(0), np.zeros(0))}

    def read(self, readings: Iterable[str]) -> None:
        """Far cheaper for many readings at once than for each when it is needed."""
        if new := [each for each in dict.fromkeys(readings) if each not in self._scored]:
            tokens = [self._tokens(reading) for reading in new]
            scored = self._whisper.engine.score(self._encoded, self._prompt, tokens)
            self._scored.update(zip(new, scored, strict=True))

    def log_probs(self, reading: str, span: Span | None = None) -> NDArray[np.float64]:
        """Of the tokens that hold these characters."""
        self.read([reading])
        return self._scored[reading].log_probs[self._rows(reading, span or (0, len(reading)))]

    def start_s(self, reading: str, span: Span) -> float:
        self.read([reading])
        return float(self._scored[reading].starts_s[self._rows(reading, span).start])

    def finish(self, beginning: str, max_tokens: int) -> str:
        """The text, and what the model would write after it."""
        begun = self._tokens(beginning)[: self._room - 1]
        limit = max(min(max_tokens, self._room) - len(begun), 1)
        dictation = Dictation(self._encoded, self._prompt, limit, begun)
        return beginning + self._whisper.text(self._whisper.engine.decode([dictation])[0].tokens)

    def _tokens(self, text: str) -> Tokens:
        return self._whisper.tokens(f" {text}".rstrip())[: self._room]

    def _rows(self, reading: str, span: Span) -> slice:
        stop = min(len(self._tokens(reading[: span[1]])), len(self._tokens(reading)))
        return slice(min(len(self._tokens(reading[: span[0]])), stop - 1), stop)


class Rarity:
    """How unlikely each phrase is on audio that does not hold it."""

    def __init__(self, whisper: Whisper) -> None:
        noise = np.random.default_rng(0).normal(0, 0.02, _NOISE_S * SAMPLE_RATE_HZ)
        self._whisper = whisper
        self._noise = whisper.engine.encode(noise.astype(np.float32))
        self.on_noise = lru_cache(4096)(self._on_noise)

    def _on_noise(self, forms: tuple[str, ...], prompt: Tokens) -> float:
        """The log-probability of a phrase that can be written in these ways."""
        checker = Checker(self._whisper, self._noise, prompt)
        readings = [_LEAD_IN + form for form in forms]
        checker.read(readings)
        totals = [checker.log_probs(each, (len(_LEAD_IN), len(each))).sum() for each in readings]
        return float(np.logaddexp.reduce(totals))
