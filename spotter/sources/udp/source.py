"""Live audio over UDP."""

import contextlib
import ipaddress
import socket
from dataclasses import dataclass

from spotter.clock import Clock
from spotter.errors import InputError
from spotter.messages import AudioBlock, Faults, Sink
from spotter.settings.sources import SourceSettings
from spotter.sources.base import PassingFault, ThreadedSource
from spotter.sources.calls import ChannelNames
from spotter.sources.refusals import Refusals
from spotter.sources.udp.datagrams import DEFAULT_RATES_HZ, Packet, parse_datagram

MAX_OPEN_CHANNELS = 128
RETRY_S = 2.0
_IDLE_S = 120.0
_RECEIVE_BUFFER_BYTES = 4 * 1024 * 1024
# This many strays over this long, with no audio between them, is a mistake in the set-up.
_STRAY_RUN, _STRAY_RUN_S = 20, 5.0


@dataclass(slots=True)
class _Channel:
    name: str
    rate_hz: int
    heard_at_s: float
    open_calls: int = 0


class UdpSource(ThreadedSource):
    def __init__(self, settings: SourceSettings, sink: Sink, faults: Faults, clock: Clock) -> None:
        counters = ("accepted", "stray", "refused", "filtered", "duplicate")
        super().__init__(settings.name, sink, faults, clock, counters)
        self._settings = settings
        self._rate_hz = settings.rate_hz or DEFAULT_RATES_HZ[settings.format]
        self._sides = 2 if settings.stereo and "simplestream" not in settings.format else 1
        self._senders = [ipaddress.ip_network(each) for each in settings.senders]
        self._names = ChannelNames(self.name)
        self._channels: dict[tuple[str | None, str | None], _Channel] = {}
        self._last_patched: Packet | None = None
        self._copies = 0
        self._strays_in_a_row = 0
        self._first_stray_s = self._last_stray_s = 0.0
        self._only_strays = PassingFault(faults, clock, self.name, "wrong-datagrams")
        self._crowded = PassingFault(faults, clock, self.name, "too-many-channels")
        self._unlisted = Refusals(faults, clock, self.name, "unlisted-sender", _STRAY_RUN)

    def _run(self) -> None:
        try:
            listener = _bind(self._settings)
        except InputError as error:
            self._failed("port", f"{error} It is tried again every few seconds.")
            self._stopping.wait(RETRY_S)
            return
        with listener:
            self._working("port")
            while not self._stopping.is_set():
                with contextlib.suppress(TimeoutError, ConnectionResetError):
                    data, sender = listener.recvfrom(65536)
                    self._receive(data, sender[0])
                self._only_strays.tick()
                self._crowded.tick()
                self._unlisted.tick()

    def _receive(self, data: bytes, sender: str) -> None:
        if not self._may_send(sender):
            # All senders share one run: a recorder that has moved is never accepted again.
            self._unlisted.refused(
                self.name,
                f"Audio from {sender} is not being checked, and none comes from a listed sender. "
                "If that is your recorder, add its address to senders.",
            )
            self._count("refused", f"a datagram from {sender}, which is not in senders")
        elif packet := parse_datagram(data, self._settings.format, self._sides):
            self._strays_in_a_row = 0
            self._only_strays.clear()
            self._unlisted.accepted(self.name)
            self._take(packet)
        else:
            self._stray(sender)

    def _may_send(self, sender: str) -> bool:
        if not self._senders:
            return True  # the socket is bound to loopback
        address = ipaddress.ip_address(sender.removeprefix("::ffff:").partition("%")[0])
        return any(address in network for network in self._senders)

    def _stray(self, sender: str) -> None:
        cause = f'{sender} sends datagrams that are not in format "{self._settings.format}".'
        self._count("stray", cause)
        now_s = self._clock.monotonic_s()
        if not self._strays_in_a_row or now_s - self._last_stray_s > _IDLE_S:
            self._strays_in_a_row, self._first_stray_s = 0, now_s
        self._strays_in_a_row, self._last_stray_s = self._strays_in_a_row + 1, now_s
        if self._strays_in_a_row >= _STRAY_RUN and now_s - self._first_stray_s >= _STRAY_RUN_S:
            self._only_strays.report(
                f"{cause} Set format to match the sender; simplestream needs sendJSON: true."
            )

    def _take(self, packet: Packet) -> None:
        if not self._settings.wants(packet.call.talkgroup, packet.call.patches):
            self._count("filtered")
            return
        if self._is_copy(packet):
            self._count("duplicate")
            return
        if (channel := self._channel_for(packet)) is None:
            self._count("refused")
            self._crowded.report(
                f"Too many talkgroups, so {packet.call.channel} is not being checked. "
                "List the ones that matter in talkgroups."
            )
            return
        self._count("accepted")
        # trunk-recorder ends a call late, by when the next may have begun on the same talkgroup.
        channel.open_calls = max(0, channel.open_calls + packet.starts_call - packet.ends_call)
        channel.rate_hz = packet.rate_hz or channel.rate_hz
        ends_call = packet.ends_call and channel.open_calls == 0
        if packet.pcm or ends_call:
            self._sink.audio(
                AudioBlock(
                    source=self.name,
                    channel=channel.name,
                    rate_hz=channel.rate_hz,
                    pcm=packet.pcm,
                    channel_count=self._sides if packet.rate_hz is None else 1,
                    radio_id=packet.radio_id,
                    alias=packet.alias,
                    ends_call=ends_call,
                )
            )

    def _is_copy(self, packet: Packet) -> bool:
        """trunk-recorder sends a patched call's audio once for each talkgroup in the patch."""
        if not packet.call.patches or not packet.pcm:
            return False
        last, self._last_patched = self._last_patched, packet
        same = last and (last.pcm, last.call.patches) == (packet.pcm, packet.call.patches)
        self._copies = self._copies + 1 if same else 0
        return self._copies % len(packet.call.patches) != 0

    def _channel_for(self, packet: Packet) -> _Channel | None:
        key, now_s = (packet.call.system, packet.call.talkgroup), self._clock.monotonic_s()
        if key not in self._channels:
            self._channels = {
                other: channel
                for other, channel in self._channels.items()
                if now_s - channel.heard_at_s < _IDLE_S
            }
            if len(self._channels) >= MAX_OPEN_CHANNELS:
                return None
            name = self._names.name_for(packet.call)
            # Once names have run out, talkgroups take turns on the source's own channel.
            if any(channel.name == name for channel in self._channels.values()):
                return None
            self._channels[key] = _Channel(name, self._rate_hz, now_s)
        self._channels[key].heard_at_s = now_s
        return self._channels[key]


def _bind(settings: SourceSettings) -> socket.socket:
    host, port = settings.udp_address
    listener = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, socket.SOCK_DGRAM)
    try:
        with contextlib.suppress(OSError):  # the system may allow less
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _RECEIVE_BUFFER_BYTES)
        listener.bind((host, port))
    except OSError as error:
        listener.close()
        raise InputError(
            f"Cannot listen on {settings.shown} ({error.strerror}). Stop the program that holds "
            "the port, or choose another port or an address of this computer."
        ) from None
    listener.settimeout(0.25)
    return listener


def check_udp(settings: SourceSettings) -> str:
    with _bind(settings) as listener:
        listener.settimeout(1.0)
        try:
            data, sender = listener.recvfrom(65536)
        except TimeoutError:
            return f"{settings.shown} is free; nothing is being sent to it just now"
    if parse_datagram(data, settings.format, 2 if settings.stereo else 1) is None:
        raise InputError(
            f'{settings.shown}: what {sender[0]} sends is not in format "{settings.format}". '
            "Set format to match the sender."
        )
    return f"{settings.shown} is receiving {settings.format} from {sender[0]}"
