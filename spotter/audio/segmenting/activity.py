"""Measures audio in 20 ms frames, and marks those in which something may be being said.

webrtcvad takes loud hiss and steady tones for speech, so a frame must also differ from the
sound of a moment before. That needs no noise estimate, which a squelch would keep upsetting.
"""

import operator
from dataclasses import dataclass

import numpy as np
import webrtcvad
from numpy.typing import NDArray

from spotter.audio.samples import (
    FRAME_SAMPLES,
    FULL_SCALE,
    Samples,
    Stored,
    clipped,
    joined_samples,
    overlapping,
)
from spotter.core.messages import SAMPLE_RATE_HZ

BIN_HZ = SAMPLE_RATE_HZ / FRAME_SAMPLES
LAG_FRAMES = 5  # how long ago "a moment before" is
SILENT_POWER = 10 ** (-76 / 10)

_FIRST_BIN, _BAND_BINS, _BAND_COUNT = 5, 8, 8  # 400 Hz bands, from 250 to 3450 Hz
_LAST_BIN = _FIRST_BIN + _BAND_BINS * _BAND_COUNT
_BAND_STARTS = np.arange(0, _BAND_BINS * _BAND_COUNT, _BAND_BINS)
_SMOOTH_FRAMES = 4
_HISTORY_FRAMES = LAG_FRAMES + _SMOOTH_FRAMES - 1
_BAND_FLOOR = np.float32(_SMOOTH_FRAMES * 10 ** (-80 / 10))
_LEAKAGE = np.float32(10 ** (-36 / 10))  # of a strong tone, into other bands
_CHANGE = 2.6  # summed squares of the bands' rises, in nepers; hiss alone seldom reaches it
_VAD_RMS = 0.1 * FULL_SCALE
_VAD_MAX_GAIN = 100.0 * FULL_SCALE
_LEVEL_FRAMES = 15
_CLIPPED = 0.99
_SILENT_SQUARES = SILENT_POWER * FRAME_SAMPLES
_PEAKS_HZ = np.arange(_FIRST_BIN, _LAST_BIN) * BIN_HZ
_EACH_BAND = np.ones(_BAND_COUNT, np.float32)  # a product adds short rows faster than a sum does
_LEAKED = np.full((_BAND_COUNT, _BAND_COUNT), _LEAKAGE)
# Picks the whole voice band, and the part where MDC-1200 lies.
_VOICE_AND_DATA = np.array([[1, 1, 1, 1, 1, 1, 1, 1], [0, 0, 1, 1, 1, 0, 0, 0]], np.float64)

_HANN = np.hanning(FRAME_SAMPLES + 1)[:-1]
# Scaled so that the bins add up to the frame's mean square. NumPy stays in single precision, at
# half the cost, only when it is asked to normalise.
_WINDOW = (_HANN * np.sqrt(2 * FRAME_SAMPLES / (_HANN**2).sum())).astype(np.float32)


@dataclass(frozen=True, slots=True)
class FrameMeasures:
    """One entry for each frame."""

    power: list[float]  # in the voice band
    rose: list[bool]  # this frame may be speech
    fell: list[bool]  # the frame LAG_FRAMES earlier may have been
    data_share: list[float]  # of the power, the part from 1050 to 2250 Hz, where MDC-1200 lies
    peak_hz: list[float]  # the strongest frequency
    clipped_samples: int = 0  # in all the frames

    @classmethod
    def of_silence(cls, count: int) -> "FrameMeasures":
        zeros, never = [0.0] * count, [False] * count
        return cls(zeros, never, never, zeros, [_FIRST_BIN * BIN_HZ] * count)


class FrameMeter:
    """One for each channel. It must see every frame once, in order."""

    def __init__(self) -> None:
        self.vad = webrtcvad.Vad(0)
        self._bands: Samples = np.zeros((_HISTORY_FRAMES, _BAND_COUNT), np.float32)
        self._power: NDArray[np.float64] = np.zeros(_LEVEL_FRAMES - 1)
        self._votes = [False] * LAG_FRAMES
        self._silent_frames = _LEVEL_FRAMES  # in a row, up to now

    def measure(self, stored: Stored) -> FrameMeasures | None:
        """None while the channel stays silent, which costs next to nothing."""
        frames = joined_samples([stored])
        is_silent = np.einsum("ij,ij->i", frames, frames).astype(float) < _SILENT_SQUARES
        if not is_silent.all():
            self._silent_frames = int(is_silent[::-1].argmin())
        elif self._silent_frames < _LEVEL_FRAMES:
            self._silent_frames += len(frames)
        else:
            return None
        clipped_samples = int(np.count_nonzero(np.abs(frames) > _CLIPPED))
        bins = np.abs(np.fft.rfft(frames * _WINDOW, norm="forward")[:, _FIRST_BIN:_LAST_BIN])
        bins *= bins
        bins[is_silent] = 0
        bands = np.add.reduceat(bins, _BAND_STARTS, axis=1)
        power, data_power = _VOICE_AND_DATA.dot(bands.T)
        rose, fell = self._changes(bands)
        votes = self._votes + self._vote(frames, power)
        self._votes = votes[-LAG_FRAMES:]
        return FrameMeasures(
            power.tolist(),
            list(map(operator.and_, rose, votes[LAG_FRAMES:])),
            list(map(operator.and_, fell, votes)),
            (data_power / (power + 1e-300)).tolist(),
            _PEAKS_HZ[bins.argmax(axis=1)].tolist(),
            clipped_samples,
        )

    def _changes(self, bands: Samples) -> tuple[list[bool], list[bool]]:
        """Whether each frame is well above a moment before, and well below."""
        recent = np.concatenate((self._bands, bands))
        self._bands = recent[-_HISTORY_FRAMES:]
        pairs = recent[1:] + recent[:-1]
        smooth = pairs[2:] + pairs[:-2]
        smooth += smooth.dot(_LEAKED) + _BAND_FLOOR
        change = np.log(smooth[LAG_FRAMES:] / smooth[:-LAG_FRAMES])
        rise = np.maximum(change, 0)
        fall = change - rise
        rose = ((rise * rise).dot(_EACH_BAND) > _CHANGE).tolist()
        fell = ((fall * fall).dot(_EACH_BAND) > _CHANGE).tolist()
        return rose, fell

    def _vote(self, frames: Samples, power: NDArray[np.float64]) -> list[bool]:
        """Levels `frames` in place, so that webrtcvad hears a quiet feed as well as a loud one."""
        recent = np.concatenate((self._power, power))
        self._power = recent[len(power) :]
        loudest = np.maximum.reduce(overlapping(recent, len(power), step=1))
        gains = np.minimum(_VAD_RMS / np.sqrt(loudest + 1e-12), _VAD_MAX_GAIN)
        frames -= np.add.reduce(frames, axis=1, keepdims=True) / FRAME_SAMPLES
        frames *= gains.astype(np.float32)[:, None]
        pcm, size, is_speech = clipped(frames), 2 * FRAME_SAMPLES, self.vad.is_speech
        return [
            each > SILENT_POWER and is_speech(pcm[at : at + size], SAMPLE_RATE_HZ, FRAME_SAMPLES)
            for at, each in zip(range(0, len(pcm), size), power.tolist(), strict=True)
        ]
