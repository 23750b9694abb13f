"""Tells a window that may hold speech from tones, hiss, clicks and squelch tails.

Only what is plainly something else is refused: a needless window costs half a second of
recognition, and a refused one could be a call for help.
"""

import numpy as np
from numpy.typing import NDArray

from spotter.audio.samples import CHUNK_FRAMES, FRAME_SAMPLES, Samples, overlapping
from spotter.audio.segmenting.activity import SILENT_POWER

Mask = NDArray[np.bool_]

_SIZE = 2 * FRAME_SAMPLES  # 25 Hz bins, fine enough to show the harmonics of a voice
_FIRST_BIN, _BIN_COUNT = 10, 128  # from 250 to 3450 Hz
_HANN = np.hanning(_SIZE + 1)[:-1]
_WINDOW = (_HANN * np.sqrt(2 * _SIZE / (_HANN**2).sum())).astype(np.float32)
_PADDING = np.zeros(FRAME_SAMPLES // 2, np.float32)
_BAND_BINS = 16
_BAND_COUNT = _BIN_COUNT // _BAND_BINS
_BINS = np.arange(_BIN_COUNT)

_TONE_HALF_WIDTH_BINS = 4
_NOTCHES = (np.abs(_BINS - _BINS[:, None]) > _TONE_HALF_WIDTH_BINS).astype(np.float32)
_TONE_SHARE = 0.95  # of a frame's power, in its two strongest peaks
_HELD_TONE_SHARE = 0.8
_HELD_FRAMES = 10
_LEAKAGE = 10 ** (-33 / 10)
_ABOVE_FLOOR = 3.2
_MIN_RUN_FRAMES = 4  # a click or the edge of a tone touches three at most
_MIN_FRAMES = 5
_PEAKINESS = 0.85  # log of arithmetic over geometric mean; noise gives about 0.53
_NARROW_BANDS = 4
_LOW_BANDS = 5
_MIN_NARROW_FRAMES = 7
_MIN_VOICED_FRAMES = 4
_MIN_UNVOICED_FRAMES = 10
_SHAPE_LAG = 5
_SHAPE_CHANGE = 0.5  # nepers; noise of one colour, at any level, gives about 0.3


def speech_frames(samples: Samples) -> tuple[Mask, bool]:
    """The frames that stand out from hiss and tones, and whether they add up to speech."""
    bins = _spectra(samples)
    power = np.einsum("ij->i", bins)
    audible = power > SILENT_POWER
    if np.count_nonzero(audible) < _MIN_FRAMES:
        return audible, False

    _remove_tones(bins, power)
    bins += ((power * _LEAKAGE + SILENT_POWER) / len(_BINS))[:, None]
    grouped = bins.reshape(len(bins), _BAND_COUNT, _BAND_BINS)
    bands = _band_means(grouped)
    # Measured against the loudest tone too, or its own leakage would stand out.
    least = (power * _LEAKAGE / _BAND_BINS)[:, None]
    standing, raised = _above_floor(bands, audible, least)
    if np.count_nonzero(standing) < _MIN_FRAMES:
        return standing, False
    if _is_voiced(grouped[standing], bands[standing], raised[standing]):
        return standing, True
    # What stood out from an idle line may be the carrier's hiss, with weak speech in it.
    return standing, (
        _is_narrow(standing, raised)
        or _is_narrow(*_above_floor(bands, standing, least))
        or _changes_shape(bands[standing])
    )


def _spectra(samples: Samples) -> Samples:
    """The power in each bin around each frame."""
    windows = overlapping(np.concatenate((_PADDING, samples, _PADDING)), _SIZE, FRAME_SAMPLES)
    bins = np.empty((len(windows), _BIN_COUNT), np.float32)
    for at in range(0, len(windows), CHUNK_FRAMES):
        chunk = slice(at, at + CHUNK_FRAMES)
        spectra = np.fft.rfft(windows[chunk] * _WINDOW, norm="forward")
        np.abs(spectra[:, _FIRST_BIN : _FIRST_BIN + _BIN_COUNT], out=bins[chunk])
    bins *= bins
    return bins


def _band_means(grouped: Samples) -> Samples:
    means: Samples = np.einsum("ijk->ij", grouped) / _BAND_BINS  # a third of the cost of `mean`
    return means


def _above_floor(bands: Samples, among: Mask, least: Samples) -> tuple[Mask, Mask]:
    """Which frames, and which of their bands, stand above the quieter frames `among` them."""
    rank = np.count_nonzero(among) // 4
    floor = np.partition(bands[among], rank, axis=0)[rank]
    raised = bands > _ABOVE_FLOOR * np.maximum(floor, least)
    return _in_runs(among & raised.any(axis=1), _MIN_RUN_FRAMES), raised


def _is_narrow(standing: Mask, raised: Mask) -> bool:
    """A burst of noise lifts every band; weak speech lifts only those with its first formants."""
    narrow = standing & (raised.sum(axis=1) <= _NARROW_BANDS) & raised[:, :_LOW_BANDS].any(axis=1)
    return bool(_in_runs(narrow, 3).sum() >= max(_MIN_NARROW_FRAMES, standing.sum() // 6))


def _is_voiced(grouped: Samples, bands: Samples, raised: Mask) -> bool:
    peakiness = np.log(bands) - _band_means(np.log(grouped))
    weights = np.sqrt(bands) * raised
    voiced = np.einsum("ij,ij->i", peakiness - _PEAKINESS, weights) > 0
    return bool(np.count_nonzero(voiced) >= max(_MIN_VOICED_FRAMES, len(voiced) // 8))


def _remove_tones(bins: Samples, power: Samples) -> None:
    """Removes up to two peaks, in place, from each frame that is a tone.

    In weak speech one or two harmonics may be all that shows, but they do not hold still.
    """
    peaks = bins.argmax(axis=1)
    rest = _NOTCHES.take(peaks, axis=0)
    rest *= bins
    rest *= _NOTCHES.take(rest.argmax(axis=1), axis=0)
    left = np.einsum("ij->i", rest)
    held = _in_runs(np.abs(peaks - np.concatenate((peaks[:1], peaks[:-1]))) <= 1, _HELD_FRAMES)
    is_tone = left < np.where(held, 1 - _HELD_TONE_SHARE, 1 - _TONE_SHARE) * power
    if np.count_nonzero(is_tone):
        tones, gaps = bins[is_tone], rest[is_tone]
        filling = np.minimum(tones, (left[is_tone] / len(_BINS))[:, None])
        bins[is_tone] = np.where(gaps > 0, gaps, filling)


def _changes_shape(bands: Samples) -> bool:
    """A whisper has no pitch, but its formants move; bursts of noise are all alike."""
    if len(bands) < _MIN_UNVOICED_FRAMES:
        return False
    shape = np.log(bands[2:] + bands[1:-1] + bands[:-2])
    shape -= shape.mean(axis=1, keepdims=True)
    # The median, so that one click or one change of hiss does not count.
    return bool(np.median((shape[_SHAPE_LAG:] - shape[:-_SHAPE_LAG]).std(axis=1)) > _SHAPE_CHANGE)


def _in_runs(mask: Mask, length: int) -> Mask:
    """Keeps only runs of at least `length`."""
    if len(mask) < length:
        return np.zeros_like(mask)
    run = np.ones(length, np.int8)
    return np.correlate(np.correlate(mask, run, "valid") == length, run, "full") > 0
