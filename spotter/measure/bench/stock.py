"""The baseline: stock faster-whisper, then a fuzzy match."""

from collections.abc import Sequence

import numpy as np
from rapidfuzz import fuzz

from spotter.core.errors import ModelError
from spotter.core.hearing import Evidence, Hearing, Request
from spotter.settings.codewords import CodewordSettings
from spotter.settings.config import Config
from spotter.settings.recogniser import RecogniserSettings
from spotter.speech.gpu import on_chosen_device
from spotter.speech.store import ensure_model

LEAST_RATIO = 85
_AT_S = 1.0  # not known; this keeps a match clear of our rule for words at a window's edge


class StockRecogniser:
    def __init__(self, model: str, settings: RecogniserSettings) -> None:
        import ctranslate2
        from faster_whisper import WhisperModel

        folder = ensure_model(model)
        settings = on_chosen_device(folder, settings)
        # The same arithmetic as ours, so that only the method differs.
        is_int8 = settings.compute_type == "auto" and settings.device == "cpu"
        ctranslate2.set_random_seed(1)  # it samples when a first transcript looks poor
        try:
            self._model = WhisperModel(
                str(folder),
                settings.device,
                compute_type="int8" if is_int8 else settings.compute_type,
                cpu_threads=settings.threads or 0,
            )
        except (RuntimeError, ValueError) as error:
            raise ModelError(
                f"{folder}: faster-whisper cannot load it ({error}). Run `spotter check`."
            ) from None

    def recognise(self, requests: Sequence[Request]) -> list[Hearing]:
        return [stock_hearing(self._text(each.pcm), each.vocabulary.phrases) for each in requests]

    def _text(self, pcm: bytes) -> str:
        clip = np.frombuffer(pcm, "<i2").astype(np.float32) / 32768
        pieces, _ = self._model.transcribe(clip, language="en")
        return "".join(piece.text for piece in pieces).strip()


def stock_hearing(text: str, phrases: Sequence[str]) -> Hearing:
    """Every match is certain. With no transcript, none of our own text rules can add to them."""
    matched = (
        each for each in phrases if fuzz.partial_ratio(each.lower(), text.lower()) >= LEAST_RATIO
    )
    return Hearing("", tuple(Evidence(phrase, text, (0, 0), _AT_S, 1.0) for phrase in matched))


def stock_config(config: Config) -> Config:
    """The same codewords with no context rules, so that each match alerts."""
    tables = dict(config.codewords)
    for codeword in config.codewords_for():
        table = tables.get(codeword.id, CodewordSettings())
        tables[codeword.id] = table.model_copy(update={"context": ()})
    return config.model_copy(update={"codewords": tables})
