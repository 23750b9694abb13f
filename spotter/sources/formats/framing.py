"""Knows coded audio by its bytes, and finds where one encoder's output gives way to another's."""

import io
import re
from collections.abc import Callable
from typing import NamedTuple

from spotter.sources.formats.riff import find_layout

HEAD_BYTES = 16 * 1024  # enough to tell a file's format by
OGG_START = b"OggS\0\2"

_PROOF_FRAMES = 3  # two bytes of sync prove nothing
_WAV_TRAILER_BYTES = 4096
_OPENING = re.compile(
    rb"(?P<ogg>OggS\0\x02)|(?P<wav>RIFF.{4}WAVE)|(?<!\x7fFLAC.{4})(?P<flac>fLaC[\0\x80]\0\0\x22)"
    rb"|(?P<mov>\0\0\0.ftyp)",
    re.DOTALL,
)
_OPENING_BYTES = 12
_SYNC = re.compile(rb"OggS\0|\xff[\xe2-\xe5\xf0-\xf5\xf8-\xfd]")
_OTHER_FILES = re.compile(
    rb"(RF64|BW64).{4}WAVE|riff.\x91\xcf\x11|FORM.{4}AIF|\.snd|caff|#!AMR|ID3[\x02-\x04]\0"
    rb"|\x1a\x45\xdf\xa3|\x30\x26\xb2\x75",
    re.DOTALL,
)
_MPEG_RATES_HZ = (44100, 48000, 32000)
_LAYER_2_KBITS = (32, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384)
_LAYER_3_KBITS = (32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320)
_LOW_RATE_KBITS = (8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160)


class CodedFrame(NamedTuple):
    format: str  # as FFmpeg names it
    shape: tuple[int, ...]  # what a decoder is set up for, such as the rate
    length: int


def frame_at(data: bytes | bytearray, at: int) -> CodedFrame | None:
    """The MP3 or AAC frame, or the Ogg page, whose header begins there."""
    if not _SYNC.match(data, at) or len(data) < at + 6:
        return None
    if data[at] != 0xFF:
        if len(data) < at + 27 or len(data) < (body_at := at + 27 + data[at + 26]):
            return None
        return CodedFrame("ogg", (), body_at - at + sum(data[at + 27 : body_at]))
    first, second, third = data[at + 1 : at + 4]
    version, layer = first >> 3 & 3, 4 - (first >> 1 & 3)
    if layer == 4:
        length = int.from_bytes(data[at + 3 : at + 6]) >> 5 & 0x1FFF
        is_valid = length > 7 and second >> 2 & 15 <= 12  # the sample rates that are defined
        return CodedFrame("aac", (second & 0xFD, third >> 6), length) if is_valid else None
    speed, rate = second >> 4, second >> 2 & 3
    if speed in (0, 15) or rate == 3:
        return None
    rate_hz = _MPEG_RATES_HZ[rate] >> {3: 0, 2: 1, 0: 2}[version]
    kbits = _LOW_RATE_KBITS if version < 3 else _LAYER_2_KBITS if layer == 2 else _LAYER_3_KBITS
    samples = 576 if layer == 3 and version < 3 else 1152
    length = samples * 125 * kbits[speed - 1] // rate_hz + (second >> 1 & 1)
    return CodedFrame("mp3", (layer, rate_hz, third >> 6 == 3), length)


def is_coded_audio(head: bytes) -> bool:
    """Whether these first bytes are those of a file or stream in a format that is decoded."""
    if _OPENING.match(head) or _OTHER_FILES.match(head):
        return True
    return SectionReader(iter((head, b"")).__next__).next() in ("mp3", "aac")


