"""Takes datagrams from the senders that are allowed, and gives each talkgroup its channel."""

import ipaddress
from dataclasses import replace

from cachetools import LRUCache

from spotter.core.clock import Clock
from spotter.core.errors import InputError
from spotter.core.messages import AudioBlock
from spotter.settings.sources import SourceSettings
from spotter.sources.base import LATE_S, Source, SourceContext
from spotter.sources.formats.raw import report_problems
from spotter.sources.refusals import FORGET_AFTER_S, Refusals
from spotter.sources.talkgroups import Talkgroups
from spotter.sources.udp import rtp, sockets
from spotter.sources.udp.channel import MAX_TALKERS, UdpChannel
from spotter.sources.udp.datagrams import Packet, WrongFormatError, parse_datagram, raw_format_of
from spotter.sources.udp.patches import Patches
from spotter.sources.udp.payloads import Rtp

MAX_OPEN_CHANNELS = 128
_TICK_S = 0.05
_IDLE_S = 120.0
_CROWDED_FOR_S = 10.0
_KEPT_CHANNELS = 500  # when idle, with what they have learnt
# This many strays over this long, with no audio between them, is a mistake in the set-up.
_STRAY_RUN, _STRAY_RUN_S = 20, 5.0
_BAD_LOSS, _FAIR_LOSS = 0.15, 0.05

_Network = ipaddress.IPv4Network | ipaddress.IPv6Network


class _ArrivalClock:
    """The time when the datagram in hand arrived, so that a queue of them keeps its pace."""

    def __init__(self, clock: Clock) -> None:
        self.waited_s = 0.0
        self.present = clock
        self._latest_s = clock.monotonic_s()

    def move_on(self, waited_s: float) -> None:
        """One that seems to have come before the last shows only that the clock was set."""
        now_s = self.present.monotonic_s()
        self.waited_s = waited_s if now_s - waited_s > self._latest_s - LATE_S else 0.0
        self._latest_s = now_s - self.waited_s

    def now_s(self) -> float:
        return self.present.now_s() - self.waited_s

    def monotonic_s(self) -> float:
        return self.present.monotonic_s() - self.waited_s


