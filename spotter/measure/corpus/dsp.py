"""The signal arithmetic that the radio simulator is built from."""

import numpy as np
import soxr
from numpy.typing import NDArray

Samples = NDArray[np.float64]  # mono, full scale is 1.0, at RATE_HZ unless a rate goes with it

RATE_HZ = 8000
PCM_PEAK = 32767
VOICE_BAND_HZ = (300.0, 3000.0)
FRAME_SAMPLES = RATE_HZ // 50
ACTIVE_RANGE_DB = 25.0  # frames further than this below the loudest one are pauses


def gain(level_db: float) -> float:
    return float(10 ** (level_db / 20))


def silence(duration_s: float) -> Samples:
    return np.zeros(round(duration_s * RATE_HZ))


def resample(samples: Samples, from_hz: float, to_hz: float) -> Samples:
    return np.asarray(soxr.resample(samples, from_hz, to_hz), dtype=np.float64)


def to_pcm(samples: Samples) -> NDArray[np.int16]:
    return np.asarray(np.round(np.clip(samples, -1, 1) * PCM_PEAK), dtype="<i2")


def rms(samples: Samples) -> float:
    return float(np.sqrt(np.mean(samples**2)))


def _frames(samples: Samples) -> Samples:
    return np.pad(samples, (0, -len(samples) % FRAME_SAMPLES)).reshape(-1, FRAME_SAMPLES)


def _is_active(frames: Samples, range_db: float) -> NDArray[np.bool_]:
    levels = np.sqrt(np.mean(frames**2, axis=1))
    return np.asarray(levels >= levels.max() * gain(-range_db))


def speech_rms(samples: Samples) -> float:
    """The level while someone is talking, so that pauses do not change a noise ratio."""
    frames = _frames(samples)
    return rms(frames[_is_active(frames, ACTIVE_RANGE_DB)])


def trim(samples: Samples) -> Samples:
    """Without the silence at either end; the wide range keeps a soft first consonant."""
    active = np.flatnonzero(_is_active(_frames(samples), range_db=40.0))
    return samples[active[0] * FRAME_SAMPLES : (active[-1] + 1) * FRAME_SAMPLES]


def shorten_pauses(samples: Samples, longest_s: float) -> Samples:
    frames = _frames(samples)
    reach = round(longest_s / 2 * RATE_HZ / FRAME_SAMPLES)
    near_speech = np.convolve(_is_active(frames, ACTIVE_RANGE_DB), np.ones(2 * reach + 1))
    return frames[near_speech[reach : reach + len(frames)] > 0].ravel()


def equalise(samples: Samples, curve: list[tuple[float, float]]) -> Samples:
    """Filter by a curve of (frequency in Hz, gain in dB) points, with no delay."""
    size = 1 << (len(samples) + RATE_HZ // 10).bit_length()  # room, so the ends do not wrap
    points_hz, gains_db = zip(*curve, strict=True)
    response_db = np.interp(np.fft.rfftfreq(size, 1 / RATE_HZ), points_hz, gains_db)
    spectrum = np.fft.rfft(samples, size) * 10 ** (response_db / 20)
    return np.fft.irfft(spectrum, size)[: len(samples)]


def voice_band(samples: Samples) -> Samples:
    low_hz, high_hz = VOICE_BAND_HZ
    return equalise(samples, [(low_hz - 150, -60), (low_hz, 0), (high_hz, 0), (high_hz + 500, -60)])


def hiss(length: int, rng: np.random.Generator) -> Samples:
    """Voice-band noise with an RMS of 1."""
    noise = voice_band(rng.standard_normal(length))
    return noise / rms(noise)
