"""A quick look at an audio container, without decoding it."""

import contextlib
from dataclasses import dataclass, field
from typing import Any, BinaryIO

from spotter.sources.formats.riff import BareWav, find_layout, is_wav

RECORDER_FORMATS = "wav,mp3,mov,ogg,flac,aac"
_SUFFIXES = {"mov": ".m4a"}
_STRAY_BYTES_AS_LATIN_1 = {0xDC00 + byte: byte for byte in range(128, 256)}


@dataclass(frozen=True, slots=True)
class Container:
    suffix: str = ""
    duration_s: float = 0.0  # 0 if it does not say
    tags: dict[str, str] = field(default_factory=dict)  # under FFmpeg's names
    uniden: bytes | None = None  # that scanner's own chunk


def safe_options(formats: str = RECORDER_FORMATS, **more: str) -> dict[str, Any]:
    """For `av.open`. FFmpeg also reads playlists, which would have it open whatever they name."""
    import av

    options = {"format_whitelist": formats, "protocol_whitelist": "none", **more}
    # Before version 19, PyAV refuses a file whose tags are not UTF-8 unless told otherwise.
    is_strict = int(av.__version__.split(".")[0]) < 19
    lenient = {"metadata_errors": "surrogateescape"} if is_strict else {}
    return {"container_options": options, **lenient}


def probe(file: BinaryIO) -> Container | None:
    """None if it is not audio in a format that recorders use."""
    import av

    wav = find_layout(file)
    file.seek(0)
    if not wav and is_wav(file.read(12)):
        return None
    file.seek(0)
    source: Any = BareWav(file, wav, with_tags=True) if wav else file
    try:
        with av.open(source, "r", **safe_options()) as container:
            if not container.streams.audio:
                return None
            name = container.format.name.partition(",")[0]
            duration_s = max(0, container.duration or 0) / av.time_base
            tags = {k: v.translate(_STRAY_BYTES_AS_LATIN_1) for k, v in container.metadata.items()}
            if wav:
                return Container(".wav", wav.seconds(wav.held_bytes), tags, wav.chunks.get(b"unid"))
            return Container(_SUFFIXES.get(name, f".{name}"), duration_s, tags)
    except (av.FFmpegError, OSError, ValueError):
        return None


def lasts_longer(file: BinaryIO, limit_s: float) -> bool:
    """By its packets, since a header may state too little or nothing."""
    import av

    file.seek(0)
    length_s = 0.0
    with (
        contextlib.suppress(av.FFmpegError, IndexError, OSError, ValueError),
        av.open(file, "r", **safe_options(ignore_length="1")) as container,
    ):
        for packet in container.demux(audio=0):
            length_s += float((packet.duration or 0) * (packet.time_base or 0))
            if length_s > limit_s:
                break
    return length_s > limit_s
