"""Tells a window that may hold speech from tones, hiss, clicks and squelch tails.

Only what is plainly something else is refused: a needless window costs half a second of
recognition, and a refused one could be a call for help.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from spotter.audio.frames import SILENT_POWER
from spotter.audio.samples import FRAME_SAMPLES, Samples

Mask = NDArray[np.bool_]

_SIZE = 2 * FRAME_SAMPLES  # 25 Hz bins, fine enough to show the harmonics of a voice
_FIRST_BIN, _BAND_BINS, _BAND_COUNT = 10, 16, 8
_BINS = np.arange(_BAND_BINS * _BAND_COUNT)
_HANN = np.hanning(_SIZE + 1)[:-1]
_WINDOW = (_HANN * np.sqrt(2 * _SIZE / (_HANN**2).sum())).astype(np.float32)

_TONE_HALF_WIDTH_BINS = 4
_NOTCHES = (np.abs(_BINS - _BINS[:, None]) > _TONE_HALF_WIDTH_BINS).astype(np.float32)
_TONE_SHARE = 0.6  # of a frame's power, in its two strongest peaks
_LEAKAGE = 10 ** (-33 / 10)
_ABOVE_FLOOR = 3.2
_MIN_RUN_FRAMES = 4  # a click or the edge of a tone touches three at most
_MIN_FRAMES = 5
_PEAKINESS = 0.85  # log of arithmetic over geometric mean; noise gives about 0.53
_NARROW_BANDS = 4
_MIN_NARROW_FRAMES = 7
_MIN_VOICED_FRAMES = 4
_MIN_UNVOICED_FRAMES = 10
_SHAPE_SPREAD = 0.45  # nepers; noise of one colour, at any level, gives about 0.3


def speech_frames(samples: Samples) -> tuple[Mask, bool]:
    """The frames that stand out from hiss and tones, and whether they add up to speech."""
    padded = np.pad(samples, FRAME_SAMPLES // 2)
    windows = sliding_window_view(padded, _SIZE)[::FRAME_SAMPLES]
    spectra = np.fft.rfft(windows * _WINDOW, norm="forward")
    bins = np.abs(spectra[:, _FIRST_BIN : _FIRST_BIN + len(_BINS)]) ** 2
    power = bins.sum(axis=1)
    audible = power > SILENT_POWER
    if audible.sum() < _MIN_FRAMES:
        return audible, False

    rest = _without_tones(bins, power) + (power * _LEAKAGE + SILENT_POWER)[:, None] / len(_BINS)
    grouped = rest.reshape(len(rest), _BAND_COUNT, _BAND_BINS)
    bands = grouped.mean(axis=2)
    rank = int(audible.sum()) // 4
    floor = np.partition(bands[audible], rank, axis=0)[rank]
    # Measured against the loudest tone too, or its own leakage would stand out.
    raised = bands > _ABOVE_FLOOR * np.maximum(floor, (power * _LEAKAGE / 16)[:, None])
    standing = _in_runs(audible & raised.any(axis=1), _MIN_RUN_FRAMES)
    if standing.sum() < _MIN_FRAMES:
        return standing, False

    # A burst of noise lifts every band; weak speech lifts only those that hold its formants.
    narrow = standing & (raised.sum(axis=1) <= _NARROW_BANDS)
    if _in_runs(narrow, 3).sum() >= max(_MIN_NARROW_FRAMES, standing.sum() // 6):
        return standing, True
    peakiness = np.log(bands[standing]) - np.log(grouped[standing]).mean(axis=2)
    weights = np.sqrt(bands[standing]) * raised[standing]
    voiced = (peakiness * weights).sum(axis=1) > _PEAKINESS * weights.sum(axis=1)
    if voiced.sum() >= max(_MIN_VOICED_FRAMES, len(voiced) // 8):
        return standing, True
    return standing, len(voiced) >= _MIN_UNVOICED_FRAMES and _changes_shape(bands[standing])


def _without_tones(bins: Samples, power: Samples) -> Samples:
    """Removes up to two peaks from each frame, where they hold most of its power."""
    rest = bins.copy()
    for _ in range(2):
        rest *= _NOTCHES[rest.argmax(axis=1)]
    left = rest.sum(axis=1)
    rest = np.where(rest > 0, rest, np.minimum(bins, (left / len(_BINS))[:, None]))
    return np.where((left < (1 - _TONE_SHARE) * power)[:, None], rest, bins)


def _changes_shape(bands: Samples) -> bool:
    """A whisper has no pitch, but its formants move; bursts of noise are all alike."""
    shape = np.log(bands[2:] + bands[1:-1] + bands[:-2])
    shape -= shape.mean(axis=1, keepdims=True)
    return bool(shape.std(axis=0).mean() > _SHAPE_SPREAD)


def _in_runs(mask: Mask, length: int) -> Mask:
    """Keeps only runs of at least `length`."""
    run = np.ones(length, np.int8)
    return np.convolve(np.convolve(mask, run, "valid") == length, run) > 0
