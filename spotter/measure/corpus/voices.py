"""Text-to-speech engines behind one call. None is needed to run the spotter itself."""

import functools
import importlib.util
import json
import shutil
import subprocess
import tempfile
import wave
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from spotter.core.errors import SpotterError, UsageError
from spotter.measure.corpus.dsp import RATE_HZ, Samples, resample, trim

# A voice is named "engine-speaker".
PIPER_REPOSITORY = "rhasspy/piper-voices"
PIPER_MODELS = {
    "bryce": "en/en_US/bryce/medium/en_US-bryce-medium.onnx",
    "john": "en/en_US/john/medium/en_US-john-medium.onnx",
    "kristin": "en/en_US/kristin/medium/en_US-kristin-medium.onnx",
    "ljspeech": "en/en_US/ljspeech/medium/en_US-ljspeech-medium.onnx",
    "norman": "en/en_US/norman/medium/en_US-norman-medium.onnx",
    "cori": "en/en_GB/cori/high/en_GB-cori-high.onnx",
}
FESTIVAL_PACKAGES = "`apt install festival festvox-kdlpc16k`"


def require_voices(voices: Iterable[str]) -> None:
    """Fail before any work is done, saying what to install."""
    engines = {voice.partition("-")[0] for voice in voices}
    missing = []
    if "piper" in engines and importlib.util.find_spec("piper") is None:
        missing.append('Piper (`pip install ".[voices]"` in the spotter checkout)')
    if "flite" in engines and not shutil.which("flite"):
        missing.append("flite (`apt install flite`)")
    if "festival" in engines and not shutil.which("text2wave"):
        missing.append(f"Festival ({FESTIVAL_PACKAGES})")
    if "espeak" in engines and not shutil.which("espeak-ng"):
        missing.append("eSpeak NG (`apt install espeak-ng`)")
    if missing:
        raise UsageError(f"Test speech needs text-to-speech. Install {' and '.join(missing)}.")


def speak(text: str, voice: str, speed: float = 1.0, pitch: float = 1.0) -> Samples:
    """Trimmed speech. `pitch` scales the formants too, like a smaller or larger person."""
    engine, _, speaker = voice.partition("-")
    engines = {"piper": _piper, "flite": _flite, "festival": _festival, "espeak": _espeak}
    # Playing faster raises the pitch, so the engine first speaks that much more slowly.
    samples, rate_hz = engines[engine](text, speaker, pitch / speed)
    if not samples.any():
        raise UsageError(f"The voice {voice} cannot say {text!r}. Write it as it is spoken.")
    return trim(resample(samples, rate_hz * pitch, RATE_HZ))


def _piper(text: str, speaker: str, stretch: float) -> tuple[Samples, int]:
    from piper import SynthesisConfig

    model = _load_piper(speaker)
    rate_hz = model.config.sample_rate
    # Piper draws its noise inside the model, out of reach of our seed, so it is switched off.
    settings = SynthesisConfig(length_scale=stretch, noise_scale=0.0, noise_w_scale=0.0)
    pieces = [np.zeros(0)]
    for sentence in model.synthesize(text, settings):
        pieces += [sentence.audio_float_array, np.zeros(rate_hz // 10)]
    return np.concatenate(pieces), rate_hz


@functools.cache
def _load_piper(speaker: str) -> Any:
    import onnxruntime
    from piper import PiperConfig, PiperVoice

    settings = json.loads(_fetch(PIPER_MODELS[speaker] + ".json").read_text(encoding="utf-8"))
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1  # a listener may be running
    session = onnxruntime.InferenceSession(
        str(_fetch(PIPER_MODELS[speaker])), options, providers=["CPUExecutionProvider"]
    )
    return PiperVoice(session=session, config=PiperConfig.from_dict(settings))


def _fetch(name: str) -> Path:
    from huggingface_hub import hf_hub_download, try_to_load_from_cache

    cached = try_to_load_from_cache(PIPER_REPOSITORY, name)
    if isinstance(cached, str):
        return Path(cached)
    try:
        return Path(hf_hub_download(PIPER_REPOSITORY, name))
    except Exception as error:  # the hub client's errors share no base class
        raise SpotterError(
            f"Cannot download the voice {PIPER_REPOSITORY}/{name} ({type(error).__name__}). "
            "Connect to the internet once; the voice is then kept."
        ) from error


def _flite(text: str, speaker: str, stretch: float) -> tuple[Samples, int]:
    command = ["flite", "-voice", speaker, "--setf", f"duration_stretch={stretch:.4f}"]
    return _run([*command, "-t", text, "-o"], "", "`apt install flite`")


def _festival(text: str, speaker: str, stretch: float) -> tuple[Samples, int]:
    setup = f"(begin (voice_{speaker}_diphone) (Parameter.set 'Duration_Stretch {stretch:.4f}))"
    return _run(["text2wave", "-eval", setup, "-o"], text, FESTIVAL_PACKAGES)


def _espeak(text: str, speaker: str, stretch: float) -> tuple[Samples, int]:
    command = ["espeak-ng", "-v", speaker, "-s", str(round(175 / stretch)), "--stdin", "-w"]
    return _run(command, text, "`apt install espeak-ng`")


def _run(command: list[str], standard_input: str, install: str) -> tuple[Samples, int]:
    """`command` ends with the option that names its output."""
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder) / "speech.wav")
        result = subprocess.run(
            [*command, path], input=standard_input, capture_output=True, text=True
        )
        # Festival reports a missing voice, then exits with 0.
        if result.returncode or "ERROR" in result.stderr:
            raise UsageError(f"{command[0]} failed: {result.stderr.strip()}. Try {install}.")
        with wave.open(path) as wav:
            pcm = np.frombuffer(wav.readframes(wav.getnframes()), dtype="<i2")
            return pcm / 32768.0, wav.getframerate()
