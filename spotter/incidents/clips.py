"""Pieces of audio, and putting them together for playback."""

import io
import wave
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Self

from spotter.core.messages import BYTES_PER_SECOND, SAMPLE_RATE_HZ, Finding, Segment, Transmission
from spotter.incidents.incident import BUTTON, ended_at_s
from spotter.incidents.joining import OPEN_MICROPHONE_S

MAX_CLIP_S = 300
_AROUND_CALL_S = 30.0  # of a transmission that a stuck microphone has made endless
_MEMORY_BYTES = 8 * 1024 * 1024


@dataclass(frozen=True, slots=True)
class AudioPiece:
    transmission_id: str
    channel: str
    start_s: float
    at_s: float
    pcm: bytes = field(repr=False)
    line_id: str | None = None  # of its transcript: each window on a long transmission has its own

    @classmethod
    def of(cls, segment: Segment, said: Transmission | None) -> Self:
        return cls(
            segment.transmission_id,
            segment.channel,
            segment.start_s,
            segment.started_at_s,
            segment.pcm,
            said.id if said else None,
        )

    @property
    def until_s(self) -> float:
        return self.at_s + len(self.pcm) / BYTES_PER_SECOND


@dataclass(frozen=True, slots=True)
class AudioQuery:
    """One transmission's pieces, or else a channel's, within a stretch of time."""

    transmission_id: str | None = None
    channel: str | None = None
    from_s: float = 0.0
    to_s: float = 1e12

    @classmethod
    def for_call(cls, call: Finding) -> Self:
        if call.codeword == BUTTON:
            return cls(None, call.channel, call.started_at_s, call.started_at_s + OPEN_MICROPHONE_S)
        from_s, to_s = call.started_at_s - _AROUND_CALL_S, ended_at_s(call) + _AROUND_CALL_S
        return cls(call.transmission_id, None, from_s, to_s)

    def covers(self, piece: AudioPiece) -> bool:
        if self.transmission_id is None:
            is_own = piece.channel == self.channel
        else:
            is_own = self.transmission_id in (piece.transmission_id, piece.line_id)
        return is_own and piece.until_s >= self.from_s and piece.at_s <= self.to_s


class RecentAudio:
    """The latest pieces, so that playback works while the store does not."""

    def __init__(self) -> None:
        self.pieces: deque[AudioPiece] = deque()
        self._size = 0

    def add(self, piece: AudioPiece) -> None:
        self.pieces.append(piece)
        self._size += len(piece.pcm)
        while self._size > _MEMORY_BYTES:
            self._size -= len(self.pieces.popleft().pcm)

    def forget_before(self, at_s: float) -> None:
        self.pieces = deque(piece for piece in self.pieces if piece.until_s >= at_s)
        self._size = sum(len(piece.pcm) for piece in self.pieces)


def wav_of(pieces: Iterable[AudioPiece]) -> bytes | None:
    """The pieces in order, with what overlapping windows repeat left out."""
    pcm = bytearray()
    covered: dict[str, int] = {}  # the sample that each transmission has been played up to
    for piece in sorted(pieces, key=lambda piece: (piece.at_s, -len(piece.pcm))):
        first = round(piece.start_s * SAMPLE_RATE_HZ)
        reached = max(first, covered.get(piece.transmission_id, first))
        pcm += piece.pcm[2 * (reached - first) :]
        covered[piece.transmission_id] = max(reached, first + len(piece.pcm) // 2)
    if not pcm:
        return None
    file = io.BytesIO()
    with wave.open(file, "wb") as writer:
        writer.setparams((1, 2, SAMPLE_RATE_HZ, 0, "NONE", ""))
        writer.writeframes(pcm[: MAX_CLIP_S * BYTES_PER_SECOND])
    return file.getvalue()
