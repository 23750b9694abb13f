"""RTP (RFC 3550 and 3551), as radio-over-IP gateways and dispatch consoles send it."""

import struct
from dataclasses import dataclass, field, replace

from cachetools import FIFOCache, LRUCache

from spotter.settings.sources import SourceSettings
from spotter.sources.udp.datagrams import Packet, raw_format_of
from spotter.sources.udp.payloads import Payloads, Rtp

MAX_SENDERS = 64
REORDER_S = 0.2  # how long a missing packet is waited for

_REPORTS = range(72, 80)  # RTCP on the same port
_MAX_JUMP = 100  # in sequence numbers; any further, and the sender has started again
_MAX_LATE_TICKS = 48000
_MAX_TICKS_PER_BYTE = 4  # in G.726 at 16 kbit/s
_MAX_FILLED_BYTES = 16000
_FORGET_S = 1.0
_LOSS_MEMORY = 0.004  # about the last five seconds, at 20 ms a packet


def parse_rtp(data: bytes) -> Rtp | None:
    if len(data) < 8 or data[0] >> 6 != 2:
        return None
    if data[1] & 127 in _REPORTS:
        return Rtp(data[1] & 127, 0, 0, 0, b"")
    start = 12 + 4 * (data[0] & 15)
    if data[0] & 16:
        start += 4 + 4 * int.from_bytes(data[start + 2 : start + 4])
    end = len(data) - (data[-1] if data[0] & 32 else 0)
    if start > end:
        return None
    sequence, timestamp, ssrc = struct.unpack_from(">HII", data, 2)
    return Rtp(data[1] & 127, sequence, timestamp, ssrc, data[start:end])


def _ahead(number: int, of: int, bits: int) -> int:
    """For counters that wrap round; negative if it is behind."""
    return (number - of + (1 << bits - 1)) % (1 << bits) - (1 << bits - 1)


def _follows(rtp: Rtp, before: Rtp) -> bool:
    is_next = _ahead(rtp.sequence, before.sequence, 16) == 1
    ticks = _ahead(rtp.timestamp, before.timestamp, 32)
    return is_next and 0 < ticks <= _MAX_TICKS_PER_BYTE * len(before.payload)


class Detector:
    """Knows RTP that was sent to a port for plain samples, from each sender's second packet."""

    def __init__(self) -> None:
        self._latest = LRUCache[int, Rtp | None](MAX_SENDERS)  # None once proven

    def is_rtp(self, rtp: Rtp) -> bool:
        before = self._latest.get(rtp.ssrc, rtp)
        is_proven = before is None or _follows(rtp, before)
        self._latest[rtp.ssrc] = None if is_proven else rtp
        return is_proven


@dataclass(slots=True)
class _Sender:
    address: str
    payloads: Payloads
    newest: Rtp
    next_sequence: int
    heard_at_s: float
    early: dict[int, tuple[Rtp, float]] = field(default_factory=dict)  # with when it came
    timestamps: FIFOCache[int, int] = field(default_factory=lambda: FIFOCache(2 * _MAX_JUMP))

    def is_stale(self, rtp: Rtp, now_s: float) -> bool:
        """Whether a packet with an old number is a repeat or late, and not a new start."""
        return (
            now_s - self.heard_at_s <= REORDER_S
            and self.timestamps.get(rtp.sequence, rtp.timestamp) == rtp.timestamp
            and -_MAX_LATE_TICKS < _ahead(rtp.timestamp, self.newest.timestamp, 32) <= 0
        )


class Reorderer:
    """Puts each sender's packets in order, once each, with the place of those lost marked."""

    def __init__(self, settings: SourceSettings) -> None:
        self.lost_count = 0
        self.lost_share = 0.0
        self._settings = settings
        self._senders = LRUCache[tuple[str, int], _Sender](MAX_SENDERS)
        self._holding: dict[int, _Sender] = {}  # those with early packets, by identity
        self._ready: list[Packet] = []

    def add(self, rtp: Rtp, address: str, now_s: float) -> bool:
        """False for one that has come before, or too late. Raises WrongFormatError."""
        if rtp.kind in _REPORTS:
            return True
        if (sender := self._senders.get((address, rtp.ssrc))) is None:
            payloads = Payloads(raw_format_of(self._settings, "rtp"), bool(self._settings.rate_hz))
            sender = _Sender(address, payloads, rtp, rtp.sequence, now_s)
            self._senders[address, rtp.ssrc] = sender
        ahead = _ahead(rtp.sequence, sender.next_sequence, 16)
        is_old = ahead < 0 or rtp.sequence in sender.early
        if is_old and sender.is_stale(rtp, now_s):
            return False
        if is_old or ahead > _MAX_JUMP or now_s - sender.heard_at_s > _FORGET_S:
            self._release(sender, now_s + _FORGET_S)
            sender.next_sequence, sender.newest = rtp.sequence, rtp
            sender.timestamps.clear()
        sender.payloads.study(rtp, now_s)
        if _ahead(rtp.timestamp, sender.newest.timestamp, 32) > 0:
            sender.newest = rtp
        sender.heard_at_s, sender.early[rtp.sequence] = now_s, (rtp, now_s)
        sender.timestamps[rtp.sequence] = rtp.timestamp
        self._holding[id(sender)] = sender
        return True

    def due(self, now_s: float) -> list[Packet]:
        for sender in self._holding.values():
            self._release(sender, now_s)
        self._holding = {key: each for key, each in self._holding.items() if each.early}
        ready, self._ready = self._ready, []
        return ready

    def _release(self, sender: _Sender, now_s: float) -> None:
        if not sender.payloads.is_known and now_s - sender.heard_at_s < REORDER_S:
            return
        while sender.early:
            missing = min((each - sender.next_sequence) % 2**16 for each in sender.early)
            if missing and now_s - min(at_s for _, at_s in sender.early.values()) < REORDER_S:
                return
            rtp, _ = sender.early.pop((sender.next_sequence + missing) % 2**16)
            sender.next_sequence = (sender.next_sequence + missing + 1) % 2**16
            self.lost_count += missing
            kept_share = (1 - self.lost_share) * (1 - _LOSS_MEMORY) ** missing
            self.lost_share = (1 - kept_share) * (1 - _LOSS_MEMORY)
            packet = sender.payloads.packet(rtp)
            if size := len(packet.pcm):
                lost_bytes = size * min(missing, _MAX_FILLED_BYTES // size)
                self._ready.append(
                    replace(packet, sender=sender.address, voice=rtp.ssrc, lost_bytes=lost_bytes)
                )
