"""Opens an audio file for FFmpeg: safely, and anew wherever one file was joined to another."""

import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

from spotter.core.errors import InputError
from spotter.sources.formats.framing import OGG_START, frame_at
from spotter.sources.formats.probe import safe_options
from spotter.sources.formats.riff import BareWav, WavLayout, find_layout, is_wav

FORMATS = "Use a WAV, MP3, FLAC, M4A or Ogg/Opus recording."
COPY_AGAIN = "Copy the file again, or wait until the recorder has finished it."

_SCANNED_BYTES = 256 * 1024
_PAGE_HEADER_BYTES = 27 + 255
_READ_FORMATS = "wav,w64,aiff,au,caf,mp3,aac,flac,mov,ogg,matroska,asf,amr"


class FileSpan:
    """Part of a file. It has no name, so FFmpeg judges it by its content alone."""

    def __init__(self, file: BinaryIO, start: int, end: int) -> None:
        self.size = end - start
        self._file = file
        self._start = start
        self._at = 0

    def read(self, size: int) -> bytes:
        if self._at >= self.size:
            return b""
        self._file.seek(self._start + self._at)
        data = self._file.read(min(size, self.size - self._at))
        self._at += len(data)
        return data

    def tell(self) -> int:
        return self._at

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        at = offset + {io.SEEK_CUR: self._at, io.SEEK_END: self.size}.get(whence, 0)
        if not 0 <= at < 2**62:  # a damaged index can point anywhere
            return -1
        self._at = at
        return at


def joined_files(file: BinaryIO) -> Iterator[tuple[FileSpan, WavLayout | None]]:
    """The whole file, unless it is several WAV or Ogg files end to end."""
    start, size = 0, file.seek(0, io.SEEK_END)
    while start < size:
        rest = FileSpan(file, start, size)
        layout = find_layout(rest)
        end = start + ((layout.next_at if layout else _next_ogg_at(rest)) or rest.size)
        yield FileSpan(file, start, end), layout
        start = end


def _next_ogg_at(span: FileSpan) -> int | None:
    at = span.seek(0)
    while (head := span.read(_PAGE_HEADER_BYTES)).startswith(OGG_START):  # one for each track
        page = frame_at(head, 0)
        at = span.seek(at + (page.length if page else len(head)))
    while at and span.seek(at) and len(data := span.read(_SCANNED_BYTES)) > len(OGG_START):
        if (found := data.find(OGG_START)) >= 0:
            return at + found
        at += len(data) - len(OGG_START)
    return None


def open_container(path: Path, span: FileSpan, layout: WavLayout | None) -> Any:
    """Raises InputError."""
    import av

    span.seek(0)
    head = span.read(12)
    damaged = InputError(f"{path}: the file is truncated or its header is damaged. {COPY_AGAIN}")
    if is_wav(head) and not (layout or find_layout(span)):
        raise damaged
    span.seek(0)
    source: Any = BareWav(span, layout) if layout else span
    try:
        container = av.open(source, "r", **safe_options(_READ_FORMATS))
    except (av.FFmpegError, ValueError):
        if head[8:] == b"WAVE" or head[4:8] == b"ftyp" or head.startswith((b"fLaC", b"OggS")):
            raise damaged from None
        raise InputError(f"{path}: this is not audio in a known format. {FORMATS}") from None
    if not any(stream.codec_context for stream in container.streams.audio):
        container.close()
        raise InputError(f"{path}: the file holds no audio track that can be decoded. {FORMATS}")
    return container


def stated_s(container: Any) -> float:
    stream = container.streams.audio[0]
    if stream.duration and stream.time_base:
        return float(stream.duration * stream.time_base)
    return float(container.duration or 0) / 1e6


def states_length(container: Any, span: FileSpan) -> bool:
    """Whether the length comes from the header, rather than being guessed from the bit rate."""
    if container.format.name != "mp3":
        return container.format.name.split(",")[0] in ("flac", "mov", "aiff")
    span.seek(0)
    head = span.read(10)
    tag_bytes = sum(byte << 7 * place for place, byte in enumerate(reversed(head[6:])))
    span.seek(10 + tag_bytes if head.startswith(b"ID3") else 0)
    first_frame = span.read(48)
    return b"Xing" in first_frame or b"Info" in first_frame
