"""Finds the audio in a WAV file, whatever chunks a recorder has put round it."""

import io
import re
import struct
from dataclasses import dataclass, replace
from typing import Protocol, Self

_MAX_CHUNKS = 1_000
_MAX_FORMAT_BYTES = 4_096
# Writers that cannot seek back leave 0, or a size just under 2 or 4 GiB.
_UNKNOWN_SIZES = (range(1), range(0x7FFF0000, 0x80000001), range(0xFFFF0000, 1 << 32))
_CHUNK_NAME = re.compile(rb"[A-Za-z_][\w ]{3}")
_TAG = re.compile(rb"(?i)list|id3|tag")


class File(Protocol):
    def read(self, size: int, /) -> bytes: ...

    def seek(self, offset: int, whence: int = io.SEEK_SET, /) -> int: ...

    def tell(self) -> int: ...


@dataclass(frozen=True, slots=True)
class WavLayout:
    format_chunk: bytes
    data_at: int
    held_bytes: int
    promised_bytes: int  # equal to held_bytes if the header gives no size, or too little
    next_at: int | None = None  # where another WAV file was joined on

    def seconds(self, byte_count: int) -> float:
        bytes_per_s = int.from_bytes(self.format_chunk[8:12], "little")
        return byte_count / bytes_per_s if bytes_per_s else 0.0

    def after(self, duration_s: float) -> tuple[Self, float]:
        """The same without its first seconds, and how many those are in whole blocks."""
        block_bytes = int.from_bytes(self.format_chunk[12:14], "little")
        if not self.seconds(block_bytes):
            return self, 0.0
        blocks = min(int(duration_s / self.seconds(block_bytes)), self.held_bytes // block_bytes)
        skipped = blocks * block_bytes
        rest = replace(self, data_at=self.data_at + skipped, held_bytes=self.held_bytes - skipped)
        return rest, self.seconds(skipped)


def find_layout(file: File) -> WavLayout | None:
    """None unless this is a RIFF WAV file with a format chunk and then a data chunk."""
    file_bytes = file.seek(0, io.SEEK_END)
    file.seek(0)
    head = file.read(12)
    if head[:4] != b"RIFF" or head[8:] != b"WAVE":
        return None
    format_chunk = b""
    for _ in range(_MAX_CHUNKS):
        header = file.read(8)
        if len(header) < 8:
            break
        name, size = struct.unpack("<4sI", header)
        body_at = file.tell()
        if name == b"data" and len(format_chunk) >= 14:
            available = file_bytes - body_at
            size = 0 if any(size in sizes for sizes in _UNKNOWN_SIZES) else size
            chunks_end = _end_of_chunks(file, body_at + size, file_bytes)
            size = available if chunks_end is None else size
            next_at = chunks_end if chunks_end and chunks_end < file_bytes else None
            return WavLayout(format_chunk, body_at, min(size, available), size, next_at)
        if name == b"fmt " and size <= _MAX_FORMAT_BYTES:
            format_chunk = file.read(size)
        file.seek(body_at + size)
        if size % 2 and file.read(1) != b"\0":  # some writers leave out the pad byte
            file.seek(body_at + size)
    return None


def _end_of_chunks(file: File, at: int, file_bytes: int) -> int | None:
    """Where the chunks that follow the stated audio end; None if what follows is more audio."""
    for _ in range(_MAX_CHUNKS):
        file.seek(at)
        header = file.read(13)
        if header[:1] == b"\0":
            header, at = header[1:], at + 1
        if len(header) < 8:
            return file_bytes
        if header[:4] == b"RIFF" and header[8:12] == b"WAVE":
            return at
        at += 8 + int.from_bytes(header[4:8], "little")
        if at > file_bytes or not _CHUNK_NAME.match(header):
            return file_bytes if _TAG.match(header) else None  # one cut short, or in ID3's own form
    return None


class BareWav:
    """Reads as a WAV stream that holds only the format and the audio."""

    def __init__(self, file: File, layout: WavLayout) -> None:
        unknown = b"\xff" * 4
        format_chunk = layout.format_chunk + bytes(len(layout.format_chunk) % 2)
        self._header = io.BytesIO(
            b"RIFF%bWAVEfmt %b%bdata%b"
            % (unknown, struct.pack("<I", len(format_chunk)), format_chunk, unknown)
        )
        self._file = file
        self._left_bytes = layout.held_bytes
        file.seek(layout.data_at)

    def read(self, size: int) -> bytes:
        if header := self._header.read(size):
            return header
        data = self._file.read(min(size, self._left_bytes))
        self._left_bytes -= len(data)
        return data
