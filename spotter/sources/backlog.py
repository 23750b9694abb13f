"""Calls on disk, from when a source finds them until they have been checked."""

import math
import threading
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from spotter.core.messages import Recording
from spotter.sources.base import SourceContext

FRESH_S = 60.0  # a call that has waited longer than this is old
OLD_AT_ONCE = 4  # few, so that a new call never queues behind hours of old ones
_FIRST_RETRY_S, _LAST_RETRY_S = 30.0, 3600.0


@dataclass(slots=True)
class _Call:
    recording: Recording
    fresh_until_s: float  # monotonic, like the next
    offer_from_s: float = -math.inf  # infinite while the sink has it
    retry_s: float = _FIRST_RETRY_S


class Backlog:
    """Offers new calls before old ones, and keeps one on which spotter failed, to try it again.

    Thread-safe, but only one thread may call `offer` and `withdraw`.
    """

    def __init__(self, context: SourceContext) -> None:
        self.changed = threading.Event()  # `offer` may have something to do
        self._sink, self._clock = context.sink, context.clock
        self._calls: dict[Path, _Call] = {}

    def add(self, recording: Recording, age_s: float = 0.0) -> None:
        fresh_for_s = math.inf if recording.emergency else FRESH_S - age_s
        self._calls[recording.path] = _Call(recording, self._clock.monotonic_s() + fresh_for_s)
        self.changed.set()

    def withdraw(self, path: Path) -> bool:
        """False if the sink has it."""
        if (call := self._calls.get(path)) and call.offer_from_s == math.inf:
            return False
        self._calls.pop(path, None)
        return True

    def offer(self) -> None:
        self.changed.clear()
        now_s, calls = self._clock.monotonic_s(), self._calls.copy().values()
        full: set[str] = set()  # a flood on one talkgroup must not hold up another
        for call in calls:
            if call.fresh_until_s >= now_s:
                self._offer(call, now_s, full)
        old = [call for call in calls if call.fresh_until_s < now_s]
        room = OLD_AT_ONCE - sum(call.offer_from_s == math.inf for call in old)
        for call in old:
            if room <= 0:
                break
            room -= self._offer(call, now_s, full)

    def _offer(self, call: _Call, now_s: float, full: set[str]) -> bool:
        if now_s < call.offer_from_s or call.recording.channel in full:
            return False
        call.offer_from_s = math.inf
        checked, unchecked = partial(self._checked, call), partial(self._keep, call)
        recording = replace(call.recording, on_checked=checked, on_unchecked=unchecked)
        if self._sink.recording(recording):
            return True
        call.offer_from_s = now_s
        full.add(call.recording.channel)
        return False

    def _checked(self, call: _Call, failure: str | None) -> None:
        if call.recording.on_checked:
            call.recording.on_checked(failure)
        if self._calls.get(call.recording.path) is call:  # the file may have been added anew
            del self._calls[call.recording.path]
        self.changed.set()

    def _keep(self, call: _Call) -> None:
        call.offer_from_s = self._clock.monotonic_s() + call.retry_s
        call.retry_s = min(2 * call.retry_s, _LAST_RETRY_S)
        self.changed.set()
