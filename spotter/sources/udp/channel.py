"""One talkgroup or group address. Senders who talk at once are each given a lane of it."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, replace

from spotter.core.clock import Clock
from spotter.core.messages import AudioBlock
from spotter.sources.formats.raw import RawAudio
from spotter.sources.udp.datagrams import Form, Packet

MAX_LANES = 16
TURN_S = 0.25  # a sender who has been silent for this long has finished
_KEEPS_LANE_S = 2.0


@dataclass(slots=True)
class _Lane:
    name: str
    talker: Hashable = None
    silent_from_s: float = -math.inf
    form: Form | None = None
    audio: RawAudio | None = None


class Channel:
    """A newcomer waits briefly: if the talker carries on, they overlap; if not, it is its turn."""

    def __init__(self, source: str, name: str, form: Form, clock: Clock) -> None:
        self.name = name
        self.heard_at_s = clock.monotonic_s()
        self.is_crowded = False  # a talker has just been turned away
        self._source = source
        self._form = form  # for a packet that states none
        self._clock = clock
        self._lanes = [_Lane(name)]
        self._newcomers: dict[Hashable, list[Packet]] = {}
        self._ends_at_s = math.inf

    @property
    def senders(self) -> list[RawAudio]:
        return [lane.audio for lane in self._lanes if lane.audio]

    def feed(self, packet: Packet) -> list[AudioBlock]:
        now_s = self.heard_at_s = self._clock.monotonic_s()
        if packet.event == "end":
            return self._end()
        if packet.event == "late end":  # by when the next call may have begun
            self._ends_at_s = max(lane.silent_from_s for lane in self._lanes) + TURN_S
        if not packet.pcm:
            return self.due()
        self._ends_at_s = math.inf
        lane = next((each for each in self._lanes if self._is_on(each, packet, now_s)), None)
        if lane is None:
            self._newcomers.setdefault(packet.talker, []).append(packet)
            return self.due()
        blocks = self._hear(lane, [packet])
        return blocks + self._seat(first_lane=1) if lane is self._lanes[0] else blocks

    def due(self) -> list[AudioBlock]:
        now_s = self._clock.monotonic_s()
        blocks = self._seat(first_lane=0) if self._is_free(self._lanes[0], now_s) else []
        return blocks + self._end() if now_s >= self._ends_at_s else blocks

    def _is_on(self, lane: _Lane, packet: Packet, now_s: float) -> bool:
        has_lapsed = lane is not self._lanes[0] and now_s - lane.silent_from_s > _KEEPS_LANE_S
        return lane.talker == packet.talker and not has_lapsed

    def _is_free(self, lane: _Lane, now_s: float) -> bool:
        return now_s - lane.silent_from_s >= TURN_S

    def _seat(self, first_lane: int) -> list[AudioBlock]:
        blocks, now_s = [], self._clock.monotonic_s()
        for talker in list(self._newcomers):
            packets = self._newcomers.pop(talker)
            if not any(self._is_free(each, now_s) for each in self._lanes[first_lane:]):
                if len(self._lanes) >= MAX_LANES:
                    self.is_crowded = True
                    continue
                self._lanes.append(_Lane(f"{self.name}/{len(self._lanes) + 1}"))
            lane = next(each for each in self._lanes[first_lane:] if self._is_free(each, now_s))
            lane.talker = talker
            blocks += self._hear(lane, packets)
        return blocks

    def _hear(self, lane: _Lane, packets: list[Packet]) -> list[AudioBlock]:
        blocks = []
        for packet in packets:
            form = packet.form or lane.form or self._form
            if lane.audio is None or form != lane.form:
                like = AudioBlock(self._source, lane.name, form.rate_hz, b"", form.sides)
                lane.form, lane.audio = form, RawAudio(like, self._clock, form.encoding, form.trust)
            blocks += [
                replace(block, radio_id=packet.radio_id, alias=packet.alias)
                for block in lane.audio.feed(packet.pcm, packet.lost_bytes)
            ]
            length_s = len(packet.pcm) / (form.rate_hz * form.sides * form.encoding.width)
            lane.silent_from_s = self._clock.monotonic_s() + min(length_s, TURN_S)
        return blocks

    def _end(self) -> list[AudioBlock]:
        self._ends_at_s = math.inf
        return [each.ending() for each in self.senders]
