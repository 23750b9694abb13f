"""Any Whisper model on any device, through CTranslate2, always with the whole 30 s window."""

from collections.abc import Sequence
from pathlib import Path

import ctranslate2
import numpy as np

from spotter.speech.engines.base import (
    MAX_TEXT_POSITIONS,
    SECONDS_PER_POSITION,
    Controls,
    Decoded,
    Dictation,
    Floats,
    Scored,
    Tokens,
)
from spotter.speech.engines.mel import WINDOW_FRAMES, Spectrogram

_READINGS_AT_ONCE = 8  # each takes a copy of the clip's memory


class FullWindowEngine:
    clips_at_once = 8

    def __init__(
        self, folder: Path, controls: Controls, device: str, compute_type: str, threads: int
    ) -> None:
        self._model = ctranslate2.models.Whisper(
            str(folder), device, compute_type=compute_type, intra_threads=threads
        )
        self._controls = controls
        self._spectrogram = Spectrogram(self._model.n_mels)

    def encode(self, clip: Floats) -> Floats:
        encoded = self._model.encode(_stacked([self._spectrogram.of(clip)]), to_cpu=True)
        return _array(encoded).squeeze(0)

    def decode(self, dictations: Sequence[Dictation[Floats]]) -> list[Decoded]:
        decoded: dict[int, Decoded] = {}
        # The library batches only transcripts that start alike.
        for start in dict.fromkeys((each.prompt, each.begun) for each in dictations):
            alike = {n: d for n, d in enumerate(dictations) if (d.prompt, d.begun) == start}
            decoded.update(zip(alike, self._generate([*alike.values()]), strict=True))
        return [decoded[index] for index in range(len(dictations))]

    def _generate(self, alike: Sequence[Dictation[Floats]]) -> list[Decoded]:
        begun = alike[0].begun
        lead_in = [*self._lead_in(alike[0].prompt), self._controls.no_timestamps, *begun]
        limit = len(begun) + max(each.max_tokens for each in alike)
        results = self._model.generate(
            _stacked([each.clip for each in alike]),
            [lead_in] * len(alike),
            beam_size=1,
            # The library emits at most half of max_length, and no more than fits after the prompt.
            max_length=min(limit + max(limit, len(lead_in)), MAX_TEXT_POSITIONS),
            return_no_speech_prob=True,
            return_scores=True,
        )
        decoded = []
        for result, dictation in zip(results, alike, strict=True):
            kept = slice(len(begun), len(begun) + dictation.max_tokens)
            tokens = tuple(result.sequences_ids[0][kept])
            decoded.append(Decoded(tokens, result.no_speech_prob, result.scores[0]))
        return decoded

    def score(self, clip: Floats, prompt: Tokens, readings: Sequence[Tokens]) -> list[Scored]:
        scored = []
        for at in range(0, len(readings), _READINGS_AT_ONCE):
            some = [list(reading) for reading in readings[at : at + _READINGS_AT_ONCE]]
            results = self._model.align(
                _stacked([clip] * len(some)),
                self._lead_in(prompt),
                some,
                WINDOW_FRAMES,
                median_filter_width=1,
            )
            for reading, result in zip(some, results, strict=True):
                starts_s = np.zeros(len(reading) + 1)
                for token_index, position in reversed(result.alignments):
                    starts_s[min(token_index, len(reading))] = position * SECONDS_PER_POSITION
                probabilities = np.maximum(result.text_token_probs[: len(reading)], 1e-12)
                scored.append(Scored(np.log(probabilities), starts_s[:-1]))
        return scored

    def _lead_in(self, prompt: Tokens) -> list[int]:
        return [self._controls.previous, *prompt, *self._controls.start]


def _stacked(rows: Sequence[Floats]) -> "ctranslate2.StorageView":
    return ctranslate2.StorageView.from_array(np.stack(rows))


def _array(view: "ctranslate2.StorageView") -> Floats:
    return np.array(view if view.device == "cpu" else view.to_device(ctranslate2.Device.cpu))
