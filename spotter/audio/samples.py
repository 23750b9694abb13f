"""Samples, PCM and 20 ms frames, and conversions between them."""

import math
from collections.abc import Sequence
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from spotter.core.messages import SAMPLE_RATE_HZ

Samples = NDArray[np.float32]  # full scale is -1 to 1
Stored = NDArray[np.float32 | np.int16]  # Samples, or PCM as it came, in half the memory

FULL_SCALE = 32768
FRAME_S = 0.02
FRAME_SAMPLES = round(FRAME_S * SAMPLE_RATE_HZ)
SILENCE_DBFS = -96.0
CHUNK_FRAMES = 64  # worked on at once: few enough to stay in the processor's cache
NO_SAMPLES: Samples = np.zeros(0, np.float32)

_Value = TypeVar("_Value", bound=np.generic)

_STEP = np.float32(1 / FULL_SCALE)
_LOWEST, _HIGHEST = np.float32(-FULL_SCALE), np.float32(FULL_SCALE - 1)


def frames_in(duration_s: float) -> int:
    return round(duration_s / FRAME_S)


def as_samples(stored: Stored) -> Samples:
    samples = stored.astype(np.float32, copy=False)
    if samples is not stored:
        samples *= _STEP
    return samples


def joined_samples(parts: Sequence[Stored]) -> Samples:
    """A copy, end to end."""
    if len({part.dtype for part in parts}) > 1:
        parts = [as_samples(part) for part in parts]
    return as_samples(np.concatenate(parts))


def to_pcm(samples: Samples) -> bytes:
    scaled = samples * FULL_SCALE
    return clipped(np.rint(scaled, out=scaled))


def clipped(scaled: Samples) -> bytes:
    """PCM from values that are already on its scale. Overwrites them."""
    return scaled.clip(_LOWEST, _HIGHEST, out=scaled).astype("<i2").tobytes()


def overlapping(values: NDArray[_Value], length: int, step: int) -> NDArray[_Value]:
    """A view of contiguous values as rows. NumPy's `sliding_window_view` is slow to set up."""
    shape, size = ((len(values) - length) // step + 1, length), values.itemsize
    return np.ndarray(shape, values.dtype, values, strides=(step * size, size))


def dbfs(power: float) -> float:
    return max(SILENCE_DBFS, 10 * math.log10(power)) if power > 0 else SILENCE_DBFS
