"""The CTranslate2 Whisper model, called directly: encode once, then decode and score at will."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import ctranslate2
import numpy as np
from faster_whisper.feature_extractor import FeatureExtractor
from numpy.typing import NDArray
from tokenizers import Tokenizer

from spotter.errors import ModelError
from spotter.messages import SAMPLE_RATE_HZ

FULL_WINDOW_S = 30
MAX_PROMPT_TOKENS = 200
_FRAMES_PER_SECOND = 100
_HOP_SAMPLES = SAMPLE_RATE_HZ // _FRAMES_PER_SECOND
_FFT_SAMPLES = 400
_SECONDS_PER_POSITION = 0.02
_MAX_POSITIONS = 448

Encoded = NDArray[np.floating]  # clips x positions x width
Tokens = Sequence[int]


@dataclass(frozen=True, slots=True)
class Decoded:
    tokens: tuple[int, ...]
    no_speech: float  # probability
    shortfalls: NDArray[np.float32]  # steps x watched tokens: log-odds below the one chosen


@dataclass(frozen=True, slots=True)
class Scored:
    log_probs: NDArray[np.float64]  # one for each token
    starts_s: NDArray[np.float64]


class Whisper:
    def __init__(
        self, folder: Path, device: str = "auto", compute_type: str = "auto", threads: int = 0
    ) -> None:
        if device == "auto":
            device = "cuda" if ctranslate2.get_cuda_device_count() else "cpu"
        if compute_type == "auto" and device == "cpu":
            compute_type = "int8"
        try:
            self._model = ctranslate2.models.Whisper(
                str(folder), device, compute_type=compute_type, intra_threads=threads
            )
            self._tokenizer = Tokenizer.from_file(str(folder / "tokenizer.json"))
        except Exception as error:  # the tokenizer raises a bare Exception
            raise ModelError(
                f"{folder}: cannot be loaded on {device} as {compute_type} ({error}). Check "
                "[recogniser] device and compute_type, or delete the folder and fetch it again."
            ) from None
        self._mel_filters = FeatureExtractor(feature_size=self._model.n_mels).mel_filters
        self._taper = np.hanning(_FFT_SAMPLES + 1)[:-1].astype(np.float32)
        task = ["en", "transcribe"] if self._model.is_multilingual else []
        self._start = [self._special(name) for name in ("startoftranscript", *task)]
        self._previous = self._special("startofprev")
        self._no_timestamps = self._special("notimestamps")
        self._end = self._special("endoftext")

    def _special(self, name: str) -> int:
        token = self._tokenizer.token_to_id(f"<|{name}|>")
        if token is None:
            raise ModelError(f"tokenizer.json has no <|{name}|>. Name a Whisper model.")
        return int(token)

    def tokens(self, text: str) -> tuple[int, ...]:
        """The tokens of `text`, which should start with a space as Whisper's own does."""
        plain = text.replace("<|", "< |")  # heard or configured text is never a control token
        return tuple(self._tokenizer.encode(plain, add_special_tokens=False).ids)

    def text(self, tokens: Tokens) -> str:
        return str(self._tokenizer.decode([token for token in tokens if token < self._end]))

    def encode(self, clips: Sequence[NDArray[np.float32]], window_s: int) -> Encoded:
        # One at a time: the encoder gains nothing from a batch on a CPU, and takes more memory.
        features = (_storage(self._log_mel(clip, window_s)[np.newaxis]) for clip in clips)
        return np.concatenate([np.array(self._model.encode(f, to_cpu=True)) for f in features])

    def _log_mel(self, clip: NDArray[np.float32], window_s: int) -> NDArray[np.float32]:
        frame_count = window_s * _FRAMES_PER_SECOND
        clip = clip[: window_s * SAMPLE_RATE_HZ]
        padded = np.pad(clip, (_FFT_SAMPLES // 2, _FFT_SAMPLES))
        frames = np.lib.stride_tricks.sliding_window_view(padded, _FFT_SAMPLES)[::_HOP_SAMPLES]
        frames = frames[:frame_count]
        power = np.abs(np.fft.rfft(frames * self._taper)).astype(np.float32) ** 2
        mel = np.zeros((len(self._mel_filters), frame_count), np.float32)
        # Not a matrix product: numpy's BLAS threads would spin on the cores that the model needs.
        mel[:, : len(frames)] = np.einsum("mf,tf->mt", self._mel_filters, power)
        log_mel = np.log10(np.maximum(mel, 1e-10))
        return np.asarray((np.maximum(log_mel, log_mel.max() - 8) + 4) / 4, np.float32)

    def _lead_in(self, prompt: Tokens) -> list[int]:
        return [self._previous, *prompt, *self._start] if prompt else self._start

    def decode(
        self, encoded: Encoded, prompt: Tokens, max_tokens: int, watched: Tokens = ()
    ) -> list[Decoded]:
        """Greedy transcripts. A step costs little more for several clips than for one."""
        lead_in = [*self._lead_in(prompt), self._no_timestamps]
        results = self._model.generate(
            _storage(encoded),
            [lead_in] * len(encoded),
            beam_size=1,
            # The library emits at most half of max_length, and no more than fits after the prompt.
            max_length=min(max(2 * max_tokens, len(lead_in) + max_tokens), _MAX_POSITIONS),
            return_no_speech_prob=True,
            return_logits_vocab=bool(watched),
        )
        decoded = []
        for result in results:
            tokens = tuple(result.sequences_ids[0][:max_tokens])
            steps = (_array(step).ravel() for step in result.logits[0]) if watched else ()
            shortfalls = np.array([step.max() - step[list(watched)] for step in steps], np.float32)
            decoded.append(Decoded(tokens, result.no_speech_prob, shortfalls))
        return decoded

    def score(self, encoded: Encoded, prompt: Tokens, readings: Sequence[Tokens]) -> list[Scored]:
        """How likely each token of each reading is, given the clip in the same row."""
        results = self._model.align(
            _storage(encoded),
            self._lead_in(prompt),
            [list(reading) for reading in readings],
            2 * encoded.shape[1],
            median_filter_width=1,
        )
        scored = []
        for reading, result in zip(readings, results, strict=True):
            starts_s = np.zeros(len(reading) + 1)
            for token_index, position in reversed(result.alignments):
                starts_s[min(token_index, len(reading))] = position * _SECONDS_PER_POSITION
            probabilities = np.maximum(result.text_token_probs[: len(reading)], 1e-12)
            scored.append(Scored(np.log(probabilities), starts_s[:-1]))
        return scored


def _storage(encoded: Encoded) -> "ctranslate2.StorageView":
    return ctranslate2.StorageView.from_array(np.ascontiguousarray(encoded))


def _array(view: "ctranslate2.StorageView") -> Encoded:
    return np.array(view if view.device == "cpu" else view.to_device(ctranslate2.Device.cpu))
