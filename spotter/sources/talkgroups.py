"""Which of a recorder's calls are listened to, and on which channel."""

import threading
from collections.abc import Hashable
from pathlib import Path

from cachetools import LRUCache, TTLCache

from spotter.core.messages import PassedOver, Recording
from spotter.settings.sources import SourceSettings, UploadSettings
from spotter.sources.base import SourceContext
from spotter.sources.recorders.call import CallInfo

OPEN_MICROPHONE_S = 300.0  # as long as an incident ties a radio's words to its button
REPORT_EVERY_S = 3600.0
_REMEMBERED = 5000


class Talkgroups:
    """One for each source. Thread-safe."""

    def __init__(self, settings: SourceSettings | UploadSettings, context: SourceContext) -> None:
        self._settings, self._context = settings, context
        self._labels = LRUCache[Hashable, str | None](_REMEMBERED)
        self._owners = LRUCache[str, Hashable](_REMEMBERED)  # of each name that has been given
        timer = context.clock.monotonic_s
        self._pressed_by = TTLCache[Hashable, set[str]](_REMEMBERED, OPEN_MICROPHONE_S, timer)
        self._reported = TTLCache[Hashable, bool](_REMEMBERED, REPORT_EVERY_S, timer)
        self._lock = threading.RLock()

    def admits(self, call: CallInfo) -> bool:
        """A filter is no proof against an emergency button, nor against what that radio says."""
        if self._settings.wants(call.talkgroup, call.patches):
            return True
        radios = {each.radio_id for each in call.speakers if each.radio_id}
        with self._lock:
            pressed_by = self._pressed_by.get(call.key)
            if call.emergency:
                self._pressed_by[call.key] = radios | (pressed_by or set())
                return True
            if pressed_by is not None and (radios & pressed_by or not (radios and pressed_by)):
                return True
            channel, others = self.names_of(call)
            if any(name in self._context.admitted for name in (channel, *others)):
                return True
            if call.key in self._reported:
                return False
            self._reported[call.key] = True
        is_ignored = call.talkgroup in self._settings.ignore_talkgroups
        rule = "is listed in ignore_talkgroups" if is_ignored else "is not listed in talkgroups"
        reason = f"Talkgroup {call.talkgroup} {rule}, so its calls are not checked."
        self._context.sink.passed_over(
            PassedOver("filter", reason, self._settings.name, channel, self._context.clock.now_s())
        )
        return False

    def names_of(self, call: CallInfo) -> tuple[str, tuple[str, ...]]:
        """Its channel; and those patched to it, with the name that it had before it had a label."""
        if call.channel is None:
            return self._settings.name, ()
        with self._lock:
            channel, bare = self._name(call), f"{self._settings.name}/{call.channel_as(None)}"
            earlier = [bare] if bare != channel and self._owners.get(bare) == call.key else []
            return channel, (*earlier, *map(self._name, call.patched_calls))

    def recording(self, call: CallInfo, path: Path) -> Recording:
        return call.recording(self._settings.name, *self.names_of(call), path)

    def _name(self, call: CallInfo) -> str:
        """Only some of a recorder's messages give the label, so the latest one stands."""
        key = call.key
        label = self._labels[key] = call.label or self._labels.get(key)
        name = f"{self._settings.name}/{call.channel_as(label)}"
        if self._owners.setdefault(name, key) == key:
            return name
        return f"{name} on {call.frequency or call.system or 'another system'}"
