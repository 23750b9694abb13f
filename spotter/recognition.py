"""Wires the model to the matcher: transcribe with the codewords suggested, then check them."""

from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache, partial

import numpy as np
from numpy.typing import NDArray

from spotter.examination import Examination
from spotter.messages import SAMPLE_RATE_HZ, Hearing, Recogniser, Request, Vocabulary
from spotter.settings.recogniser import RecogniserSettings
from spotter.speech.checker import Checker, Rarity
from spotter.speech.prompts import prompts_for, token_limit, window_for
from spotter.speech.store import ensure_model, verify_model
from spotter.speech.whisper import FULL_WINDOW_S, Encoded, Whisper
from spotter.spotting.transcripts import without_loops

METHOD_VERSION = 2  # raise it whenever the same audio could give another Hearing
_SHORT_WINDOW_MODELS = ("base", "small")  # measured; others can loop or go deaf on a short one
_BATCH_WINDOWS_S = 80  # bounds the decoder's memory
_NOISE_WINDOW_S = 3

Clip = NDArray[np.float32]


class WhisperRecogniser:
    def __init__(self, whisper: Whisper, short_windows: bool) -> None:
        self._whisper = whisper
        self._short_windows = short_windows
        self._rarity = Rarity(whisper)
        self._prompts = lru_cache(256)(partial(prompts_for, whisper))

    def recognise(self, requests: Sequence[Request]) -> list[Hearing]:
        clips = [_samples(request.pcm) for request in requests]
        alike: dict[tuple[Vocabulary, int], list[int]] = defaultdict(list)
        for index in sorted(range(len(clips)), key=lambda index: len(clips[index])):
            if clips[index].any():
                alike[requests[index].vocabulary, self._window_s(clips[index])].append(index)
        hearings: dict[int, Hearing] = {}
        for (vocabulary, window_s), indexes in alike.items():
            size = _BATCH_WINDOWS_S // window_s
            for batch in (indexes[at : at + size] for at in range(0, len(indexes), size)):
                heard = self._hear([clips[index] for index in batch], vocabulary, window_s)
                hearings.update(zip(batch, heard, strict=True))
        return [hearings.get(index, Hearing("")) for index in range(len(requests))]

    def _window_s(self, clip: Clip) -> int:
        return window_for(len(clip) / SAMPLE_RATE_HZ) if self._short_windows else FULL_WINDOW_S

    def _hear(self, clips: Sequence[Clip], vocabulary: Vocabulary, window_s: int) -> list[Hearing]:
        prompts = self._prompts(vocabulary)
        durations_s = [len(clip) / SAMPLE_RATE_HZ for clip in clips]
        encoded = self._whisper.encode(clips, window_s)
        on_noise = partial(
            self._rarity.on_noise,
            prompt=prompts.neutral,
            window_s=_NOISE_WINDOW_S if self._short_windows else FULL_WINDOW_S,
        )
        examinations = [
            Examination(
                text,
                durations_s[row],
                no_speech,
                vocabulary,
                prompts,
                Checker(self._whisper, encoded[row : row + 1], prompts.neutral),
                on_noise,
            )
            for row, (text, no_speech) in enumerate(
                self._transcribe(encoded, prompts.primed, durations_s)
            )
        ]
        unsure = [row for row, each in enumerate(examinations) if each.needs_plain_text]
        again = self._transcribe(encoded[unsure], prompts.neutral, [durations_s[r] for r in unsure])
        plain = {row: text for row, (text, _) in zip(unsure, again, strict=True)}
        return [each.hearing(plain.get(row)) for row, each in enumerate(examinations)]

    def _transcribe(
        self, encoded: Encoded, prompt: tuple[int, ...], durations_s: Sequence[float]
    ) -> list[tuple[str, float]]:
        if not durations_s:
            return []
        limits = [token_limit(duration_s) for duration_s in durations_s]
        decoded = self._whisper.decode(encoded, prompt, max(limits))
        return [
            (without_loops(self._whisper.text(each.tokens[:limit])), each.no_speech)
            for each, limit in zip(decoded, limits, strict=True)
        ]


def _samples(pcm: bytes) -> Clip:
    count = min(len(pcm) // 2, FULL_WINDOW_S * SAMPLE_RATE_HZ)
    return np.frombuffer(pcm, "<i2", count).astype(np.float32) / np.float32(32768)


def load_recogniser(model: str, settings: RecogniserSettings) -> Recogniser:
    folder = ensure_model(model)
    verify_model(folder)
    whisper = Whisper(folder, settings.device, settings.compute_type, settings.threads or 0)
    return WhisperRecogniser(whisper, short_windows=folder.name in _SHORT_WINDOW_MODELS)
