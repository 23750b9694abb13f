"""Pieces of audio, and putting them together for playback."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from spotter.core.messages import BYTES_PER_SECOND, SAMPLE_RATE_HZ, Finding
from spotter.core.wav import wav_bytes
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
    agency: str | None = None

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
    def for_call(cls, call: Finding) -> "AudioQuery":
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


def latest(pieces: Iterable[AudioPiece]) -> tuple[AudioPiece, ...]:
    """As many as may be kept in memory, so that playback works while the store does not."""
    kept = list(pieces)
    size = sum(len(piece.pcm) for piece in kept)
    while size > _MEMORY_BYTES:
        size -= len(kept.pop(0).pcm)
    return tuple(kept)


def wav_of(pieces: Iterable[AudioPiece]) -> bytes | None:
    """The pieces in order, with what overlapping windows repeat left out."""
    pcm = bytearray()
    covered: dict[str, int] = {}  # the sample that each transmission has been played up to
    for piece in sorted(pieces, key=lambda piece: (piece.at_s, -len(piece.pcm))):
        first = round(piece.start_s * SAMPLE_RATE_HZ)
        reached = max(first, covered.get(piece.transmission_id, first))
        pcm += piece.pcm[2 * (reached - first) :]
        covered[piece.transmission_id] = max(reached, first + len(piece.pcm) // 2)
    return wav_bytes(bytes(pcm[: MAX_CLIP_S * BYTES_PER_SECOND])) if pcm else None
