"""Calm speech made hoarse, fast, shouted or whispered. These are signal effects, not acting."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from spotter.measure.corpus.dsp import RATE_HZ, Samples, equalise, resample, rms

CALM = "calm"
_WINDOW = np.hanning(257)[:-1]
_HOP = len(_WINDOW) // 4
_ENVELOPE_TERMS = 22  # enough for the formants, too few for the pitch
_SEARCH_SAMPLES = 50  # half a period of the lowest voice

Spectra = NDArray[np.complex128]


def at_tempo(speech: Samples, tempo: float) -> Samples:
    """Faster or slower at the same pitch, by overlapping pieces where their waves agree."""
    size, hop = len(_WINDOW), len(_WINDOW) // 2
    padded = np.pad(speech, (_SEARCH_SAMPLES, 3 * size + _SEARCH_SAMPLES))
    length = round(len(speech) / tempo)
    result = np.zeros(length + size)
    follows = padded[_SEARCH_SAMPLES:][:size]
    for at in range(0, length, hop):
        first = round(at * tempo)
        nearby = padded[first : first + size + 2 * _SEARCH_SAMPLES]
        first += int(np.correlate(nearby, follows).argmax())
        result[at : at + size] += padded[first : first + size] * _WINDOW
        follows = padded[first + hop : first + hop + size]
    return result[:length]


def _spectra(samples: Samples) -> Spectra:
    padded = np.pad(samples, len(_WINDOW))
    frames = np.lib.stride_tricks.sliding_window_view(padded, len(_WINDOW))[::_HOP]
    return np.fft.rfft(frames * _WINDOW)


def _envelope(spectra: Spectra) -> Samples:
    cepstra = np.fft.irfft(np.log(np.abs(spectra) + 1e-6))
    cepstra[:, _ENVELOPE_TERMS : 1 - _ENVELOPE_TERMS] = 0
    return np.asarray(np.exp(np.fft.rfft(cepstra).real))


def _with_source(speech: Samples, source: Samples) -> Samples:
    """The speech's mouth on another throat."""
    spectra = _spectra(np.resize(source, len(speech)))
    frames = np.fft.irfft(spectra / _envelope(spectra) * _envelope(_spectra(speech))) * _WINDOW
    result = np.zeros(len(speech) + 2 * len(_WINDOW))
    for index, frame in enumerate(frames):
        result[index * _HOP :][: len(frame)] += frame
    result = result[len(_WINDOW) : -len(_WINDOW)]
    return result * rms(speech) / rms(result)


def _whispered(speech: Samples, rng: np.random.Generator) -> Samples:
    breath = _with_source(speech, rng.standard_normal(len(speech)))
    return equalise(breath, [(200, -15), (900, 0)])


def _hoarse(speech: Samples, rng: np.random.Generator) -> Samples:
    rasp_hz = rng.uniform(45, 75) + np.cumsum(rng.normal(0, 0.1, len(speech)))
    rasp = 1 + 0.5 * np.sin(2 * np.pi * np.cumsum(rasp_hz) / RATE_HZ)
    return np.asarray(speech * rasp + rng.uniform(0.5, 0.9) * _whispered(speech, rng))


def _fast(speech: Samples, rng: np.random.Generator) -> Samples:
    return at_tempo(speech, rng.uniform(1.25, 1.45))


def _shouted(speech: Samples, rng: np.random.Generator) -> Samples:
    """A higher pitch, a brighter sound and an overloaded microphone."""
    pitch = rng.uniform(1.3, 1.6)
    higher = resample(at_tempo(speech, 1 / pitch), RATE_HZ * pitch, RATE_HZ)
    bright = equalise(_with_source(speech, higher), [(300, -6), (900, 3), (2500, 8)])
    return np.tanh(bright / rms(bright) * rng.uniform(0.7, 1.4))


MANNERS: dict[str, Callable[[Samples, np.random.Generator], Samples]] = {
    CALM: lambda speech, _: speech,
    "hoarse": _hoarse,
    "fast": _fast,
    "shouted": _shouted,
    "whispered": _whispered,
}
