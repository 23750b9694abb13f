"""Brings speech to a steady level, however loud or quiet its feed is."""

import math

import numpy as np
from numpy.typing import NDArray

from spotter.audio.samples import CHUNK_FRAMES, FRAME_SAMPLES, FULL_SCALE, Samples, clipped, dbfs

_SPEECH_RMS = 0.125  # -18 dBFS, in the louder frames
_MAX_GAIN = 200.0
_RAMP = np.linspace(0, 1, FRAME_SAMPLES, endpoint=False, dtype=np.float32)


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
