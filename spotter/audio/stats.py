"""What a channel sounds like, for level meters and for warnings about the receiver."""

import math
from dataclasses import dataclass

from spotter.audio.samples import FRAME_S, FRAME_SAMPLES, SILENCE_DBFS, dbfs
from spotter.audio.segmenting.activity import FrameMeasures

_OPEN_POWER = 10 ** (-45 / 10)  # above the hum of an idle line
_MEMORY_S = 10.0
_METER_FRAMES = 10
_LONGEST_BURST_S = 30.0  # beyond that it is an open squelch, which has its own warning


@dataclass(slots=True)
class ChannelStats:
    level_dbfs: float = SILENCE_DBFS  # voice band; the loudest frame of the latest block
    speech_level_dbfs: float | None = None  # of recent speech, before levelling
    clipping_share: float = 0.0  # of the samples in the last 10 s or so of sound
    open_squelch_s: float = 0.0  # unbroken sound, up to now
    refused_s: float = 0.0  # bursts of sound that have ended, less the speech found in them

    def add_sound(self, measures: FrameMeasures) -> None:
        power = measures.power
        duration_s = len(power) * FRAME_S
        self.level_dbfs = dbfs(max(power[-_METER_FRAMES:]))
        if min(power) > _OPEN_POWER:
            self.open_squelch_s += duration_s
        else:
            open_frames = next(at for at, each in enumerate(power[::-1]) if each <= _OPEN_POWER)
            self._end_burst()
            self.open_squelch_s = open_frames * FRAME_S
            self.refused_s += (sum(each > _OPEN_POWER for each in power) - open_frames) * FRAME_S
        share = measures.clipped_samples / (len(power) * FRAME_SAMPLES)
        memory = math.exp(-duration_s / _MEMORY_S)
        self.clipping_share = share + (self.clipping_share - share) * memory

    def add_speech(self, level_dbfs: float, duration_s: float) -> None:
        """A short, faint segment may be no speech at all, so it counts for little."""
        self.refused_s -= duration_s
        before = self.speech_level_dbfs
        if before is None:
            self.speech_level_dbfs = level_dbfs if duration_s >= 1 else None
        else:
            memory = math.exp(-duration_s / _MEMORY_S)
            self.speech_level_dbfs = level_dbfs + (before - level_dbfs) * memory

    def pause(self) -> None:
        self.level_dbfs = SILENCE_DBFS
        self._end_burst()

    def _end_burst(self) -> None:
        self.refused_s += min(self.open_squelch_s, _LONGEST_BURST_S)
        self.open_squelch_s = 0.0