class SectionReader:
    """Reads as one file after another: a new one wherever the codec, rate or headers change.

    `more` gives the next bytes, waiting if need be, and none at the end. Bytes between frames,
    such as tags, are left out.
    """

    def __init__(self, more: Callable[[], bytes]) -> None:
        self._more = more
        self._data = bytearray()
        self._has_ended = False
        self._first: CodedFrame | None = None  # of the current section; None once that is over
        self._cleared = 0  # bytes that are known to belong to it
        self._given = 0
        self._stated_end: int | None = None  # of a WAV
        self._is_past_ogg_start = False

    def next(self) -> str | None:
        """Passes over the rest of this section, and names the format of the next."""
        while self.read(HEAD_BYTES):
            pass
        self._first, self._given, self._is_past_ogg_start = self._skip_to_start(), 0, False
        self._stated_end = None
        if self._first and self._first.format == "wav" and self._holds(44):
            wav = find_layout(io.BytesIO(self._data[:_WAV_TRAILER_BYTES]))
            self._stated_end = wav.data_at + wav.stated_bytes if wav else None
        return self._first.format if self._first else None

    def read(self, size: int) -> bytes:
        if not self._cleared and self._first:
            framed = self._first.length > 0
            self._cleared = self._clear_frame(self._first) if framed else self._clear_unframed()
            if not self._cleared:
                self._first = None
        taken = bytes(self._data[: min(size, self._cleared)])
        del self._data[: len(taken)]
        self._cleared -= len(taken)
        self._given += len(taken)
        return taken

    def _clear_frame(self, first: CodedFrame) -> int:
        frame = self._frame(0)
        if frame is None or frame[:2] != first[:2]:
            frame = self._skip_to_start()
        if frame is None or frame[:2] != first[:2]:
            return 0
        if not self._data.startswith(OGG_START):
            self._is_past_ogg_start = True
        elif self._is_past_ogg_start:
            return 0
        self._holds(frame.length)
        # A source can be cut off in the middle of a frame.
        cut = _OPENING.search(self._data, 1, frame.length + _OPENING_BYTES)
        return min(frame.length, len(self._data), cut.start() if cut else frame.length)

    def _clear_unframed(self) -> int:
        if self._given == self._stated_end:
            self._stated_end = None  # unless another format follows, the header was wrong
            self._holds(_WAV_TRAILER_BYTES)
            if self._find_start(_WAV_TRAILER_BYTES):
                return 0
        self._holds(2 * _OPENING_BYTES)
        if opening := _OPENING.search(self._data, 0 if self._given else 1):
            end = opening.start()
        else:
            end = len(self._data) - (0 if self._has_ended else _OPENING_BYTES)
        return end if self._stated_end is None else min(end, self._stated_end - self._given)

    def _skip_to_start(self) -> CodedFrame | None:
        while self._holds(_OPENING_BYTES + 1):
            searched = len(self._data) - _OPENING_BYTES
            at, frame = self._find_start(searched) or (searched, None)
            del self._data[:at]
            if frame:
                return frame
        return None

    def _find_start(self, before: int) -> tuple[int, CodedFrame] | None:
        opening = _OPENING.search(self._data, 0, before + _OPENING_BYTES)
        found = (opening.start(), opening.lastgroup or "") if opening else None
        if found and found[1] != "ogg":
            before = found[0]
        at = 0
        while (sync := _SYNC.search(self._data, at, before + 4)) and sync.start() < before:
            at = sync.start() + 1
            if frame := self._proven_frame(at - 1):
                return at - 1, frame
        return (found[0], CodedFrame(found[1], (), 0)) if found and found[1] != "ogg" else None

    def _proven_frame(self, at: int) -> CodedFrame | None:
        first = frame = self._frame(at)
        for _ in range(0 if first and first.format == "ogg" else _PROOF_FRAMES - 1):
            frame = frame and self._frame(at := at + frame.length)
            if not (first and frame and frame[:2] == first[:2]):
                return None
        return first

    def _frame(self, at: int) -> CodedFrame | None:
        if self._holds(at + 6) and self._data.startswith(b"OggS", at) and self._holds(at + 27):
            self._holds(at + 27 + self._data[at + 26])
        return frame_at(self._data, at)

    def _holds(self, count: int) -> bool:
        while len(self._data) < count and not self._has_ended:
            more = self._more()
            self._data += more
            self._has_ended = not more
        return len(self._data) >= count
