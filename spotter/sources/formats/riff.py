"""Finds the audio in a WAV file, whatever chunks a recorder has put round it."""

import io
import re
import struct
from dataclasses import dataclass, replace
from typing import Protocol, Self

_MAX_CHUNKS = 1_000
_MAX_KEPT_BYTES = 64 * 1024
_KEPT_CHUNKS = (b"fmt ", b"unid", b"LIST", b"id3 ", b"ID3 ")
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
    chunks: dict[bytes, bytes]  # the format and the tags, by name
    data_at: int
    stated_bytes: int  # 0 if the header gives no size
    held_bytes: int
    promised_bytes: int  # equal to held_bytes if the header gives no size, or too little
    next_at: int | None  # where another WAV file was joined on

    @property
    def format_chunk(self) -> bytes:
        return self.chunks[b"fmt "]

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


def is_wav(head: bytes) -> bool:
    """One with no layout must be kept from FFmpeg, which allocates whatever a chunk claims."""
    return head[:4] == b"RIFF" and head[8:12] == b"WAVE"


def find_layout(file: File) -> WavLayout | None:
    """None unless this is a RIFF WAV file with a format chunk and a data chunk."""
    file_bytes = file.seek(0, io.SEEK_END)
    file.seek(0)
    if not is_wav(file.read(12)):
        return None
    chunks: dict[bytes, bytes] = {}
    for _ in range(_MAX_CHUNKS):
        header = file.read(8)
        if len(header) < 8:
            break
        name, size = struct.unpack("<4sI", header)
        body_at = file.tell()
        if name == b"data":
            available = file_bytes - body_at
            stated = 0 if any(size in each for each in _UNKNOWN_SIZES) else size
            chunks_end = _end_of_chunks(file, body_at + stated, file_bytes, chunks)
            size = available if chunks_end is None else stated
            next_at = chunks_end if chunks_end and chunks_end < file_bytes else None
            layout = WavLayout(chunks, body_at, stated, min(size, available), size, next_at)
            return layout if len(chunks.get(b"fmt ", b"")) >= 14 else None
        _keep(file, name, size, chunks)
        file.seek(body_at + size)
        if size % 2 and file.read(1) != b"\0":  # some writers leave out the pad byte
            file.seek(body_at + size)
    return None


def _keep(file: File, name: bytes, size: int, chunks: dict[bytes, bytes]) -> None:
    if name in _KEPT_CHUNKS:
        body = file.read(min(size, _MAX_KEPT_BYTES))
        if name != b"LIST" or body.startswith(b"INFO"):
            chunks.setdefault(name, body)


def _end_of_chunks(file: File, at: int, file_bytes: int, chunks: dict[bytes, bytes]) -> int | None:
    """Where the chunks that follow the stated audio end; None if what follows is more audio."""
    for _ in range(_MAX_CHUNKS):
        file.seek(at)
        header = file.read(13)
        if header[:1] == b"\0":
            header, at = header[1:], at + 1
        if len(header) < 8:
            return file_bytes
        if is_wav(header):
            return at
        size = int.from_bytes(header[4:8], "little")
        file.seek(at + 8)
        _keep(file, header[:4], size, chunks)
        at += 8 + size
        if at > file_bytes or not _CHUNK_NAME.match(header):
            return file_bytes if _TAG.match(header) else None  # one cut short, or in ID3's own form
    return None


class BareWav:
    """Reads as a tidy WAV stream, since recorders get sizes and padding wrong."""

    def __init__(self, file: File, layout: WavLayout, with_tags: bool = False) -> None:
        chunks = b"".join(
            struct.pack("<4sI", name, len(body)) + body + bytes(len(body) % 2)
            for name, body in layout.chunks.items()
            if with_tags or name == b"fmt "
        )
        self._header = io.BytesIO(b"RIFF\xff\xff\xff\xffWAVE%bdata\xff\xff\xff\xff" % chunks)
        self._file = file
        self._left_bytes = layout.held_bytes
        file.seek(layout.data_at)

    def read(self, size: int) -> bytes:
        if header := self._header.read(size):
            return header
        data = self._file.read(min(size, self._left_bytes))
        self._left_bytes -= len(data)
        return data
