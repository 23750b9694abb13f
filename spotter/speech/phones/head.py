"""A small network on Whisper's encoder that gives each frame's sounds. See models/MODEL_CARD.md."""

import json
from pathlib import Path

import numpy as np
import onnx

from spotter.settings.recogniser import RecogniserSettings
from spotter.speech.engines.base import Floats
from spotter.speech.engines.graph import open_session
from spotter.speech.engines.weights import as_floats, read_weights
from spotter.speech.phones.sounds import Sounds, packed
from spotter.speech.store import is_converted_size

HEAD_FILE = Path(__file__).with_name("small.onnx")
ADAPTERS_FILE = HEAD_FILE.with_name("small-adapters.npz")  # the two were trained together
_SIGNATURE_LENGTH = 32
_ROUNDING = 1e-4


class PhoneHead:
    def __init__(self, path: Path = HEAD_FILE) -> None:
        self._session = open_session(path.read_bytes(), threads=1)

    def sounds(self, features: Floats) -> Sounds:
        return Sounds(packed(self._session.run(None, {"features": features})[0]))


def signature_of(folder: Path) -> list[float]:
    """A few weights that tell one encoder from another, even from a fine-tuned copy."""
    weights = read_weights(folder / "model.bin")
    return [*map(float, as_floats(weights, "encoder/layer_norm/beta")[:_SIGNATURE_LENGTH])]


def has_head(folder: Path, settings: RecogniserSettings) -> bool:
    """It fits one encoder, and reads inner layers that only the short window's engine gives."""
    is_int8_here = settings.device != "cuda" and settings.compute_type in ("auto", "int8")
    if not (is_int8_here and is_converted_size(folder)):
        return False
    (entry,) = onnx.load(HEAD_FILE).metadata_props
    return np.allclose(signature_of(folder), json.loads(entry.value), atol=_ROUNDING)
