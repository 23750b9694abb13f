"""Turns any rate and channel count into mono at SAMPLE_RATE_HZ, and sets levels."""

import math

import numpy as np
import soxr
from numpy.typing import NDArray

from spotter.messages import SAMPLE_RATE_HZ

Samples = NDArray[np.float32]  # full scale is -1 to 1

FULL_SCALE = 32768
FRAME_S = 0.02
FRAME_SAMPLES = round(FRAME_S * SAMPLE_RATE_HZ)
SILENCE_DBFS = -96.0
MIN_RATE_HZ, MAX_RATE_HZ = 1_000, 768_000
NO_SAMPLES: Samples = np.zeros(0, np.float32)

_OPPOSED_CORRELATION = -0.5
_SPEECH_RMS = 0.125  # -18 dBFS, in the louder frames
_MAX_GAIN = 200.0


def frames_in(duration_s: float) -> int:
    return round(duration_s / FRAME_S)


def from_pcm(pcm: bytes) -> Samples:
    samples = np.frombuffer(pcm, "<i2").astype(np.float32)
    samples *= 1 / FULL_SCALE
    return samples


def to_pcm(samples: Samples) -> bytes:
    scaled = samples * FULL_SCALE
    np.rint(scaled, out=scaled).clip(-FULL_SCALE, FULL_SCALE - 1, out=scaled)
    return scaled.astype("<i2").tobytes()


def dbfs(power: float) -> float:
    return max(SILENCE_DBFS, 10 * math.log10(power)) if power > 0 else SILENCE_DBFS


def without_offset(samples: Samples) -> Samples:
    """Removes DC from whole frames, also where it comes and goes with the carrier."""
    frames = samples.reshape(-1, FRAME_SAMPLES)
    means = frames.mean(axis=1)
    edges = np.concatenate((means[:1], (means[1:] + means[:-1]) / 2, means[-1:]))
    ramp = np.linspace(0, 1, FRAME_SAMPLES, endpoint=False, dtype=np.float32)
    centred: Samples = (frames - edges[:-1, None] - np.diff(edges)[:, None] * ramp).ravel()
    return centred


def levelled(samples: Samples, speech: NDArray[np.bool_]) -> tuple[bytes, float]:
    """PCM at a healthy level, and the level in dBFS that its speech had.

    Only the `speech` frames set the gain, so that a loud click or tone cannot bury them.
    """
    voice = samples.reshape(-1, FRAME_SAMPLES)[speech]
    rank = len(voice) * 9 // 10
    power = float(np.partition(np.einsum("ij,ij->i", voice, voice), rank)[rank]) / FRAME_SAMPLES
    peak = float(np.abs(voice).max())
    gain = min(_SPEECH_RMS / (math.sqrt(power) + 1e-9), 0.98 / (peak + 1e-9), _MAX_GAIN)
    return to_pcm(samples * np.float32(gain)), dbfs(power)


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
