"""An Icecast, Shoutcast or Broadcastify stream."""

import time
from collections.abc import Generator, Iterator
from contextlib import closing, suppress

import av

from spotter.core.errors import InputError
from spotter.core.messages import AudioBlock
from spotter.settings.sources import MAX_DEVICE_CHANNELS, MAX_RATE_HZ, MIN_RATE_HZ, SourceSettings
from spotter.sources.base import Source, SourceContext
from spotter.sources.formats.framing import SectionReader
from spotter.sources.formats.probe import safe_options
from spotter.sources.stream.connection import LoginError, connect
from spotter.sources.stream.icy import ReplayFilter

STALL_S = 6.0
RETRY_WAITS_S = (0.5, 1.0, 2.0, 4.0)
REFUSED_WAIT_S = 30.0  # hosts lock accounts that keep trying a wrong password
_STEADY_S = 10.0
_NEW_AUDIO_S = 0.5
_MAX_AHEAD_S = 90.0  # more than any burst; a file served as a stream is slowed to real time

_AT_ONCE = {
    "probesize": "4096",
    "analyzeduration": "1",
    "ignore_length": "1",  # of a WAV
}


class StreamSource(Source):
    FAULT = "stream"
    COUNTERS = ("dropouts", "duplicate")

    def __init__(self, settings: SourceSettings, context: SourceContext) -> None:
        super().__init__(settings.name, context)
        self._settings = settings
        self._replays = ReplayFilter()
        self._failures = 0
        self._began_s = 0.0  # when this connection was made
        self._new_s: float | None = None  # of audio on this connection; None before any packet

    @staticmethod
    def check(settings: SourceSettings) -> str:
        with closing(_receive(settings)) as packets:
            _, blocks = next(packets)
        return f"{settings.shown} is playing, at {blocks[0].rate_hz} Hz"

    def _retry_after_s(self, error: InputError) -> float:
        was_steady = time.monotonic() - self._began_s > _STEADY_S + STALL_S
        self._failures = 1 if was_steady else self._failures + 1
        if self._failures <= len(RETRY_WAITS_S):
            return RETRY_WAITS_S[self._failures - 1]
        return REFUSED_WAIT_S if isinstance(error, LoginError) else RETRY_WAITS_S[-1]

    def _run(self) -> None:
        self._replays.reconnected()
        self._began_s, flowing = time.monotonic(), False
        # A stuck server sends the same burst at each connection, which is no recovery.
        was_stuck, self._new_s = self._new_s is not None and self._new_s < _NEW_AUDIO_S, None
        with closing(_receive(self._settings)) as packets:
            try:
                for packet, blocks in packets:
                    self._new_s = self._new_s or 0.0
                    if not flowing and (not was_stuck or self._new_s >= _NEW_AUDIO_S):
                        flowing = True
                        self._working()
                    if not self._replays.is_new(packet):
                        self._status.count("duplicate")
                        continue
                    for block in blocks:
                        self._new_s += len(block.pcm) / (2 * block.channel_count * block.rate_hz)
                        self._sink.audio(block)
                    ahead_s = self._began_s + self._new_s - time.monotonic()
                    if self._stopping.wait(max(0, ahead_s - _MAX_AHEAD_S)):
                        return
            except InputError:
                # The call is not ended here: after a quick reconnection its audio carries on.
                if flowing:
                    self._status.count("dropouts")
                raise


_Decoded = tuple[bytes, list[AudioBlock]]  # a compressed packet and its sound


def _receive(settings: SourceSettings) -> Generator[_Decoded, None, None]:
    """One connection, until it fails with an InputError. No message holds a secret."""
    with connect(settings, STALL_S) as body:
        sections, has_played = SectionReader(body.more), False
        while format_name := sections.next():
            with suppress(av.FFmpegError, IndexError, ValueError):  # the next may be better
                for decoded in _decode(sections, format_name, settings.name):
                    has_played = True
                    yield decoded
                    body.heard_audio()
    if not has_played and body.ending == "ended":
        raise InputError(
            f"The stream {settings.shown} is not MP3, AAC, Ogg or WAV audio. "
            "Give the address of the stream itself, not of a page or playlist."
        )
    raise InputError(f"The stream {settings.shown} {body.ending}. Check the feed and the network.")


def _decode(section: SectionReader, format_name: str, name: str) -> Iterator[_Decoded]:
    with av.open(section, "r", format=format_name, **safe_options(**_AT_ONCE)) as container:
        audio = container.streams.audio[0]
        resampler, shape = av.AudioResampler(), None
        for packet in container.demux(audio):
            try:
                frames = packet.decode()
            except av.FFmpegError:
                continue  # one damaged packet
            blocks = []
            for frame in frames:
                sides, rate_hz = frame.layout.nb_channels, frame.sample_rate
                if not MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ or sides > MAX_DEVICE_CHANNELS:
                    return
                if shape != (shape := (frame.format.name, frame.layout.name, rate_hz)):
                    resampler = av.AudioResampler("s16", frame.layout, rate_hz)
                blocks += [
                    AudioBlock(name, name, rate_hz, each.to_ndarray().tobytes(), sides)
                    for each in resampler.resample(frame)
                ]
            if blocks:
                yield bytes(packet), blocks
