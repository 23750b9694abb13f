"""Steps the segmenter, ends a transmission where the radio changes, and says whose each is."""

import hashlib
from collections import deque
from collections.abc import Sequence
from typing import Literal

from spotter.audio.samples import FRAME_S, frames_in
from spotter.audio.segmenting.activity import FrameMeasures
from spotter.audio.segmenting.buffer import AudioBuffer
from spotter.audio.segmenting.segmenter import TAIL, Segmenter, Window
from spotter.audio.signalling.carrier import last_drop
from spotter.audio.signalling.detector import BurstDetector, HiLoDetector, Mark
from spotter.audio.stats import ChannelStats
from spotter.core.messages import Segment, Signal, Speaker

_ID_REACH = frames_in(3)  # between an MDC ID and the speech that it belongs to
_OPEN_MICROPHONE_REACH = frames_in(10)
_REPEAT = frames_in(10)  # a radio repeats its alarm until it is acknowledged


class SpeakerTracker:
    def __init__(
        self,
        source: str,
        channel: str,
        stream_id: str,
        speakers: Sequence[Speaker],
        buffer: AudioBuffer,
    ) -> None:
        self.segmenter = Segmenter(buffer)
        self.out: list[Segment | Signal] = []
        self.stats = ChannelStats()
        self.zero_at_s = 0.0  # Unix time of frame 0
        self.speaker: Speaker | None = None  # by the recorder, which outranks MDC
        self._source = source
        self._channel = channel
        self._stream_id = stream_id
        self._buffer = buffer
        self._bursts = BurstDetector(buffer)
        self._hi_lo = HiLoDetector(buffer)
        self._coming = deque(sorted(speakers, key=lambda speaker: speaker.at_s))
        self._keyed: Mark | None = None  # a burst that names whoever speaks next
        self._named: tuple[int, Speaker] | None = None  # the transmission that took that name
        self._unnamed: Window | None = None  # the last transmission, if an end ID could name it
        self._last_signalled: dict[str | None, int] = {}

    def take(self, first: int, measures: FrameMeasures) -> None:
        found = self._bursts.scan(first, measures) + self._hi_lo.scan(first, measures)
        marks = deque(sorted(found, key=lambda mark: mark.found_at))
        for at, (rose, fell) in enumerate(zip(measures.rose, measures.fell, strict=True), first):
            while self._coming and self._coming[0].at_s < (at + 0.5) * FRAME_S:
                self._change_speaker(at, self._coming.popleft())
            if window := self.segmenter.step(at, rose, fell):
                self._emit(window)
            while marks and marks[0].found_at == at:
                self._on_mark(marks.popleft())

    def take_silence(self, first: int, count: int) -> None:
        if self.segmenter.opened_at is not None or self._coming:
            self.take(first, FrameMeasures.of_silence(count))

    def close(self) -> None:
        for mark in self._bursts.look(self._buffer.end - 1):
            self._on_mark(mark)
        self._emit(self.segmenter.close(self._buffer.end))

    def end_call(self) -> None:
        self.speaker = self._keyed = self._unnamed = None

    def early_look(self) -> Segment | None:
        window = self.segmenter.peek(self._buffer.end)
        return self._segment(window) if window else None

    def _change_speaker(self, at: int, speaker: Speaker) -> None:
        if self.speaker and self.speaker.radio_id != speaker.radio_id:
            self._emit(self.segmenter.close(at))
            self.end_call()
        if self.speaker is None or speaker.emergency:
            self.speaker = speaker

    def _on_mark(self, mark: Mark) -> None:
        packet = mark.packet
        if packet is None:
            if self._is_new(None, mark):
                self._signal("hi-lo-tones", mark.start)
            return
        # A burst is the edge of a keying, so what is on either side is not one transmission.
        window = self.segmenter.close(mark.start, resume_at=mark.end)
        if packet.meaning == "end":
            self._on_end_id(mark, packet.radio_id, window)
        else:
            self._emit(window)
        self._unnamed = None
        self._keyed = mark if packet.meaning in ("start", "emergency") else None
        if packet.meaning == "emergency" and self._is_new(packet.radio_id, mark):
            self._signal("emergency-button", mark.start, packet.radio_id)

    def _on_end_id(self, mark: Mark, radio_id: str, window: Window | None) -> None:
        burst_at = (mark.start + mark.end) // 2
        if window and window.pcm:
            drop = last_drop(self._buffer, window.start, mark.start, burst_at)
            # Before the carrier's last drop, another radio may have been talking.
            keyed_at = window.start if drop is None or drop <= window.speech_from else drop
            self._emit(window, Speaker(round(keyed_at * FRAME_S, 3), radio_id, mdc=True))
            return
        self._emit(window)
        last = self._unnamed
        if (
            last
            and mark.start - last.end <= _ID_REACH
            and last_drop(self._buffer, last.end - TAIL, mark.start, burst_at) is None
        ):
            self._signal("radio-id", mark.start, radio_id, self._transmission_id(last))

    def _is_new(self, key: str | None, mark: Mark) -> bool:
        recent = {k: at for k, at in self._last_signalled.items() if mark.end - at <= _REPEAT}
        self._last_signalled = recent | {key: mark.end}
        return key not in recent

    def _speakers(self, window: Window, by_end_id: Speaker | None) -> tuple[Speaker, ...]:
        if self.speaker and self.speaker.radio_id:
            return (self.speaker,)
        keyed, self._keyed = self._keyed, None
        if keyed and keyed.packet:
            is_alarm = keyed.packet.meaning == "emergency"
            reach = _OPEN_MICROPHONE_REACH if is_alarm else _ID_REACH
            burst_at = (keyed.start + keyed.end) // 2
            if window.speech_from - keyed.end <= reach and (
                last_drop(self._buffer, keyed.end, window.speech_from, burst_at) is None
            ):
                speaker = Speaker(round(keyed.start * FRAME_S, 3), keyed.packet.radio_id, mdc=True)
                self._named = window.opened_at, speaker
        is_later = by_end_id and frames_in(by_end_id.at_s) > window.speech_from
        if self._named and self._named[0] == window.opened_at:
            first = self._named[1]
            if by_end_id is None or by_end_id.radio_id == first.radio_id:
                return (first,)
            # Two radios: with no drop to show where one gave way, neither can be named.
            return (first, by_end_id) if is_later else ()
        if by_end_id and is_later:
            return Speaker(round(window.start * FRAME_S, 3), None), by_end_id
        known = by_end_id or self.speaker
        return (known,) if known else ()

    def _emit(self, window: Window | None, by_end_id: Speaker | None = None) -> None:
        if window:
            segment = self._segment(window, by_end_id)
            self.out.append(segment)
            if window.level_dbfs is not None:
                self.stats.add_speech(window.level_dbfs, segment.end_s - segment.start_s)
            is_named = any(speaker.radio_id for speaker in segment.speakers)
            self._unnamed = None if is_named else window

    def _transmission_id(self, window: Window) -> str:
        key = f"{self._stream_id}\0{window.opened_at}".encode(errors="backslashreplace")
        return hashlib.blake2s(key, digest_size=6).hexdigest()

    def _segment(self, window: Window, by_end_id: Speaker | None = None) -> Segment:
        start_s = round(window.start * FRAME_S, 3)
        return Segment(
            self._transmission_id(window),
            self._source,
            self._channel,
            start_s,
            round(window.end * FRAME_S, 3),
            self.zero_at_s + start_s,
            window.pcm,
            window.stage,
            self._speakers(window, by_end_id),
        )

    def _signal(
        self,
        kind: Literal["emergency-button", "radio-id", "hi-lo-tones"],
        at: int,
        radio_id: str | None = None,
        transmission_id: str | None = None,
    ) -> None:
        start_s = round(at * FRAME_S, 3)
        self.out.append(
            Signal(
                kind,
                self._source,
                self._channel,
                start_s,
                self.zero_at_s + start_s,
                radio_id,
                transmission_id=transmission_id,
                mdc=radio_id is not None,
            )
        )
