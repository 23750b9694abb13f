"""Whether the model really runs on this machine's NVIDIA card.

A driver alone makes a card count as present, though it cannot work without cuBLAS. So one clip is
tried, in a process of its own, because a missing library may abort that process.
"""

import ctypes
import functools
import logging
import subprocess
import sys
from pathlib import Path

from spotter.settings.recogniser import RecogniserSettings

_DRIVER = "nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1"
_TRIAL_LIMIT_S = 120.0  # a card newer than the library has its kernels compiled on first use
_TRIAL_TOKENS = 4

_log = logging.getLogger(__name__)


def has_card() -> bool:
    try:
        ctypes.CDLL(_DRIVER)  # spares most machines a heavy import
    except OSError:
        return False
    import ctranslate2

    return bool(ctranslate2.get_cuda_device_count())


def wants_card(folder: Path, settings: RecogniserSettings) -> bool:
    """Whether "auto" tries the card. It never does at the cost of the second ear."""
    if settings.device != "auto" or not has_card():
        return False
    from spotter.speech.phones.head import has_head

    return not has_head(folder, settings)


def on_chosen_device(folder: Path, settings: RecogniserSettings) -> RecogniserSettings:
    """With "auto" settled. A device that the config names is left to it."""
    if not wants_card(folder, settings):
        chosen = {"device": settings.device.replace("auto", "cpu")}
    elif card_problem(folder, settings.compute_type):
        chosen = {"device": "cpu", "compute_type": "auto"}  # the processor may lack the card's type
    else:
        chosen = {"device": "cuda"}
    return settings.model_copy(update=chosen)


@functools.cache
def card_problem(folder: Path, compute_type: str) -> str | None:
    """What to tell the user if the model fails on the card. It is logged the first time."""
    if not (cause := _trial_failure(folder, "cuda", compute_type)):
        return None
    message = (
        f"The NVIDIA card cannot run the model ({cause}), so the processor is used. To use the "
        "card, install cuBLAS for CUDA 12. To stop trying it, set "
        'device = "cpu" in [recogniser].'
    )
    _log.warning("%s", message)
    return message


def _trial_failure(folder: Path, device: str, compute_type: str) -> str | None:
    try:
        result = subprocess.run(
            [sys.executable, "-P", "-m", __name__, str(folder), device, compute_type],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_TRIAL_LIMIT_S,
        )
    except subprocess.TimeoutExpired:
        return f"no answer in {_TRIAL_LIMIT_S:.0f} s"
    if not result.returncode:
        return None
    return (result.stderr.strip().splitlines() or [f"status {result.returncode}"])[-1]


def _try_one_clip(folder: str, device: str, compute_type: str) -> None:
    from spotter.speech.engines.base import Dictation
    from spotter.speech.whisper import Whisper, reference_samples

    try:
        engine = Whisper(Path(folder), device, compute_type).engine
        encoded = engine.encode(reference_samples())
        engine.decode([Dictation(encoded, (), _TRIAL_TOKENS)])
    except Exception as error:
        sys.exit(str(error.__context__ or error))  # the library's words, without our advice


if __name__ == "__main__":
    _try_one_clip(*sys.argv[1:])
