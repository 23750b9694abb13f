"""A Whisper model, called directly: encode once, then decode and score at will."""

import re
import wave
from pathlib import Path
from typing import Any

import numpy as np
from tokenizers import Tokenizer

from spotter.core.errors import ModelError
from spotter.core.messages import SAMPLE_RATE_HZ
from spotter.core.resources import REFERENCE_CLIP, models_dir
from spotter.speech.engines.base import WINDOW_S, Controls, Engine, Floats, Tokens
from spotter.speech.store import is_converted_size

_MULTILINGUAL_END = 50257  # English-only models have one text token fewer


class Whisper:
    def __init__(
        self,
        folder: Path,
        device: str = "cpu",
        compute_type: str = "auto",
        threads: int = 0,
        adapters: Path | None = None,
    ) -> None:
        if (device, compute_type) == ("cpu", "auto"):
            compute_type = "int8"
        try:
            self._tokenizer = Tokenizer.from_file(str(folder / "tokenizer.json"))
            self.controls = self._find_controls()
            self.engine = _open_engine(
                folder, self.controls, device, compute_type, threads, adapters
            )
        except Exception as error:  # the libraries raise a bare Exception
            raise ModelError(
                f"{folder}: cannot be loaded on {device} as {compute_type} ({error}). Check "
                "[recogniser] device and compute_type, or delete the folder and fetch it again."
            ) from None

    def _find_controls(self) -> Controls:
        def special(*names: str) -> int:
            tokens = (self._tokenizer.token_to_id(f"<|{name}|>") for name in names)
            if (token := next((each for each in tokens if each is not None), None)) is None:
                raise ValueError(f"tokenizer.json has no <|{names[0]}|>, as Whisper's has")
            return int(token)

        end = special("endoftext")
        task = ("en", "transcribe") if end >= _MULTILINGUAL_END else ()
        return Controls(
            end,
            previous=special("startofprev"),
            start=tuple(special(name) for name in ("startoftranscript", *task)),
            no_timestamps=special("notimestamps"),
            no_speech=special("nospeech", "nocaptions"),
        )

    def tokens(self, text: str) -> Tokens:
        """The tokens of `text`, which should start with a space as Whisper's own does."""
        plain = text.replace("<|", "< |")  # heard or configured text is never a control token
        return tuple(self._tokenizer.encode(plain, add_special_tokens=False).ids)

    def whole_words(self) -> list[str]:
        """Those that are common enough to be one token, the commonest first."""
        texts = self._tokenizer.decode_batch([[each] for each in range(self.controls.end)])
        return [each[1:] for each in texts if re.fullmatch(" [A-Za-z][a-z]{2,}", each)]

    def text(self, tokens: Tokens) -> str:
        return str(self._tokenizer.decode([each for each in tokens if each < self.controls.end]))


def _open_engine(
    folder: Path,
    controls: Controls,
    device: str,
    compute_type: str,
    threads: int,
    adapters: Path | None,
) -> Engine[Any]:
    if (device, compute_type) == ("cpu", "int8") and is_converted_size(folder):
        from spotter.speech.engines.short_window import ShortWindowEngine

        cache_dir, added = models_dir() / ".padding", dict(np.load(adapters)) if adapters else {}
        return ShortWindowEngine(folder, controls, threads, reference_samples(), cache_dir, added)
    from spotter.speech.engines.full_window import FullWindowEngine

    return FullWindowEngine(folder, controls, device, compute_type, threads)


def reference_samples() -> Floats:
    """A few seconds of ordinary speech, read without the decoder, which is slow to import."""
    with wave.open(str(REFERENCE_CLIP)) as file:
        return samples_of(file.readframes(file.getnframes()))


def samples_of(pcm: bytes) -> Floats:
    """As much as one window holds."""
    count = min(len(pcm) // 2, WINDOW_S * SAMPLE_RATE_HZ)
    return np.frombuffer(pcm, "<i2", count).astype(np.float32) / np.float32(32768)
