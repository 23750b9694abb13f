"""Wires the model to the matcher: transcribe, find what could be a codeword, ask the audio."""

from collections.abc import Sequence

import numpy as np

from spotter.messages import SAMPLE_RATE_HZ, Hearing, Recogniser, Request
from spotter.settings.recogniser import RecogniserSettings
from spotter.speech.store import ensure_model, verify_model
from spotter.speech.whisper import Whisper
from spotter.spotting.written import written_evidence

METHOD_VERSION = 1


class WhisperRecogniser:
    def __init__(self, whisper: Whisper) -> None:
        self._whisper = whisper

    def recognise(self, requests: Sequence[Request]) -> list[Hearing]:
        hearings = []
        for request in requests:
            clip = np.frombuffer(request.pcm, "<i2").astype(np.float32) / 32768
            if not len(clip):
                hearings.append(Hearing(""))
                continue
            duration_s = len(clip) / SAMPLE_RATE_HZ
            encoded = self._whisper.encode([clip], min(30, max(10, int(duration_s) + 2)))
            prompt = self._whisper.tokens(" " + ", ".join(request.vocabulary.primed) + ".")
            decoded = self._whisper.decode(encoded, prompt, int(8 + 6 * duration_s))[0]
            text = self._whisper.text(decoded.tokens).strip()
            hearings.append(Hearing(text, written_evidence(text, request.vocabulary.phrases)))
        return hearings


def load_recogniser(model: str, settings: RecogniserSettings) -> Recogniser:
    folder = ensure_model(model)
    verify_model(folder)
    whisper = Whisper(folder, settings.device, settings.compute_type, settings.threads or 0)
    return WhisperRecogniser(whisper)
