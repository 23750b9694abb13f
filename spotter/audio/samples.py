"""Turns any rate and channel count into mono at SAMPLE_RATE_HZ, and sets levels."""

import math
from collections.abc import Sequence
from typing import TypeVar

import numpy as np
import soxr
from numpy.typing import NDArray

from spotter.core.messages import SAMPLE_RATE_HZ

Samples = NDArray[np.float32]  # full scale is -1 to 1
Stored = NDArray[np.float32 | np.int16]  # Samples, or PCM as it came, in half the memory

FULL_SCALE = 32768
FRAME_S = 0.02
FRAME_SAMPLES = round(FRAME_S * SAMPLE_RATE_HZ)
SILENCE_DBFS = -96.0
MIN_RATE_HZ, MAX_RATE_HZ = 1_000, 768_000
CHUNK_FRAMES = 64  # worked on at once: few enough to stay in the processor's cache
NO_SAMPLES: Samples = np.zeros(0, np.float32)

_Value = TypeVar("_Value", bound=np.generic)

_OPPOSED_CORRELATION = -0.5
_SPEECH_RMS = 0.125  # -18 dBFS, in the louder frames
_MAX_GAIN = 200.0
_STEP = np.float32(1 / FULL_SCALE)
_LOWEST, _HIGHEST = np.float32(-FULL_SCALE), np.float32(FULL_SCALE - 1)
_RAMP = np.linspace(0, 1, FRAME_SAMPLES, endpoint=False, dtype=np.float32)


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


def remove_offset(samples: Samples) -> None:
    """Removes DC from whole frames, in place, also where it comes and goes with the carrier."""
    frames = samples.reshape(-1, FRAME_SAMPLES)
    means = np.add.reduce(frames, axis=1, keepdims=True) / FRAME_SAMPLES
    edges = np.concatenate((means[:1], (means[1:] + means[:-1]) / 2, means[-1:]))
    frames -= edges[:-1]
    slopes = edges[1:] - edges[:-1]
    for at in range(0, len(frames), CHUNK_FRAMES):
        frames[at : at + CHUNK_FRAMES] -= slopes[at : at + CHUNK_FRAMES] * _RAMP


def levelled(samples: Samples, speech: NDArray[np.bool_]) -> tuple[bytes, float]:
    """PCM at a healthy level, and the level in dBFS that its speech had.

    Only the `speech` frames set the gain, so that a loud click or tone cannot bury them.
    Overwrites `samples`.
    """
    voice = samples.reshape(-1, FRAME_SAMPLES)[speech]
    rank = len(voice) * 9 // 10
    power = float(np.partition(np.einsum("ij,ij->i", voice, voice), rank)[rank]) / FRAME_SAMPLES
    peak = float(np.abs(voice, out=voice).max())
    gain = min(_SPEECH_RMS / (math.sqrt(power) + 1e-9), 0.98 / (peak + 1e-9), _MAX_GAIN)
    samples *= np.float32(gain * FULL_SCALE)
    return clipped(np.rint(samples, out=samples)), dbfs(power)


class MonoStream:
    """Mixes and resamples. The output does not depend on how the input is chopped."""

    def __init__(self, rate_hz: int, channel_count: int) -> None:
        self.rate_hz = rate_hz
        self.channel_count = channel_count
        self._hop = round(rate_hz * FRAME_S)
        self._unmixed = NO_SAMPLES
        self._resampler = (
            soxr.ResampleStream(rate_hz, SAMPLE_RATE_HZ, 1, dtype="float32")
            if rate_hz != SAMPLE_RATE_HZ
            else None
        )

    def convert_pcm(self, pcm: bytes | bytearray, last: bool = False) -> Stored:
        """As `convert`, but audio that needs no converting stays in `pcm`'s own memory."""
        stored = np.frombuffer(pcm, "<i2")
        if self.channel_count == 1 and self._resampler is None:
            return stored
        return self.convert(as_samples(stored), last)

    def convert(self, interleaved: Samples, last: bool = False) -> Samples:
        """`last` gives up all that is held back; the stream can be used again afterwards."""
        mono = interleaved if self.channel_count == 1 else self._mix(interleaved, last)
        if self._resampler is None:
            return mono
        resampled: Samples = self._resampler.resample_chunk(mono, last=last)
        if last:
            self._resampler.clear()
        return resampled

    def _mix(self, interleaved: Samples, last: bool) -> Samples:
        held = np.concatenate((self._unmixed, interleaved))
        step = self._hop * self.channel_count
        length = len(held) // self.channel_count
        if last:
            held = np.pad(held, (0, -len(held) % step))
        whole = len(held) - len(held) % step
        self._unmixed = held[whole:].copy()
        if not whole:
            return NO_SAMPLES
        hops = held[:whole].reshape(-1, self._hop, self.channel_count).transpose(0, 2, 1)
        return _mix_hops(np.ascontiguousarray(hops))[:length]


def _mix_hops(hops: Samples) -> Samples:
    """Adds channels (hop, channel, sample) so that none cancels another or thins it out."""
    centred = hops - hops.mean(axis=2, keepdims=True)
    level = np.sqrt((centred * centred).sum(axis=2)) + np.float32(1e-9)
    loudest = level.max(axis=1, keepdims=True)
    # The first strong channel, not the strongest: near ties must not flip the polarity.
    lead = np.arange(len(hops)), (level >= loudest / 4).argmax(axis=1)
    shared = (centred * centred[lead][:, None]).sum(axis=2)
    opposed = shared < _OPPOSED_CORRELATION * level * level[lead][:, None]
    share = loudest / level.sum(axis=1, keepdims=True)
    weights = np.where(opposed, -share, share)[:, :, None]
    # Offsets stay out of the weighting, which would turn them into a buzz.
    offset = hops.mean(axis=(1, 2))[:, None]
    mixed: Samples = ((centred * weights).sum(axis=1) + offset).ravel()
    return mixed
