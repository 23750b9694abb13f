"""An Icecast or Broadcastify stream."""

import logging
import time
from collections.abc import Generator, Iterator
from contextlib import closing

import av
import httpx

from spotter import __version__
from spotter.clock import Clock
from spotter.errors import InputError
from spotter.messages import AudioBlock, Faults, Sink
from spotter.settings.addresses import parse_stream
from spotter.settings.sources import SourceSettings
from spotter.sources.base import ThreadedSource
from spotter.sources.probe import SAFE_FORMATS
from spotter.sources.stream.icy import ReplayFilter, TitleStripper

STALL_S = 6.0
RETRY_WAITS_S = (0.5, 1.0, 2.0, 4.0)
REFUSED_WAIT_S = 30.0  # hosts lock accounts that keep trying a wrong password
_STEADY_S = 10.0
_NEW_AUDIO_S = 0.5
_MAX_AHEAD_S = 90.0  # more than any burst; a file served as a stream is slowed to real time
_MAX_BYTES_WITHOUT_AUDIO = 1024 * 1024
_FORMATS = {
    "audio/mpeg": "mp3",
    "audio/mp3": "mp3",
    "audio/aac": "aac",
    "audio/aacp": "aac",
    "audio/ogg": "ogg",
    "application/ogg": "ogg",
}
_OPTIONS = SAFE_FORMATS | {"probesize": "4096", "analyzeduration": "1"}

logging.getLogger("httpx").setLevel(logging.WARNING)  # it logs whole URLs, with any token in them


class _RefusedError(InputError):
    pass


class StreamSource(ThreadedSource):
    def __init__(self, settings: SourceSettings, sink: Sink, faults: Faults, clock: Clock) -> None:
        super().__init__(settings.name, sink, faults, clock, ("dropouts", "duplicate"))
        self._settings = settings
        self._replays = ReplayFilter()
        self._failures = 0
        self._new_s: float | None = None  # of audio on this connection; None before any packet

    def _run(self) -> None:
        began_s = time.monotonic()
        try:
            self._play()
        except InputError as error:
            self._failed("stream", f"{error} It is tried again every few seconds.")
            if time.monotonic() - began_s > _STEADY_S + STALL_S:
                self._failures = 0
            wait_s = RETRY_WAITS_S[min(self._failures, len(RETRY_WAITS_S) - 1)]
            self._failures += 1
            locked_out = isinstance(error, _RefusedError) and self._failures > len(RETRY_WAITS_S)
            self._stopping.wait(REFUSED_WAIT_S if locked_out else wait_s)

    def _play(self) -> None:
        self._replays.reconnected()
        began_s, flowing = time.monotonic(), False
        # A stuck server sends the same burst at each connection, which is no recovery.
        was_stuck, self._new_s = self._new_s is not None and self._new_s < _NEW_AUDIO_S, None
        with closing(_receive(self._settings)) as pieces:
            try:
                for packet, blocks in pieces:
                    self._new_s = self._new_s or 0.0
                    if not flowing and (not was_stuck or self._new_s >= _NEW_AUDIO_S):
                        flowing = True
                        self._working("stream")
                    if not self._replays.is_new(packet):
                        self._count("duplicate")
                        continue
                    for block in blocks:
                        self._new_s += len(block.pcm) / (2 * block.channel_count * block.rate_hz)
                        self._sink.audio(block)
                    ahead_s = began_s + self._new_s - time.monotonic()
                    if self._stopping.wait(max(0, ahead_s - _MAX_AHEAD_S)):
                        return
            except InputError:
                # The call is not ended here: after a quick reconnection its audio carries on.
                if flowing:
                    self._count("dropouts")
                raise


