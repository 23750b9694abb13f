"""What a recorder says about a call, whichever way it says it."""

import threading
from dataclasses import dataclass
from pathlib import Path

from spotter.core.messages import Recording, Speaker

MAX_CHANNELS = 500


@dataclass(frozen=True, slots=True)
class CallInfo:
    system: str | None = None
    talkgroup: str | None = None
    label: str | None = None
    patches: tuple[str, ...] = ()
    started_at_s: float | None = None
    speakers: tuple[Speaker, ...] = ()
    emergency: bool = False

    @property
    def channel(self) -> str | None:
        """Labels are not unique ("Dispatch"), so the talkgroup stands beside them."""
        if self.talkgroup is None:
            return self.label
        if self.label:
            return f"{self.label} ({self.talkgroup})"
        return f"{self.system or 'talkgroup'} ({self.talkgroup})"

    def recording(self, source: str, channel: str, path: Path) -> Recording:
        return Recording(
            source, channel, path, self.started_at_s, self.speakers, self.emergency, self.talkgroup
        )


class ChannelNames:
    """One lasting name for each talkgroup of a source; past the limit, the source's own name."""

    def __init__(self, source: str) -> None:
        self._source = source
        self._names: dict[tuple[str | None, str], str] = {}
        self._lock = threading.Lock()

    def name_for(self, call: CallInfo) -> str:
        if call.channel is None:
            return self._source
        key = (call.system, call.talkgroup or call.channel)
        with self._lock:
            if key not in self._names and len(self._names) < MAX_CHANNELS:
                name = f"{self._source}/{call.channel}"
                taken = name in self._names.values()
                self._names[key] = f"{name} on {call.system or 'another system'}" if taken else name
            return self._names.get(key, self._source)
