"""One channel's audio in; its transmissions and signals out."""

import math
from collections.abc import Sequence

import numpy as np

from spotter.audio.mono import MonoStream
from spotter.audio.samples import FRAME_S, FRAME_SAMPLES, NO_SAMPLES, Stored, frames_in
from spotter.audio.segmenting.activity import FrameMeter
from spotter.audio.segmenting.buffer import AudioBuffer
from spotter.audio.signalling.speakers import SpeakerTracker
from spotter.core.messages import SAMPLE_RATE_HZ, AudioBlock, Segment, Signal, Speaker

STALL_S = 0.6  # with no data for this long, the caller should flush

_BREAK_S = 2.0  # a gap that ends a transmission even if the caller did not flush
_CLOCK_SLACK_S = 0.5
_BATCH_FRAMES = frames_in(4)


class FrontEnd:
    """One for each channel or file. Single-threaded, with no clock of its own.

    Blocks are analysed several at a time, which is far cheaper, but never later than the first
    moment at which a transmission could end.
    """

    def __init__(
        self,
        source: str,
        channel: str,
        stream_id: str,
        started_at_s: float,
        speakers: Sequence[Speaker] = (),
    ) -> None:
        self.source = source
        self.channel = channel
        self._stream = MonoStream(SAMPLE_RATE_HZ, 1)
        self._waiting = bytearray()
        self._unframed: Stored = NO_SAMPLES
        self.position_s = 0.0  # the end of what has been fed
        self._last_arrival_s: float | None = None
        self._is_named_live = False
        self._buffer = AudioBuffer()
        self._meter = FrameMeter()
        self._tracker = SpeakerTracker(source, channel, stream_id, speakers, self._buffer)
        self._tracker.zero_at_s = started_at_s
        self._segmenter, self.stats = self._tracker.segmenter, self._tracker.stats
        self._plan_analysis()

    @property
    def in_speech(self) -> bool:
        """Whether a transmission is in progress. When False, a flush would give no speech."""
        if self._segmenter.opened_at is None and self._waiting.strip(b"\0"):
            self._analyse()
        return self._segmenter.opened_at is not None or bool(self._tracker.out)

    @property
    def speech_s(self) -> float:
        """How long the transmission in progress has lasted."""
        opened_at = self._segmenter.opened_at
        return 0.0 if opened_at is None else self.position_s - opened_at * FRAME_S

    def feed(self, block: AudioBlock, now_s: float | None = None) -> list[Segment | Signal]:
        """`now_s` is when a live block arrived, and keeps times true across squelch gaps."""
        self._add(block, now_s)
        return self._results()

    def flush(self) -> list[Segment | Signal]:
        """At the end of a file, or after STALL_S with no data. Feeding may go on afterwards."""
        self._close()
        self.stats.pause()
        return self._results()

    def take_refused_s(self) -> float:
        """The sound that was plainly not speech, since this was last asked."""
        if self._segmenter.opened_at is not None or self.stats.open_squelch_s:
            return 0.0
        refused_s, self.stats.refused_s = self.stats.refused_s, 0.0
        return max(0.0, refused_s)

    def skip_to(self, at_s: float) -> None:
        """Passes over the part of a file that is not fed. Frames fall where they would have."""
        if at_s - self.position_s > _CLOCK_SLACK_S:
            frame_count, rest = divmod(round(at_s * SAMPLE_RATE_HZ), FRAME_SAMPLES)
            self._skip(frame_count * FRAME_S - self.position_s)
            self._add(AudioBlock(self.source, self.channel, SAMPLE_RATE_HZ, bytes(2 * rest)))

    def early_look(self) -> Segment | None:
        """The last few seconds of speech in progress; None if there is none worth hearing."""
        self._analyse()
        # Results that the next feed will give must not be overtaken.
        return None if self._tracker.out else self._tracker.early_look()

    def _add(self, block: AudioBlock, now_s: float | None = None) -> None:
        stream, tracker = self._stream, self._tracker
        if block.rate_hz != stream.rate_hz or block.channel_count != stream.channel_count:
            self._drain()
            self._waiting.clear()
            self._stream = MonoStream(block.rate_hz, block.channel_count)
        if block.radio_id and tracker.speaker and tracker.speaker.radio_id != block.radio_id:
            self._close()
            tracker.end_call()
        elif self._is_named_live and not block.radio_id and not self.in_speech:
            # A radio with no ID must not inherit the last one's.
            tracker.speaker, self._is_named_live = None, False
        if now_s is None:
            self._last_arrival_s = math.inf  # no gap can be known before the next block
        elif block.pcm:
            self._follow_clock(now_s, block.duration_s)
        if block.radio_id and not tracker.speaker:
            # An ID that comes late belongs to the transmission already in progress.
            self._analyse()
            at_s = self.position_s - self.speech_s
            self._is_named_live = True
            tracker.speaker = Speaker(round(at_s, 3), block.radio_id, block.alias)
        self._waiting += block.pcm
        self.position_s += block.duration_s
        if block.ends_call:
            self._close()
            tracker.end_call()
        elif self.position_s >= self._analyse_at_s:
            self._analyse()

    def _results(self) -> list[Segment | Signal]:
        out, self._tracker.out = self._tracker.out, []
        return out

    def _follow_clock(self, now_s: float, duration_s: float) -> None:
        began_at_s = now_s - duration_s
        gap_s = _BREAK_S if self._last_arrival_s is None else began_at_s - self._last_arrival_s
        self._last_arrival_s = now_s
        behind_s = began_at_s - self._tracker.zero_at_s - self.position_s
        is_gap = min(behind_s, gap_s) > _CLOCK_SLACK_S
        if is_gap and (gap_s >= _BREAK_S or not self.in_speech):
            self._skip(behind_s)
        elif abs(behind_s) > _BREAK_S:  # a drifting sound card, or the clock was set
            self._tracker.zero_at_s += behind_s

    def _skip(self, duration_s: float) -> None:
        self._close()
        self._buffer.skip(frames_in(duration_s))
        self._close()  # so that pre-roll does not reach into the gap

    def _close(self) -> None:
        self._drain()
        self._tracker.close()
        self._plan_analysis()

    def _plan_analysis(self) -> None:
        self._analyse_at_s = self._segmenter.next_decision(self._buffer.end) * FRAME_S - 1e-6

    def _drain(self) -> None:
        self._analyse(last=True)
        padding = np.zeros(-len(self._unframed) % FRAME_SAMPLES, self._unframed.dtype)
        self._measure(padding)
        self.position_s = self._buffer.end * FRAME_S

    def _analyse(self, last: bool = False) -> None:
        if self._waiting or last:
            # Part of a sample stays, even over a flush, or all that follows would be misread.
            whole = len(self._waiting) - len(self._waiting) % (2 * self._stream.channel_count)
            pcm = self._waiting[:whole]
            del self._waiting[:whole]
            self._measure(self._stream.convert_pcm(pcm, last))

    def _whole_frames(self, samples: Stored) -> Stored:
        if len(self._unframed):
            samples = np.concatenate((self._unframed, samples))
        whole = len(samples) - len(samples) % FRAME_SAMPLES
        self._unframed = samples[whole:]
        return samples[:whole].reshape(-1, FRAME_SAMPLES)

    def _measure(self, samples: Stored) -> None:
        all_frames = self._whole_frames(samples)
        for at in range(0, len(all_frames), _BATCH_FRAMES):
            frames, first = all_frames[at : at + _BATCH_FRAMES], self._buffer.end
            self._buffer.append(frames)
            if measures := self._meter.measure(frames):
                self.stats.add_sound(measures)
                self._tracker.take(first, measures)
            else:
                self.stats.pause()
                self._tracker.take_silence(first, len(frames))
            self._plan_analysis()
