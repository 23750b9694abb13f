"""Wires the model to the matcher: transcribe with the codewords suggested, then check them."""

from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache, partial

import numpy as np
from numpy.typing import NDArray

from spotter.examination import Draft, Examination
from spotter.messages import SAMPLE_RATE_HZ, Hearing, Recogniser, Request, Vocabulary
from spotter.settings.recogniser import RecogniserSettings
from spotter.speech.checker import Checker, Rarity
from spotter.speech.prompts import WIDER_BY_S, Prompts, prompts_for, token_limit, window_for
from spotter.speech.store import ensure_model, verify_model
from spotter.speech.whisper import FULL_WINDOW_S, Decoded, Encoded, Whisper
from spotter.spotting.transcripts import without_loops

METHOD_VERSION = 3  # raise it whenever the same audio could give another Hearing
_SHORT_WINDOW_MODELS = ("base", "small")  # measured; others can loop or go deaf on a short one
_BATCH_WINDOWS_S = 80  # bounds the decoder's memory
_NOISE_WINDOW_S = 3
_NEAR_START_LOG_ODDS = 2.7
_MOST_NEAR_STARTS = 2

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
        return window_for(_duration_s(clip)) if self._short_windows else FULL_WINDOW_S

    def _hear(self, clips: Sequence[Clip], vocabulary: Vocabulary, window_s: int) -> list[Hearing]:
        looks = self._look(clips, vocabulary, window_s)
        wider_s = min(window_s + WIDER_BY_S, FULL_WINDOW_S)
        for row, (examination, _) in enumerate(looks):
            if wider_s > window_s and examination.deserves_wider_window():
                (wider,) = self._look([clips[row]], vocabulary, wider_s)
                if wider[0].best_score >= examination.best_score:
                    looks[row] = wider
        neutral = self._prompts(vocabulary).neutral
        hearings = []
        for clip, (examination, encoded) in zip(clips, looks, strict=True):
            plain_text = None
            if examination.needs_plain_text:
                (plain,) = self._whisper.decode(encoded, neutral, token_limit(_duration_s(clip)))
                plain_text = without_loops(self._whisper.text(plain.tokens))
            hearings.append(examination.hearing(plain_text))
        return hearings

    def _look(
        self, clips: Sequence[Clip], vocabulary: Vocabulary, window_s: int
    ) -> list[tuple[Examination, Encoded]]:
        prompts = self._prompts(vocabulary)
        on_noise = partial(
            self._rarity.on_noise,
            prompt=prompts.neutral,
            window_s=_NOISE_WINDOW_S if self._short_windows else FULL_WINDOW_S,
        )
        encoded = self._whisper.encode(clips, window_s)
        limit = token_limit(max(map(_duration_s, clips)))
        watched = [token for _, token in prompts.first_tokens]
        looks = []
        for row, decoded in enumerate(
            self._whisper.decode(encoded, prompts.primed, limit, watched)
        ):
            draft = self._draft(decoded, _duration_s(clips[row]), prompts)
            own = encoded[row : row + 1]
            checker = Checker(self._whisper, own, prompts.neutral)
            looks.append((Examination(draft, vocabulary, prompts, checker, on_noise), own))
        return looks

    def _draft(self, decoded: Decoded, duration_s: float, prompts: Prompts) -> Draft:
        tokens = decoded.tokens[: token_limit(duration_s)]
        near = sorted(
            (float(shortfall), step, phrase)
            for step, shortfalls in enumerate(decoded.shortfalls[: len(tokens)])
            for (phrase, _), shortfall in zip(prompts.first_tokens, shortfalls, strict=True)
            if 0 < shortfall <= _NEAR_START_LOG_ODDS
        )
        starts = dict.fromkeys((p, self._whisper.text(tokens[:at]).strip()) for _, at, p in near)
        text = without_loops(self._whisper.text(tokens))
        return Draft(text, duration_s, decoded.no_speech, tuple(starts)[:_MOST_NEAR_STARTS])


def _duration_s(clip: Clip) -> float:
    return len(clip) / SAMPLE_RATE_HZ


def _samples(pcm: bytes) -> Clip:
    count = min(len(pcm) // 2, FULL_WINDOW_S * SAMPLE_RATE_HZ)
    return np.frombuffer(pcm, "<i2", count).astype(np.float32) / np.float32(32768)


def load_recogniser(model: str, settings: RecogniserSettings) -> Recogniser:
    folder = ensure_model(model)
    verify_model(folder)
    whisper = Whisper(folder, settings.device, settings.compute_type, settings.threads or 0)
    return WhisperRecogniser(whisper, short_windows=folder.name in _SHORT_WINDOW_MODELS)
