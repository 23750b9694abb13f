"""Finds the audio in a WAV file, whatever other chunks a recorder has put round it."""

import io
import struct
from dataclasses import dataclass
from typing import BinaryIO

_MAX_CHUNKS = 1_000
_MAX_FORMAT_BYTES = 4_096
# Writers that cannot seek back leave 0, or a size just under 2 or 4 GiB.
_UNKNOWN_SIZES = (range(1), range(0x7FFF0000, 0x80000001), range(0xFFFF0000, 1 << 32))


@dataclass(frozen=True, slots=True)
class WavLayout:
    format_chunk: bytes
    data_at: int
    held_bytes: int
    promised_bytes: int  # equal to held_bytes if the header gives no size

    def seconds(self, byte_count: int) -> float:
        bytes_per_s = int.from_bytes(self.format_chunk[8:12], "little")
        return byte_count / bytes_per_s if bytes_per_s else 0.0


def find_layout(file: BinaryIO) -> WavLayout | None:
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
            if any(size in sizes for sizes in _UNKNOWN_SIZES):
                only_tags_follow = file.read(4).lower() in (b"list", b"id3 ")
                size = 0 if only_tags_follow else available
            return WavLayout(format_chunk, body_at, min(size, available), size)
        if name == b"fmt " and size <= _MAX_FORMAT_BYTES:
            format_chunk = file.read(size)
        file.seek(body_at + size)
        if size % 2 and file.read(1) != b"\0":  # some writers leave out the pad byte
            file.seek(body_at + size)
    return None


class BareWav:
    """Reads as a WAV stream that holds only the format and the audio."""

    def __init__(self, file: BinaryIO, layout: WavLayout) -> None:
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
