"""The faults that no part can see in itself: bad audio, nobody to tell, the clock, the disk."""

import math
import shutil
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from spotter.core.clock import Clock, in_words
from spotter.core.events import Event
from spotter.settings.supervision import SourceLimits, SupervisionSettings
from spotter.supervision.probes import ChannelStatus

STALLED_AFTER_S = 8.0
NOBODY_AFTER_S = 60.0
UNTOLD_AFTER_S = 30.0
CLOCK_STEP_S = 5.0
CLOCK_TROUBLE_LASTS_S = 30.0


@dataclass(frozen=True, slots=True)
class Condition:
    """A fault that holds now. It is cleared as soon as a check no longer finds it."""

    source: str
    cause: str
    message: str
    began_ago_s: float = 0.0
    can_be_accepted: bool = False  # as meant, by a person


class AudioCheck:
    """Holds the sound of each channel to its source's limits."""

    def __init__(self) -> None:
        self._bad_since_s: dict[tuple[str, str], float] = {}

    def run(
        self, settings: SupervisionSettings, channels: Sequence[ChannelStatus], now_s: float
    ) -> Iterator[Condition]:
        before, self._bad_since_s = self._bad_since_s, {}
        for channel in channels:
            limits = settings.limits_for(channel.source)
            yield from _sound_without_speech(channel, limits)
            for bad in _bad_levels(channel, limits):
                key = (bad.source, bad.cause)
                self._bad_since_s[key] = before.get(key, now_s)
                if now_s - self._bad_since_s[key] >= limits.bad_level_s:
                    yield bad


def _sound_without_speech(channel: ChannelStatus, limits: SourceLimits) -> Iterator[Condition]:
    if 0 < limits.open_squelch_s <= channel.open_squelch_s:
        yield Condition(
            channel.channel,
            "open-squelch",
            f"{channel.channel} has carried an unbroken signal for "
            f"{in_words(channel.open_squelch_s)}. It is still being checked. Listen for a stuck "
            "microphone; if it is only hiss, tighten the receiver's squelch.",
        )
    if 0 < limits.no_speech_s <= channel.wordless_s:
        yield Condition(
            channel.channel,
            "no-speech",
            f"{channel.channel} has carried {in_words(channel.wordless_s)} of sound with hardly "
            "any speech that could be understood, so calls may be missed. Listen to it. Check that "
            "the channel is not encrypted or data, that the receiver's frequency and mode are "
            "right, and that rate_hz and format match the sender.",
        )


def _bad_levels(channel: ChannelStatus, limits: SourceLimits) -> Iterator[Condition]:
    if 0 < limits.clipping_share <= channel.clipping_share:
        yield Condition(
            channel.channel,
            "clipping",
            f"{channel.channel} is too loud: {channel.clipping_share:.0%} of the audio is "
            "clipped. Words may be misheard. Turn the receiver's volume or the input gain down.",
        )
    level_dbfs = channel.speech_level_dbfs
    if level_dbfs is not None and level_dbfs < limits.low_level_dbfs < 0:
        yield Condition(
            channel.channel,
            "low-level",
            f"{channel.channel} is too quiet: speech is at {level_dbfs:.0f} dBFS. Calls may be "
            "missed. Turn the receiver's volume or the input gain up, to about -20 dBFS.",
        )


class Attendance:
    """Whether an emergency has anyone to go to, and has reached them."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._desk_seen_s = self._anyone_seen_s = math.inf  # monotonic, like the next
        self._untold_since_s: dict[str, float] = {}

    def note(self, event: Event) -> None:
        if event["type"] not in ("alert", "update"):
            return
        is_live = event.get("state") == "open" and not (event.get("drill") or event.get("paused"))
        is_told = any(each["delivered"] for each in event.get("told", ()))
        if is_live and event["severity"] == "emergency" and not is_told:
            self._untold_since_s.setdefault(event["id"], self._clock.monotonic_s())
        else:
            self._untold_since_s.pop(event["id"], None)

    def conditions(self, desks_open: int, has_destination: bool) -> Iterator[Condition]:
        now_s = self._clock.monotonic_s()
        self._desk_seen_s = now_s if desks_open else min(self._desk_seen_s, now_s)
        is_anyone = desks_open or has_destination
        self._anyone_seen_s = now_s if is_anyone else min(self._anyone_seen_s, now_s)
        if now_s - self._anyone_seen_s >= NOBODY_AFTER_S:
            message = (
                "No console is open and no destination takes emergencies, so a call would reach "
                "nobody. Open the console, or add a [[notify]] table."
            )
            yield Condition("paging", "nobody", message)
        oldest_s = min(self._untold_since_s.copy().values(), default=now_s)
        if now_s - max(oldest_s, self._desk_seen_s) >= UNTOLD_AFTER_S:
            message = (
                "An emergency has reached nobody: no console is open, and no destination has "
                "taken it. Open the console, or call the dispatch centre, now."
            )
            yield Condition("paging", "untold", message)


def stalled_loops(idle_s_by_loop: Mapping[str, float]) -> list[Condition]:
    stalled = {name: idle_s for name, idle_s in idle_s_by_loop.items() if idle_s > STALLED_AFTER_S}
    if not stalled:
        return []
    longest_s = max(stalled.values())
    message = (
        f"Processing ({', '.join(sorted(stalled))}) has not moved for {in_words(longest_s)}. "
        "Listen to the radio yourself, and restart spotter if this does not clear."
    )
    return [Condition("pipeline", "stalled", message, longest_s)]


class ClockCheck:
    """Compares the wall clock with one that cannot be set."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._offset_s = clock.now_s() - clock.monotonic_s()
        self._last_step: tuple[float, float] | None = None  # when (monotonic), how far

    def step_s(self) -> float:
        """How far the clock was set since the last call; 0 for drift."""
        before_s = self._clock.monotonic_s()
        offset_s = self._clock.now_s() - before_s
        if self._clock.monotonic_s() - before_s > CLOCK_STEP_S / 2:
            return 0.0  # held up between the two readings
        step_s, self._offset_s = offset_s - self._offset_s, offset_s
        if abs(step_s) < CLOCK_STEP_S:
            return 0.0
        self._last_step = (before_s, step_s)
        return step_s

    def conditions(self) -> list[Condition]:
        if self._last_step is None:
            return []
        at_s, step_s = self._last_step
        if self._clock.monotonic_s() - at_s > CLOCK_TROUBLE_LASTS_S:
            return []
        how = in_words(abs(step_s))
        how = f"forward by {how}, or the computer slept" if step_s > 0 else f"back by {how}"
        message = (
            f"The computer's clock jumped {how}. Times shown before and after will not line up. "
            "Check the time and its synchronisation, and turn sleep off."
        )
        return [Condition("clock", "stepped", message)]


def free_disk_bytes(folder: Path) -> int | None:
    try:
        return shutil.disk_usage(folder).free
    except OSError:
        return None  # the stores report a folder that has gone


def low_disk(folder: Path, free_bytes: int | None, limit_mb: float) -> list[Condition]:
    if free_bytes is None or free_bytes >= limit_mb * 1e6:
        return []
    message = (
        f"Only {free_bytes / 1e6:.0f} MB is free on the disk that holds {folder}. Once it is "
        "full, alerts still sound but are not stored. Free some space, or keep audio for less time."
    )
    return [Condition("disk", "low-space", message)]
