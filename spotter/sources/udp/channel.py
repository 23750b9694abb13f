"""One talkgroup or group address. Senders who talk at once are each given a subchannel."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, replace

from spotter.core.clock import Clock
from spotter.core.messages import AudioBlock, Speaker
from spotter.sources.formats.raw import RawAudio, RawFormat
from spotter.sources.udp.datagrams import Packet

MAX_TALKERS = 16
TURN_S = 0.25  # a sender who has been silent for this long has finished
_KEPT_S = 2.0  # how long any subchannel but the first stays its talker's


@dataclass(slots=True)
class _Subchannel:
    name: str
    talker: Hashable = None
    silent_from_s: float = -math.inf
    audio: RawAudio | None = None

    def is_free(self, now_s: float) -> bool:
        return now_s - self.silent_from_s >= TURN_S


class UdpChannel:
    """A newcomer waits briefly: if the talker carries on, they overlap; if not, it is its turn."""

    def __init__(self, source: str, name: str, raw_format: RawFormat, clock: Clock) -> None:
        self.name = name
        self.heard_at_s = clock.monotonic_s()
        self.system: str | None = None  # of the latest call, like the next
        self.other_channels: tuple[str, ...] = ()
        self.is_crowded = False  # a talker has just been turned away
        self._source = source
        self._raw_format = raw_format  # for a packet that states none
        self._clock = clock
        self._subchannels = [_Subchannel(name)]
        self._newcomers: dict[Hashable, list[Packet]] = {}
        self._ends_at_s = math.inf

    @property
    def senders(self) -> list[RawAudio]:
        return [each.audio for each in self._subchannels if each.audio]

    def feed(self, packet: Packet) -> list[AudioBlock]:
        now_s = self.heard_at_s = self._clock.monotonic_s()
        if packet.event == "end":
            return self._end()
        if packet.event == "late end":  # by when the next call may have begun
            self._ends_at_s = max(each.silent_from_s for each in self._subchannels) + TURN_S
        if not packet.pcm:
            return self.due()
        self._ends_at_s = math.inf
        own = next((each for each in self._subchannels if self._is_on(each, packet, now_s)), None)
        if own is None:
            self._newcomers.setdefault(packet.talker, []).append(packet)
            return self.due()
        blocks = self._hear(own, [packet])
        return blocks + self._assign(first=1) if own is self._subchannels[0] else blocks

    def due(self) -> list[AudioBlock]:
        now_s = self._clock.monotonic_s()
        blocks = self._assign(first=0) if self._subchannels[0].is_free(now_s) else []
        return blocks + self._end() if now_s >= self._ends_at_s else blocks

    def forget_problems(self, before_s: float) -> None:
        """A sender that has been put right may never again overlap another, to show that it has."""
        for each in self._subchannels[1:]:
            if each.audio and each.silent_from_s < before_s:
                each.audio.problems.clear()

    def _is_on(self, subchannel: _Subchannel, packet: Packet, now_s: float) -> bool:
        is_kept = subchannel is self._subchannels[0] or now_s - subchannel.silent_from_s <= _KEPT_S
        return subchannel.talker == packet.talker and is_kept

    def _assign(self, first: int) -> list[AudioBlock]:
        """Gives each newcomer a free subchannel, from number `first` on."""
        blocks, now_s = [], self._clock.monotonic_s()
        newcomers, self._newcomers = self._newcomers, {}
        for talker, packets in newcomers.items():
            free = next((each for each in self._subchannels[first:] if each.is_free(now_s)), None)
            if free is None and len(self._subchannels) >= MAX_TALKERS:
                self.is_crowded = True
                continue
            if free is None:
                free = _Subchannel(f"{self.name}/{len(self._subchannels) + 1}")
                self._subchannels.append(free)
            free.talker = talker
            blocks += self._hear(free, packets)
        return blocks

    def _hear(self, subchannel: _Subchannel, packets: list[Packet]) -> list[AudioBlock]:
        blocks = []
        for packet in packets:
            earlier = subchannel.audio.given if subchannel.audio else None
            raw_format = packet.raw_format or earlier or self._raw_format
            if subchannel.audio is None or raw_format != earlier:
                subchannel.audio = RawAudio(self._source, subchannel.name, raw_format, self._clock)
            speaker = next(iter(packet.call.speakers), Speaker(0.0, None))
            blocks += [
                replace(block, radio_id=speaker.radio_id, alias=speaker.alias)
                for block in subchannel.audio.feed(packet.pcm, packet.lost_bytes)
            ]
            length_s = len(packet.pcm) / (raw_format.rate_hz * raw_format.sample_bytes)
            subchannel.silent_from_s = self._clock.monotonic_s() + min(length_s, TURN_S)
        return blocks

    def _end(self) -> list[AudioBlock]:
        self._ends_at_s = math.inf
        return [each.ending() for each in self.senders]