class UdpSource(Source):
    FAULT = "port"
    COUNTERS = ("accepted", "stray", "refused", "filtered", "duplicate", "lost")

    def __init__(self, settings: SourceSettings, context: SourceContext) -> None:
        super().__init__(settings.name, context)
        self._settings = settings
        self._senders = _networks(settings)
        self._clock = self._arrival = _ArrivalClock(context.clock)
        self._talkgroups = Talkgroups(settings, context)
        self._channels = LRUCache[str, UdpChannel](_KEPT_CHANNELS)
        self._open: dict[str, UdpChannel] = {}
        self._patches = Patches(settings)
        self._rtp = rtp.Reorderer(settings)
        self._unannounced_rtp = rtp.Detector()
        self._ticked_at_s = 0.0
        self._strays = Refusals(context.clock, _STRAY_RUN, _STRAY_RUN_S)
        self._wrong_codec_from: str | None = None
        self._unlisted = Refusals(context.clock, _STRAY_RUN)

    @staticmethod
    def check(settings: SourceSettings) -> str:
        with sockets.bind(settings) as listener:
            listener.settimeout(1.0)
            try:
                data, sender, _ = sockets.receive(listener)
            except TimeoutError:
                return f"{settings.shown} is free; nothing is being sent to it just now"
        if not _is_listed(sender, _networks(settings)):
            raise InputError(
                f"{settings.shown}: {sender} sends to it, but is not in senders. "
                "If that is your recorder, add its address to senders."
            )
        try:
            is_rtp = settings.format == "rtp"
            found = rtp.parse_rtp(data) if is_rtp else parse_datagram(data, settings)
            if isinstance(found, Rtp):
                rtp.Reorderer(settings).add(found, sender, 0.0)
        except WrongFormatError as error:
            raise InputError(f"{settings.shown}: {sender} {error}") from None
        if found is None:
            raise InputError(
                f'{settings.shown}: what {sender} sends is not in format "{settings.format}". '
                "Set format to match the sender."
            )
        return f"{settings.shown} is receiving {settings.format} from {sender}"

    def _run(self) -> None:
        with sockets.bind(self._settings) as listener:
            listener.settimeout(_TICK_S)
            self._working()
            while not self._stopping.is_set():
                try:
                    self.receive(*sockets.receive(listener))
                except (TimeoutError, ConnectionResetError):
                    self._arrival.move_on(0.0)
                self.tick()

    def receive(self, data: bytes, sender: str, waited_s: float = 0.0) -> None:
        self._arrival.move_on(waited_s)
        if not _is_listed(sender, self._senders):
            # All senders share one run: a recorder that has moved is never accepted again.
            self._unlisted.refused(
                self.name,
                f"Audio from {sender} is not being checked, and none comes from a listed sender. "
                "If that is your recorder, add its address to senders.",
            )
            self._status.count("refused", f"a datagram from {sender}, which is not in senders")
            return
        try:
            outcome = self._read(data, sender)
        except WrongFormatError as error:
            self._wrong_codec_from = sender
            self._status.report("wrong-codec", f"{sender} {error}", FORGET_AFTER_S)
            self._status.count("stray")
            return
        if outcome == "stray":
            self._stray(sender)
            return
        if self._strays.accepted(self.name):
            self._status.clear("wrong-datagrams")
        self._unlisted.accepted(self.name)
        self._status.count(outcome)

    def tick(self) -> None:
        """Hands on what has waited long enough, and keeps the troubles up to date."""
        now_s = self._arrival.present.monotonic_s()
        if 0 < now_s - self._ticked_at_s < _TICK_S:
            return
        self._ticked_at_s = now_s
        self._take_rtp()
        for channel in self._open.values():
            self._hand_on(channel, channel.due())
        for channel in self._channels.values():
            channel.forget_problems(now_s - FORGET_AFTER_S)
        senders = [each for channel in self._channels.values() for each in channel.senders]
        report_problems(self._status, senders)
        if self._rtp.lost_share > _BAD_LOSS:
            message = (
                f"{self._rtp.lost_share:.0%} of the packets to {self._settings.shown} are being "
                "lost, so words may be missed. Check the network between here and the gateway."
            )
            self._status.report("packet-loss", message)
        elif self._rtp.lost_share < _FAIR_LOSS:
            self._status.clear("packet-loss")
        self._status.report_or_clear("unlisted-sender", self._unlisted.trouble())
        self._status.report_or_clear("wrong-datagrams", self._strays.trouble())
        self._status.clear_expired()

    def _read(self, data: bytes, sender: str) -> str:
        """Returns the counter that the datagram belongs under."""
        kind = self._settings.format
        found = rtp.parse_rtp(data)
        if found and (kind == "rtp" or self._unannounced_rtp.is_rtp(found)):
            is_new = self._rtp.add(found, sender, self._clock.monotonic_s())
            self._take_rtp()
            return "accepted" if is_new else "duplicate"
        if kind == "rtp" or not (packet := parse_datagram(data, self._settings)):
            return "stray"
        if not self._talkgroups.admits(packet.call):
            return "filtered"
        if not (first_copy := self._patches.once(packet)):
            return "duplicate"
        is_taken = self._take(replace(first_copy, sender=sender))
        return "accepted" if is_taken else "refused"

    def _stray(self, sender: str) -> None:
        cause = f'{sender} sends datagrams that are not in format "{self._settings.format}".'
        self._status.count("stray", cause)
        advice = "Set format to match the sender; simplestream needs sendJSON: true."
        self._strays.refused(self.name, f"{cause} {advice}")

    def _take_rtp(self) -> None:
        for packet in self._rtp.due(self._clock.monotonic_s()):
            self._take(packet)
        self._status.counts["lost"] = self._rtp.lost_count

    def _take(self, packet: Packet) -> bool:
        if (channel := self._channel_for(packet)) is None:
            self._report_crowded(
                f"Too many talkgroups, so {packet.call.channel} is not being checked. "
                "List the ones that matter in talkgroups."
            )
            return False
        if packet.pcm and packet.sender == self._wrong_codec_from:
            self._status.clear("wrong-codec")
        self._hand_on(channel, channel.feed(packet))
        if channel.is_crowded:
            channel.is_crowded = False
            self._report_crowded(
                f"More than {MAX_TALKERS} senders talk at once on {channel.name}, so some are not "
                "being checked. Give each radio channel a port or group of its own."
            )
        return True

    def _report_crowded(self, message: str) -> None:
        self._status.report("too-many-channels", message, _CROWDED_FOR_S)

    def _hand_on(self, channel: UdpChannel, blocks: list[AudioBlock]) -> None:
        at_s = self._arrival.now_s() if self._arrival.waited_s > LATE_S else None
        for block in blocks:
            named = replace(block, system=channel.system, other_channels=channel.other_channels)
            self._sink.audio(replace(named, arrived_at_s=at_s) if at_s else named)

    def _channel_for(self, packet: Packet) -> UdpChannel | None:
        name, others = self._talkgroups.names_of(packet.call)
        if name not in self._open:
            idle_from_s = self._clock.monotonic_s() - _IDLE_S
            for idle in [each for each in self._open.values() if each.heard_at_s <= idle_from_s]:
                for sender in self._open.pop(idle.name).senders:
                    sender.forget_audio()
            if len(self._open) >= MAX_OPEN_CHANNELS:
                return None
            raw_format = raw_format_of(self._settings, self._settings.format)
            new = UdpChannel(self.name, name, raw_format, self._clock)
            self._open[name] = self._channels.setdefault(name, new)
        channel = self._open[name]
        if packet.pcm:
            channel.system, channel.other_channels = packet.call.system, others
        return channel


def _networks(settings: SourceSettings) -> list[_Network]:
    return [ipaddress.ip_network(each) for each in settings.senders]


def _is_listed(sender: str, networks: list[_Network]) -> bool:
    if not networks:
        return True  # the socket is bound to loopback
    address = ipaddress.ip_address(sender.removeprefix("::ffff:").partition("%")[0])
    return any(address in network for network in networks)
