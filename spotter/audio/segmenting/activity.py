"""Measures audio in 20 ms frames, and marks those in which something may be being said.

webrtcvad takes loud hiss and steady tones for speech, so a frame must also differ from the
sound of a moment before. That needs no noise estimate, which a squelch would keep upsetting.
"""

import itertools
import operator
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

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
    """What `measure` remembers of one channel. It must see every frame once, in order."""

    def __init__(self) -> None:
        self.vad = webrtcvad.Vad(0)
        self.bands = np.zeros((_HISTORY_FRAMES, _BAND_COUNT), np.float32)
        self.power = np.zeros(_LEVEL_FRAMES - 1)
        self.votes = [False] * LAG_FRAMES
        self._silent_frames = _LEVEL_FRAMES

    def silent_among(self, squares: list[float]) -> list[int] | None:
        """Which frames are silent. None if all are, and have been for a while."""
        if min(squares) >= _SILENT_SQUARES:
            self._silent_frames = 0
            return []
        if self._silent_frames >= _LEVEL_FRAMES and max(squares) < _SILENT_SQUARES:
            return None
        silent = [at for at, square in enumerate(squares) if square < _SILENT_SQUARES]
        if len(silent) == len(squares):
            self._silent_frames += len(silent)
        else:
            self._silent_frames = next(
                count for count, square in enumerate(reversed(squares)) if square >= _SILENT_SQUARES
            )
        return silent


class _ChannelRows(NamedTuple):
    """One channel's part of the frames that are measured together."""

    place: int  # among the channels given
    meter: FrameMeter
    rows: slice


def measure(channels: Sequence[tuple[FrameMeter, Stored]]) -> list[FrameMeasures | None]:
    """None for a channel that stays silent, which costs next to nothing.

    Calling NumPy costs more than its work on half a second of audio, so channels share each call.
    """
    if not channels:
        return []
    frames = joined_samples([stored for _, stored in channels])
    squares = np.einsum("ij,ij->i", frames, frames).tolist()
    spans: list[_ChannelRows] = []
    silent: list[int] = []
    read = kept = 0
    for place, (meter, stored) in enumerate(channels):
        count = len(stored)
        if (among := meter.silent_among(squares[read : read + count])) is not None:
            if kept < read:
                frames[kept : kept + count] = frames[read : read + count]
            spans.append(_ChannelRows(place, meter, slice(kept, kept + count)))
            silent += [kept + at for at in among]
            kept += count
        read += count
    results: list[FrameMeasures | None] = [None] * len(channels)
    if spans:
        measured = _measure_sound(frames[:kept], spans, silent)
        for span, measures in zip(spans, measured, strict=True):
            results[span.place] = measures
    return results


def _measure_sound(
    frames: Samples, spans: list[_ChannelRows], silent: list[int]
) -> list[FrameMeasures]:
    """Overwrites `frames`."""
    clipped_samples = _clipped_samples(frames, spans)
    bins = np.abs(np.fft.rfft(frames * _WINDOW, norm="forward")[:, _FIRST_BIN:_LAST_BIN])
    bins *= bins
    if silent:
        bins[silent] = 0
    bands = np.add.reduceat(bins, _BAND_STARTS, axis=1)
    power, data_power = _VOICE_AND_DATA.dot(bands.T)
    powers, shares = power.tolist(), (data_power / (power + 1e-300)).tolist()
    peaks_hz = _PEAKS_HZ[bins.argmax(axis=1)].tolist()
    rises, falls = _changes(bands, spans)
    pcm = _levelled(frames, power, spans)

    results = []
    for at, (_, meter, rows) in enumerate(spans):
        votes = meter.votes + _votes(meter.vad, pcm, powers[rows], rows.start)
        meter.votes = votes[-LAG_FRAMES:]
        results.append(
            FrameMeasures(
                powers[rows],
                list(map(operator.and_, rises[at], votes[LAG_FRAMES:])),
                list(map(operator.and_, falls[at], votes)),
                shares[rows],
                peaks_hz[rows],
                clipped_samples[at],
            )
        )
    return results


def _clipped_samples(frames: Samples, spans: list[_ChannelRows]) -> list[int]:
    if max(frames.max(), -frames.min()) <= _CLIPPED:
        return [0] * len(spans)
    is_clipped = np.abs(frames) > _CLIPPED
    return [int(np.count_nonzero(is_clipped[span.rows])) for span in spans]


def _changes(
    bands: Samples, spans: list[_ChannelRows]
) -> tuple[list[list[bool]], list[list[bool]]]:
    """For each channel, whether each frame is well above a moment before, and well below."""
    joined, own_rows = _after_history([span.meter.bands for span in spans], bands, spans)
    pairs = joined[1:] + joined[:-1]
    smooth = pairs[2:] + pairs[:-2]
    smooth += smooth.dot(_LEAKED) + _BAND_FLOOR
    change = np.log(smooth[LAG_FRAMES:] / smooth[:-LAG_FRAMES])
    rise = np.maximum(change, 0)
    change -= rise
    rose = ((rise * rise).dot(_EACH_BAND) > _CHANGE).tolist()
    fell = ((change * change).dot(_EACH_BAND) > _CHANGE).tolist()
    return [rose[rows] for rows in own_rows], [fell[rows] for rows in own_rows]


def _levelled(frames: Samples, power: NDArray[np.float64], spans: list[_ChannelRows]) -> bytes:
    """PCM at a steady level, so that webrtcvad hears a quiet feed as well as a loud one."""
    recent, own_rows = _after_history([span.meter.power for span in spans], power, spans)
    loudest = np.maximum.reduce(overlapping(recent, len(recent) - _LEVEL_FRAMES + 1, step=1))
    loudest = np.concatenate([loudest[rows] for rows in own_rows])
    gains = np.minimum(_VAD_RMS / np.sqrt(loudest + 1e-12), _VAD_MAX_GAIN)
    frames -= np.add.reduce(frames, axis=1, keepdims=True) / FRAME_SAMPLES
    frames *= gains.astype(np.float32)[:, None]
    return clipped(frames)


def _after_history(
    histories: list[NDArray[Any]], values: NDArray[Any], spans: list[_ChannelRows]
) -> tuple[NDArray[Any], list[slice]]:
    """Each channel's history and then its values, end to end. Brings the histories up to date.

    The slices find each channel in a result that has no rows for the first history.
    """
    parts: list[NDArray[Any]] = []
    for history, span in zip(histories, spans, strict=True):
        parts += history, values[span.rows]
    joined = np.concatenate(parts)
    own_rows, end = [], 0
    for history, (_, _, rows) in zip(histories, spans, strict=True):
        start, end = end, end + len(history) + rows.stop - rows.start
        own_rows.append(slice(start, end - len(history)))
        history[:] = joined[end - len(history) : end]
    return joined, own_rows


def _votes(vad: webrtcvad.Vad, pcm: bytes, power: list[float], first: int) -> list[bool]:
    size, is_speech = 2 * FRAME_SAMPLES, vad.is_speech
    return [
        each > SILENT_POWER and is_speech(pcm[at : at + size], SAMPLE_RATE_HZ, FRAME_SAMPLES)
        for at, each in zip(itertools.count(first * size, size), power)
    ]
