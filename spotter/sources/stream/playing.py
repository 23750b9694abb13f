"""Follows a stream's address to its audio, and decodes that."""

import io
from collections.abc import Callable, Generator, Hashable, Iterator
from contextlib import closing, suppress
from typing import Any, NamedTuple

import av

from spotter.core.errors import InputError
from spotter.core.messages import AudioBlock
from spotter.settings.sources import MAX_DEVICE_CHANNELS, MAX_RATE_HZ, MIN_RATE_HZ, SourceSettings
from spotter.sources.formats.framing import SectionReader
from spotter.sources.formats.probe import RECORDER_FORMATS, safe_options
from spotter.sources.stream import playlists
from spotter.sources.stream.connection import Body, Connection

_MAX_ADDRESSES = 12  # tried in one go, since playlists can name playlists
_MAX_AHEAD_S = 90.0  # more than any burst; a file served as a stream is slowed to real time
_AT_ONCE = {
    "probesize": "4096",
    "analyzeduration": "1",
    "ignore_length": "1",  # of a WAV
}
_UNDECODABLE = (av.FFmpegError, IndexError, ValueError)


class Decoded(NamedTuple):
    packet: bytes  # compressed
    blocks: list[AudioBlock]
    max_ahead_s: float  # of real time


def play(
    settings: SourceSettings, stall_s: float, on_connect: Callable[[], None] = lambda: None
) -> Generator[Decoded, None, None]:
    """Until the last of its addresses fails with an InputError. No message holds a secret."""
    with closing(Connection(settings, stall_s)) as connection:
        problem, addresses = _not_audio(connection), [connection.url]
        for _ in range(_MAX_ADDRESSES):
            if not addresses:
                break
            on_connect()
            try:
                with connection.open(addresses.pop(0)) as body:
                    if not playlists.is_playlist(body):
                        yield from _from_body(connection, body, settings.name)
                    text = playlists.as_text(body.rest())
                if playlists.has_segments(text):
                    yield from _from_segments(connection, text, body.url, settings.name)
                addresses[:0] = playlists.entries(text, body.url)
            except InputError as error:
                problem = error
            except ValueError:  # a damaged playlist
                problem = _not_audio(connection)
    raise problem


def _from_body(connection: Connection, body: Body, name: str) -> Iterator[Decoded]:
    sections, has_played = SectionReader(body.more), False
    while format_name := sections.next():
        with (
            suppress(*_UNDECODABLE),  # the next may be better
            av.open(sections, "r", format=format_name, **safe_options(**_AT_ONCE)) as container,
        ):
            for packet, blocks in _decode(container, {}, name):
                has_played = True
                yield Decoded(packet, blocks, _MAX_AHEAD_S)
                body.heard_audio()
    if has_played or body.ending != "ended":
        raise connection.failure(body.ending)
    raise _not_audio(connection)


def _from_segments(connection: Connection, text: str, url: str, name: str) -> Iterator[Decoded]:
    """Played at its own pace: in bursts, a call would be cut at the end of each segment."""
    decoders: dict[Hashable, Any] = {}  # a new one would lose a moment at each join
    options = safe_options(f"{RECORDER_FORMATS},mpegts")
    for segment, lead_s in playlists.segments(connection, text, url):
        has_played = False
        with suppress(*_UNDECODABLE), av.open(io.BytesIO(segment), "r", **options) as container:
            for packet, blocks in _decode(container, decoders, name):
                has_played = True
                yield Decoded(packet, blocks, lead_s)
        if not has_played:
            raise _not_audio(connection)


def _decode(
    container: Any, decoders: dict[Hashable, Any], name: str
) -> Iterator[tuple[bytes, list[AudioBlock]]]:
    audio = container.streams.audio[0]
    own = audio.codec_context
    if own is None:
        return
    decoder = decoders.setdefault((own.name, own.sample_rate, own.channels, own.extradata), own)
    resampler, shape = av.AudioResampler(), None
    for packet in container.demux(audio):
        try:
            frames = decoder.decode(packet) if packet.size else []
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


def _not_audio(connection: Connection) -> InputError:
    return InputError(
        f"{connection.name} is not MP3, AAC, Ogg or WAV audio, nor a playlist that leads to any. "
        "Give the address of the feed itself, not of a page."
    )
