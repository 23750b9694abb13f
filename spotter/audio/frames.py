"""Measures audio in 20 ms frames, and marks those in which something may be being said.

webrtcvad takes loud hiss and steady tones for speech, so a frame must also differ from the
sound of a moment before. That needs no noise estimate, which a squelch would keep upsetting.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np
import webrtcvad

from spotter.audio.samples import FRAME_SAMPLES, FULL_SCALE, Samples
from spotter.messages import SAMPLE_RATE_HZ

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

_HANN = np.hanning(FRAME_SAMPLES + 1)[:-1]
# Scaled so that the bins add up to the frame's mean square. NumPy stays in single precision, at
# half the cost, only when it is asked to normalise.
_WINDOW = (_HANN * np.sqrt(2 * FRAME_SAMPLES / (_HANN**2).sum())).astype(np.float32)


@dataclass(frozen=True, slots=True)
class Measures:
    """One entry for each frame."""

    power: list[float]  # in the voice band
    rose: list[bool]  # this frame may be speech
    fell: list[bool]  # the frame LAG_FRAMES earlier may have been
    data_share: list[float]  # of the power, the part from 1050 to 2250 Hz, where MDC-1200 lies
    peak_hz: list[float]  # the strongest frequency

    @classmethod
    def of_silence(cls, count: int) -> "Measures":
        zeros, never = [0.0] * count, [False] * count
        return cls(zeros, never, never, zeros, [_FIRST_BIN * BIN_HZ] * count)


class FrameMeter:
    """One for each channel. Feed it every frame once, in order."""

    def __init__(self) -> None:
        self._vad = webrtcvad.Vad(0)
        self._history = np.zeros((_HISTORY_FRAMES, _BAND_COUNT), np.float32)
        self._recent_power = deque([0.0], _LEVEL_FRAMES)
        self._votes = [False] * LAG_FRAMES
        self._silent_frames = _LEVEL_FRAMES

    def measure(self, frames: Samples) -> Measures | None:
        """None if all is silent and has been for a while, which costs next to nothing."""
        count = len(frames)
        squares = np.einsum("ij,ij->i", frames, frames).tolist()
        silent = [square < SILENT_POWER * FRAME_SAMPLES for square in squares]
        if self._silent_frames >= _LEVEL_FRAMES and all(silent):
            return None
        for is_silent in silent:
            self._silent_frames = self._silent_frames + 1 if is_silent else 0

        bins = np.abs(np.fft.rfft(frames * _WINDOW, norm="forward")[:, _FIRST_BIN:_LAST_BIN])
        bins *= bins
        if any(silent):
            bins[silent] = 0
        bands = np.add.reduceat(bins, _BAND_STARTS, axis=1)
        band_rows = bands.tolist()
        power = [sum(row) for row in band_rows]
        rises, falls = self._changes(bands)
        votes = self._votes + self._vote(frames, power)
        self._votes = votes[count:]
        return Measures(
            power,
            [r > _CHANGE and vote for r, vote in zip(rises, votes[LAG_FRAMES:], strict=True)],
            [f > _CHANGE and vote for f, vote in zip(falls, votes, strict=False)],
            [(r[2] + r[3] + r[4]) / (p or 1) for r, p in zip(band_rows, power, strict=True)],
            [(peak + _FIRST_BIN) * BIN_HZ for peak in bins.argmax(axis=1).tolist()],
        )

    def _changes(self, bands: Samples) -> tuple[list[float], list[float]]:
        joined = np.concatenate((self._history, bands))
        self._history = joined[-_HISTORY_FRAMES:]
        pairs = joined[1:] + joined[:-1]
        smooth = pairs[2:] + pairs[:-2]
        smooth += np.add.reduce(smooth, axis=1, keepdims=True) * _LEAKAGE + _BAND_FLOOR
        change = np.log(smooth[LAG_FRAMES:] / smooth[:-LAG_FRAMES])
        rise = np.maximum(change, 0)
        change -= rise
        return (
            np.add.reduce(rise * rise, axis=1).tolist(),
            np.add.reduce(change * change, axis=1).tolist(),
        )

    def _vote(self, frames: Samples, power: list[float]) -> list[bool]:
        """Asks webrtcvad, at a steady level so that it hears a quiet feed as well as a loud one."""
        gains = []
        for frame_power in power:
            self._recent_power.append(frame_power)
            gains.append(min(_VAD_RMS / (max(self._recent_power) + 1e-12) ** 0.5, _VAD_MAX_GAIN))
        levelled = frames - np.add.reduce(frames, axis=1, keepdims=True) / FRAME_SAMPLES
        levelled *= np.array(gains, np.float32)[:, None]
        np.minimum(levelled, FULL_SCALE - 1, out=levelled)
        pcm = np.maximum(levelled, -FULL_SCALE, out=levelled).astype(np.int16).tobytes()
        size = 2 * FRAME_SAMPLES
        return [
            frame_power > SILENT_POWER
            and self._vad.is_speech(pcm[at * size : (at + 1) * size], SAMPLE_RATE_HZ)
            for at, frame_power in enumerate(power)
        ]
