"""Watches a channel's frames for MDC-1200 bursts and hi-lo tones.

Cheap tests on what the frame meter has already measured decide when to look closely.
"""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from spotter.audio.samples import FRAME_S, FRAME_SAMPLES, frames_in
from spotter.audio.segmenting.activity import BIN_HZ, SILENT_POWER, FrameMeasures
from spotter.audio.segmenting.buffer import AudioBuffer
from spotter.audio.signalling.mdc import MAX_SAMPLES, MdcPacket, find_bursts
from spotter.core.messages import SAMPLE_RATE_HZ

_DATA_SHARE = 0.65
_DATA_FRAMES = 5  # that the shortest burst fills
_DATA_STEADINESS = 3.0  # loudest over quietest frame; a burst has a constant envelope
_WAIT_FRAMES = 7  # for the rest of the burst
_SPAN_FRAMES = MAX_SAMPLES // FRAME_SAMPLES

_TONE_FRAMES = range(frames_in(0.1), frames_in(1.2))
_TONE_COUNT = 6
_TONE_GAP_FRAMES = 3
_TONE_PURITY = 0.35
_TONE_STEADINESS = 0.9  # a siren smears its power even where it turns
_TONE_WIDTH_HZ = 12.0


@dataclass(frozen=True, slots=True)
class Mark:
    """Signalling from frame `start` to `end`, known at frame `found_at`."""

    found_at: int
    start: int
    end: int
    packet: MdcPacket | None = None  # None for hi-lo tones


class BurstDetector:
    def __init__(self, buffer: AudioBuffer) -> None:
        self._buffer = buffer
        self._run: deque[float] = deque(maxlen=_DATA_FRAMES)
        self._due: int | None = None
        self._last_start = -_SPAN_FRAMES

    def scan(self, first: int, measures: FrameMeasures) -> list[Mark]:
        marks = []
        run = self._run
        for at, (share, power) in enumerate(
            zip(measures.data_share, measures.power, strict=True), first
        ):
            if share < _DATA_SHARE:
                run.clear()
            else:
                run.append(power)
                is_full = len(run) == _DATA_FRAMES
                if self._due is None and is_full and max(run) < _DATA_STEADINESS * min(run):
                    self._due = at + _WAIT_FRAMES
            if self._due is not None and at >= self._due:
                marks += self.look(at)
        return marks

    def look(self, at: int) -> list[Mark]:
        """Decodes what was being waited for, up to and including frame `at`."""
        if self._due is None:
            return []
        self._due = None
        first = at + 1 - _SPAN_FRAMES
        marks = []
        for burst in find_bursts(self._buffer.read(first, at + 1)):
            start = first + round(burst.start_s / FRAME_S)
            if start - self._last_start >= _DATA_FRAMES:  # spans overlap
                self._last_start = start
                end = first + math.ceil(burst.end_s / FRAME_S)
                marks.append(Mark(at, max(start, 0), end, burst.packet))
        return marks


class HiLoDetector:
    """Two steady tones that take turns. Sirens glide; pages neither repeat nor go so fast."""

    def __init__(self, buffer: AudioBuffer) -> None:
        self._buffer = buffer
        self._tones: deque[tuple[int, int, float]] = deque(maxlen=_TONE_COUNT)
        self._start = 0
        self._pitch_hz = 0.0

    def scan(self, first: int, measures: FrameMeasures) -> list[Mark]:
        marks = []
        for at, peak_hz in enumerate(measures.peak_hz, first):
            if abs(peak_hz - self._pitch_hz) <= BIN_HZ:
                continue
            if at - self._start in _TONE_FRAMES:
                if self._tones and self._start - self._tones[-1][1] > _TONE_GAP_FRAMES:
                    self._tones.clear()
                self._tones.append((self._start, at, self._pitch_hz))
                if len(self._tones) == _TONE_COUNT and self._alternate():
                    marks.append(Mark(at, self._tones[0][0], at))
            self._start, self._pitch_hz = at, peak_hz
        return marks

    def _alternate(self) -> bool:
        lengths = [end - start for start, end, _ in self._tones]
        pitches = [pitch_hz for _, _, pitch_hz in self._tones]
        return (
            max(lengths) <= 2 * min(lengths)
            and all(max(same) - min(same) <= 2 * BIN_HZ for same in (pitches[::2], pitches[1::2]))
            and all(self._is_pure(start + 1, end - 1) for start, end, _ in self._tones)
        )

    def _is_pure(self, start: int, end: int) -> bool:
        samples = self._buffer.read(start, end)
        bin_hz = SAMPLE_RATE_HZ / len(samples)
        window = np.sqrt(np.hanning(len(samples)))  # flat enough to show a glide at the ends
        power = np.abs(np.fft.rfft(samples * window)[round(250 / bin_hz) :]) ** 2
        peak, width = int(power.argmax()), max(1, round(_TONE_WIDTH_HZ / bin_hz))
        in_peak = power[max(peak - width, 0) : peak + width + 1].sum()
        reach = round(2 * BIN_HZ / bin_hz)
        nearby = power[max(peak - reach, 0) : peak + reach + 1].sum()
        return bool(
            samples.var() > SILENT_POWER
            and in_peak > max(_TONE_PURITY * power.sum(), _TONE_STEADINESS * nearby)
        )