class _Body:
    """The response as a file for FFmpeg, which must not be handed an exception."""

    def __init__(self, response: httpx.Response) -> None:
        interval = response.headers.get("icy-metaint", "").strip()
        self.ending = "ended"
        self._titles = TitleStripper(int(interval[:10]) if interval.isdecimal() else 0)
        self._chunks = response.iter_raw()
        self._buffer = b""
        self.heard_audio()

    def heard_audio(self) -> None:
        self._give_up_at_s = time.monotonic() + STALL_S + 2
        self._bytes_left = _MAX_BYTES_WITHOUT_AUDIO

    def read(self, size: int) -> bytes:
        try:
            while not self._buffer:
                if self._bytes_left < 0 or time.monotonic() > self._give_up_at_s:
                    if self.ending == "ended":
                        self.ending = "is sending no audio"
                    break
                chunk = next(self._chunks)
                self._bytes_left -= len(chunk)
                self._buffer = self._titles.feed(chunk)
        except httpx.TimeoutException:
            self.ending = "has stalled"
        except (httpx.HTTPError, StopIteration):
            pass
        data, self._buffer = self._buffer[:size], self._buffer[size:]
        return data


Piece = tuple[bytes, list[AudioBlock]]  # a compressed packet and its sound


def _receive(settings: SourceSettings) -> Generator[Piece, None, None]:
    """One connection, until it fails with an InputError. No message holds a secret."""
    assert settings.stream is not None
    address = parse_stream(settings.stream.get_secret_value())
    username = settings.username or address.username or ""
    password = settings.password.get_secret_value() if settings.password else address.password
    stream = f"The stream {address.shown}"
    try:
        with httpx.stream(
            "GET",
            address.url,
            auth=(username, password or "") if username or password else None,
            headers={"User-Agent": f"spotter/{__version__}", "Accept-Encoding": "identity"},
            timeout=STALL_S,
            follow_redirects=True,
        ) as response:
            _check_status(stream, response.status_code)
            body = _Body(response)
            content_type = response.headers.get("content-type", "").partition(";")[0].lower()
            try:
                yield from _decode(body, _FORMATS.get(content_type), settings.name)
            except (av.FFmpegError, IndexError, UnicodeError):
                if body.ending == "ended":
                    raise InputError(
                        f"{stream} is not MP3, AAC, Ogg or WAV audio. "
                        "Give the address of the stream itself, not of a page or playlist."
                    ) from None
            raise InputError(f"{stream} {body.ending}. Check the feed and the network.")
    except (httpx.HTTPError, httpx.InvalidURL, UnicodeError) as error:
        # Other errors can quote the address or what the server sent.
        cause = str(error) if isinstance(error, httpx.ConnectError) else type(error).__name__
        raise InputError(
            f"{stream} cannot be reached ({cause}). Check the address, the server and the network."
        ) from None


def _check_status(stream: str, status: int) -> None:
    if status in (401, 403):
        raise _RefusedError(f"{stream} refused the login. Check username and password.")
    if status != 200:
        raise InputError(
            f"{stream} answered with status {status}. Check the address and that the feed is on."
        )


def _decode(body: _Body, format_name: str | None, name: str) -> Iterator[Piece]:
    with av.open(body, "r", format=format_name, container_options=dict(_OPTIONS)) as container:
        audio = container.streams.audio[0]
        resampler, shape = av.AudioResampler(), None
        for packet in container.demux(audio):
            try:
                frames = packet.decode()
            except av.FFmpegError:
                continue  # one damaged packet
            blocks = []
            for frame in frames:
                sides = min(len(frame.layout.channels), 2)
                if shape != (shape := (frame.format.name, frame.layout.name, frame.sample_rate)):
                    layout = "mono" if sides == 1 else "stereo"
                    resampler = av.AudioResampler("s16", layout, frame.sample_rate)
                blocks += [
                    AudioBlock(name, name, frame.sample_rate, each.to_ndarray().tobytes(), sides)
                    for each in resampler.resample(frame)
                ]
            if blocks:
                yield bytes(packet), blocks
                body.heard_audio()


def check_stream(settings: SourceSettings) -> str:
    with closing(_receive(settings)) as pieces:
        _, blocks = next(pieces)
    return f"{settings.shown} is playing, at {blocks[0].rate_hz} Hz"
