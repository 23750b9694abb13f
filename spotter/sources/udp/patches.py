"""trunk-recorder sends a patched call once for each talkgroup in the patch, lowest first."""

from dataclasses import dataclass, field, replace

from cachetools import LRUCache

from spotter.settings.sources import ChannelRules
from spotter.sources.udp.datagrams import Packet

_MAX_PATCHES = 500


@dataclass(slots=True)
class _Patch:
    talkgroup: str | None  # the one that the call is on
    pcm: bytes = b""
    sent_for: set[str | None] = field(default_factory=set)


class Patches:
    def __init__(self, rules: ChannelRules) -> None:
        self._rules = rules
        self._patches = LRUCache[tuple[str | None, tuple[str, ...]], _Patch](_MAX_PATCHES)

    def once(self, packet: Packet) -> Packet | None:
        """The packet under its call's own talkgroup, which only `call_start` names, or no copy."""
        call = packet.call
        if len(call.patches) < 2:
            return packet
        wanted = next(filter(self._rules.wants, (call.talkgroup, *call.patches)), call.talkgroup)
        patch = self._patches.setdefault((call.system, call.patches), _Patch(wanted))
        if packet.event == "start":
            patch.talkgroup = call.talkgroup
        if not packet.pcm:
            return packet
        if packet.pcm != patch.pcm or call.talkgroup in patch.sent_for:
            patch.pcm, patch.sent_for = packet.pcm, {call.talkgroup}
            return replace(packet, call=replace(call, talkgroup=patch.talkgroup))
        patch.sent_for.add(call.talkgroup)
        return None
