"""Reads the RIFF and ID3 tags in which scanners keep their metadata. Damage yields fewer tags."""

import io
import re
from dataclasses import dataclass, field
from typing import BinaryIO

MAX_TAG_BYTES = 64 * 1024
_MAX_CHUNKS = 32
_ID3_AS_INFO = {
    b"TPE1": "IART",
    b"TIT2": "INAM",
    b"TALB": "IPRD",
    b"TIT1": "ISBJ",
    b"COMM": "ICMT",
    b"TCOM": "ISFT",
}
_ID3_ENCODINGS = {0: "latin-1", 1: "utf-16", 2: "utf-16-be", 3: "utf-8"}
_CHUNK_NAME = re.compile(rb"[A-Za-z][A-Za-z0-9 ]{3}")


@dataclass(slots=True)
class FileTags:
    text: dict[str, str] = field(default_factory=dict)  # under their RIFF INFO names
    uniden: bytes | None = None  # the `unid` chunk
    unfinished: bool = False  # a WAV whose header does not agree with its length


def read_tags(file: BinaryIO) -> FileTags:
    head = file.read(12)
    if head[:4] == b"RIFF" and head[8:] == b"WAVE":
        return _read_riff(file)
    if head[:3] == b"ID3":
        return FileTags(_read_id3(head + file.read(MAX_TAG_BYTES)))
    return FileTags()


def _read_riff(file: BinaryIO) -> FileTags:
    tags = FileTags(unfinished=True)
    length, at = file.seek(0, io.SEEK_END), 12
    for _ in range(_MAX_CHUNKS):
        file.seek(at)
        header = file.read(9)
        at += 8
        if header[:1] == b"\0":  # a pad byte, which SDRTrunk leaves out
            header, at = header[1:], at + 1
        if len(header) < 8 or not _CHUNK_NAME.match(header):
            break
        name, size = header[:4], int.from_bytes(header[4:8], "little")
        file.seek(at)
        if name == b"data":
            tags.unfinished = size == 0 or at + size > length
        elif name in (b"LIST", b"unid", b"id3 ", b"ID3 "):
            body = file.read(min(size, MAX_TAG_BYTES))
            if name == b"unid":
                tags.uniden = body
            else:
                tags.text |= _read_info(body) if name == b"LIST" else _read_id3(body)
        at += size
    return tags


def _read_info(body: bytes) -> dict[str, str]:
    found = {}
    at = 4 if body.startswith(b"INFO") else len(body)
    while at + 8 <= len(body):
        if body[at] == 0:
            at += 1
            continue
        size = int.from_bytes(body[at + 4 : at + 8], "little")
        value = body[at + 8 : at + 8 + size].partition(b"\0")[0]  # Uniden leaves litter after it
        found[body[at : at + 4].decode("latin-1")] = _decode(value)
        at += 8 + size
    return found


def _decode(value: bytes) -> str:
    try:
        return value.decode("utf-8")
    except UnicodeDecodeError:
        return value.decode("latin-1")


def _read_id3(tag: bytes) -> dict[str, str]:
    if len(tag) < 10 or tag[:3] != b"ID3" or tag[3] not in (3, 4):
        return {}
    found = {}
    at, end = 10, min(len(tag), 10 + _seven_bit(tag[6:10]))
    while at + 10 < end and tag[at]:
        name, size_bytes = tag[at : at + 4], tag[at + 4 : at + 8]
        size = _seven_bit(size_bytes) if tag[3] == 4 else int.from_bytes(size_bytes, "big")
        body = tag[at + 10 : at + 10 + size]
        if name in _ID3_AS_INFO and body and body[0] in _ID3_ENCODINGS:
            raw = body[4:] if name == b"COMM" else body[1:]  # a comment starts with its language
            parts = raw.decode(_ID3_ENCODINGS[body[0]], "replace").rstrip("\0").split("\0")
            found[_ID3_AS_INFO[name]] = parts[-1 if name == b"COMM" else 0].lstrip("\ufeff")
        at += 10 + size
    return found


def _seven_bit(size: bytes) -> int:
    return sum((byte & 0x7F) << (7 * place) for place, byte in enumerate(reversed(size)))
