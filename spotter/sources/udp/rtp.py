"""RTP (RFC 3550 and 3551), as radio-over-IP gateways and dispatch consoles send it."""

import math
import struct
from dataclasses import dataclass, field, replace

from spotter.sources.formats.encodings import A_LAW, MU_LAW, S16BE
from spotter.sources.formats.raw import RawFormat
from spotter.sources.udp.datagrams import Packet, WrongFormatError

MAX_SENDERS = 64
REORDER_S = 0.2  # how long a missing packet is waited for

_FIXED_FORMATS = {
    0: RawFormat(8000, 1, MU_LAW, "stated"),
    8: RawFormat(8000, 1, A_LAW, "stated"),
    10: RawFormat(44100, 2, S16BE, "stated"),
    11: RawFormat(44100, 1, S16BE, "stated"),
}
_CODEC_NAMES = {3: "GSM", 4: "G.723", 9: "G.722", 14: "MPEG audio", 18: "G.729"}
_COMFORT_NOISE = (13, 19)
_REPORTS = range(72, 80)  # RTCP on the same port
_FIRST_DYNAMIC = 96
_KEY_PRESS_BYTES = 4  # RFC 4733
_MAX_JUMP = 100  # in sequence numbers; any further, and the sender has started again
_MAX_FILLED_BYTES = 16000
_FORGET_S = 1.0
_LOSS_MEMORY = 0.004  # about the last five seconds, at 20 ms a packet


@dataclass(frozen=True, slots=True)
class Rtp:
    kind: int  # the payload type
    sequence: int
    timestamp: int
    ssrc: int
    payload: bytes = field(repr=False)


def parse_rtp(data: bytes) -> Rtp | None:
    if len(data) < 12 or data[0] >> 6 != 2:
        return None
    flags, kind, sequence, timestamp, ssrc = struct.unpack_from(">BBHII", data)
    if kind & 127 in _REPORTS:
        return Rtp(kind & 127, sequence, timestamp, ssrc, b"")
    start = 12 + 4 * (flags & 15)
    if flags & 16:
        start += 4 + 4 * int.from_bytes(data[start + 2 : start + 4])
    end = len(data) - (data[-1] if flags & 32 else 0)
    return Rtp(kind & 127, sequence, timestamp, ssrc, data[start:end]) if start <= end else None


class Detector:
    """Knows RTP that was sent to a port for plain samples, from each sender's second packet."""

    def __init__(self) -> None:
        self._latest: dict[int, Rtp | None] = {}  # None once proven

    def is_rtp(self, rtp: Rtp) -> bool:
        before = self._latest.pop(rtp.ssrc, rtp)
        is_proven = before is None or (
            (rtp.sequence - before.sequence) % 2**16 == 1
            and 0 < (rtp.timestamp - before.timestamp) % 2**32 <= len(before.payload)
        )
        self._latest[rtp.ssrc] = None if is_proven else rtp
        if len(self._latest) > MAX_SENDERS:
            del self._latest[next(iter(self._latest))]
        return is_proven


@dataclass(slots=True)
class _RtpSender:
    next_sequence: int
    heard_at_s: float
    early: dict[int, tuple[Packet, float]] = field(default_factory=dict)  # with when it came


class Reorderer:
    """Puts each sender's packets in order, once each, with the place of those lost marked."""

    def __init__(self, dynamic: RawFormat) -> None:
        self.lost_count = 0
        self.lost_share = 0.0
        self._dynamic = dynamic
        self._senders: dict[tuple[str, int], _RtpSender] = {}
        self._ready: list[Packet] = []

    def add(self, rtp: Rtp, address: str, now_s: float) -> bool:
        """False for one that has come before, or too late. Raises WrongFormatError."""
        if rtp.kind in _REPORTS:
            return True
        key = (address, rtp.ssrc)
        packet = replace(self._packet(rtp), sender=address, voice=rtp.ssrc)
        sender = self._senders.pop(key, None) or _RtpSender(rtp.sequence, now_s)
        self._senders[key] = sender
        if len(self._senders) > MAX_SENDERS:
            self._release(self._senders.pop(next(iter(self._senders))), math.inf)
        ahead = (rtp.sequence - sender.next_sequence + 2**15) % 2**16 - 2**15
        if abs(ahead) > _MAX_JUMP or now_s - sender.heard_at_s > _FORGET_S:
            self._release(sender, math.inf)
            sender.next_sequence = rtp.sequence
        elif ahead < 0 or rtp.sequence in sender.early:
            return False
        sender.heard_at_s, sender.early[rtp.sequence] = now_s, (packet, now_s)
        self._release(sender, now_s)
        return True

    def due(self, now_s: float) -> list[Packet]:
        for sender in self._senders.values():
            self._release(sender, now_s)
        ready, self._ready = self._ready, []
        return ready

    def _packet(self, rtp: Rtp) -> Packet:
        is_dynamic = rtp.kind >= _FIRST_DYNAMIC
        if len(rtp.payload) <= _KEY_PRESS_BYTES or rtp.kind in _COMFORT_NOISE:
            return Packet(b"")
        if not is_dynamic and rtp.kind not in _FIXED_FORMATS:
            codec = _CODEC_NAMES.get(rtp.kind, f"payload type {rtp.kind}")
            raise WrongFormatError(
                f"sends RTP as {codec}, which cannot be heard. Set it to G.711 or 16-bit linear."
            )
        return Packet(rtp.payload, self._dynamic if is_dynamic else _FIXED_FORMATS[rtp.kind])

    def _release(self, sender: _RtpSender, now_s: float) -> None:
        while sender.early:
            missing = min((each - sender.next_sequence) % 2**16 for each in sender.early)
            if missing and now_s - min(at_s for _, at_s in sender.early.values()) < REORDER_S:
                return
            packet, _ = sender.early.pop((sender.next_sequence + missing) % 2**16)
            sender.next_sequence = (sender.next_sequence + missing + 1) % 2**16
            self.lost_count += missing
            kept_share = (1 - self.lost_share) * (1 - _LOSS_MEMORY) ** missing
            self.lost_share = (1 - kept_share) * (1 - _LOSS_MEMORY)
            if size := len(packet.pcm):
                lost_bytes = size * min(missing, _MAX_FILLED_BYTES // size)
                self._ready.append(replace(packet, lost_bytes=lost_bytes))
