"""One channel's audio in; its transmissions and signals out."""

import hashlib
from collections import deque
from collections.abc import Sequence

import numpy as np

from spotter.audio.frames import FrameMeter
from spotter.audio.samples import FRAME_S, FRAME_SAMPLES, NO_SAMPLES, MonoStream, Samples, from_pcm
from spotter.audio.segmenter import Segmenter, Tape, Window, frames_in
from spotter.audio.stats import ChannelStats
from spotter.messages import SAMPLE_RATE_HZ, AudioBlock, Segment, Signal, Speaker

STALL_S = 0.6  # with no data for this long, the caller should flush


class FrontEnd:
    """One for each channel or file. Single-threaded, with no clock of its own."""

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
        self.stats = ChannelStats()
        self._stream_id = stream_id
        self._started_at_s = started_at_s
        self._stream = MonoStream(SAMPLE_RATE_HZ, 1)
        self._odd_byte = b""
        self._unframed = NO_SAMPLES
        self._tape = Tape()
        self._meter = FrameMeter()
        self._segmenter = Segmenter(self._tape)
        self._coming = deque(sorted(speakers, key=lambda speaker: speaker.at_s))
        self._speaker: Speaker | None = None
        self._out: list[Segment | Signal] = []

    @property
    def in_speech(self) -> bool:
        return self._segmenter.opened_at is not None

    @property
    def speech_s(self) -> float:
        """How long the transmission in progress has lasted."""
        opened_at = self._segmenter.opened_at
        return 0.0 if opened_at is None else (self._tape.end - opened_at) * FRAME_S

    def feed(self, block: AudioBlock, now_s: float | None = None) -> list[Segment | Signal]:
        if (block.rate_hz, block.channel_count) != (
            self._stream.rate_hz,
            self._stream.channel_count,
        ):
            self._drain()
            self._stream = MonoStream(block.rate_hz, block.channel_count)
        if block.radio_id and (not self._speaker or block.radio_id != self._speaker.radio_id):
            if self._speaker:
                self._end_transmission()
            self._speaker = Speaker(self._tape.end * FRAME_S, block.radio_id, block.alias)
        pcm = self._odd_byte + block.pcm
        whole = len(pcm) & ~1
        self._odd_byte = pcm[whole:]
        self._take(self._stream.convert(from_pcm(pcm[:whole])))
        if block.ends_call:
            self._end_transmission()
            self._speaker = None
        out, self._out = self._out, []
        return out

    def flush(self) -> list[Segment | Signal]:
        self._end_transmission()
        out, self._out = self._out, []
        return out

    def early_look(self) -> Segment | None:
        window = self._segmenter.peek(self._tape.end)
        return self._segment(window) if window else None

    def _drain(self) -> None:
        self._take(self._stream.convert(NO_SAMPLES, last=True))
        self._take(np.zeros(-len(self._unframed) % FRAME_SAMPLES, np.float32))

    def _end_transmission(self) -> None:
        self._drain()
        self._emit(self._segmenter.close(self._tape.end))

    def _take(self, samples: Samples) -> None:
        if len(self._unframed):
            samples = np.concatenate((self._unframed, samples))
        whole = len(samples) - len(samples) % FRAME_SAMPLES
        self._unframed = samples[whole:]
        if not whole:
            return
        frames = samples[:whole].reshape(-1, FRAME_SAMPLES)
        first = self._tape.end
        self._tape.append(frames)
        measures = self._meter.measure(frames)
        if measures:
            self.stats.add_sound(frames, measures.power)
        else:
            self.stats.add_silence(len(frames))
        for index in range(len(frames)):
            at = first + index
            while self._coming and frames_in(self._coming[0].at_s) <= at:
                self._emit(self._segmenter.close(at))
                self._speaker = self._coming.popleft()
            rose, fell = (
                (measures.rose[index], measures.fell[index]) if measures else (False, False)
            )
            self._emit(self._segmenter.step(at, rose, fell))

    def _emit(self, window: Window | None) -> None:
        if window:
            self._out.append(self._segment(window))

    def _segment(self, window: Window) -> Segment:
        key = f"{self._stream_id}\0{window.opened_at}".encode(errors="replace")
        start_s = round(window.start * FRAME_S, 3)
        return Segment(
            hashlib.blake2s(key, digest_size=6).hexdigest(),
            self.source,
            self.channel,
            start_s,
            round(window.end * FRAME_S, 3),
            self._started_at_s + start_s,
            window.pcm,
            window.stage,
            (self._speaker,) if self._speaker else (),
        )
