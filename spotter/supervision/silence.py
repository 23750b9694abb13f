"""Judges the silence of each source and channel against its own usual traffic."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from pydantic import TypeAdapter

from spotter.core.atomic_file import replace_file
from spotter.core.clock import in_words
from spotter.settings.supervision import SourceLimits
from spotter.supervision.checks import Condition
from spotter.supervision.probes import ChannelStatus

FILE_NAME = "usual-traffic.json"
_LULLS_TO_FAULT, _LULLS_TO_LEARN = 3, 6  # multiples of the longest lull
_LEAST_LIMIT_S = 1800.0  # unless no_audio_s is set
_DAY_S = 86400.0
_NIGHT_S = 4 * 3600.0  # a channel that rests this long may rest at weekends too
_CEASELESS_S = 600.0  # a no_audio_s below this says that the traffic knows no night
_HALF_LIFE_S = 28 * _DAY_S  # of a lull
_JITTER_S = 0.25
_PAUSE_S, _STEADY_S, _SILENCE_S, _DEAD_S = 5.0, 20.0, 2.0, 30.0  # of a sender's packets
_WEEK_S = 8 * _DAY_S  # with a day to spare

# What a restart keeps of one source: the span and longest lull of each channel, and its own as "".
Usual = dict[str, tuple[float, float]]
_STORED = TypeAdapter(dict[str, Usual])


@dataclass(slots=True)
class _Rhythm:
    heard_s: float  # monotonic
    span_s: float = 0.0  # from the first time heard to the last
    longest_lull_s: float = 0.5
    excused_s: float = 0.0  # of this lull, while the whole source was silent

    def hear(self, at_s: float, limit_s: float) -> None:
        """An outage teaches no more than the limit that it passed."""
        if at_s - self.heard_s > _JITTER_S:
            lull_s = min(at_s - self.heard_s - self.excused_s, limit_s)
            self.longest_lull_s = max(lull_s, self.longest_lull_s * 0.5 ** (lull_s / _HALF_LIFE_S))
            self.heard_s, self.span_s, self.excused_s = at_s, self.span_s + lull_s, 0.0

    def limit_s(self, limits: SourceLimits, is_source: bool) -> float:
        """A channel has none until it has been in regular use, day and night."""
        is_set = "no_audio_s" in limits.model_fields_set
        if is_set and is_source:
            return limits.no_audio_s
        cycle_s = _DAY_S if limits.no_audio_s >= _CEASELESS_S else 0.0
        cycle_s = _WEEK_S if self.longest_lull_s > _NIGHT_S else cycle_s
        if self.span_s >= max(_LULLS_TO_LEARN * self.longest_lull_s, cycle_s):
            least_s = limits.no_audio_s if is_set else _LEAST_LIMIT_S
        else:
            least_s = limits.no_audio_s if is_source else math.inf
        return max(least_s, _LULLS_TO_FAULT * self.longest_lull_s)


class SilenceCheck:
    """Of one source. Times are monotonic."""

    def __init__(self, name: str, now_s: float, usual: Usual | None = None) -> None:
        self._name = name
        self._channels = {n: _Rhythm(now_s, *each) for n, each in (usual or {}).items()}
        self._source = self._channels.pop("", _Rhythm(now_s))
        self._packets, self._packet_at_s, self._run_from_s = 0, now_s, now_s
        self._longest_pause_s = 0.0
        self._sends_silence = self._is_steady = False

    def usual(self) -> Usual:
        rhythms = self._channels | {"": self._source}
        return {name: (each.span_s, each.longest_lull_s) for name, each in rhythms.items()}

    def retire(self, channel: str) -> None:
        """It is judged again only once it is back in regular use."""
        if rhythm := self._channels.get(channel):
            rhythm.span_s = 0.0

    def run(
        self, limits: SourceLimits, channels: Sequence[ChannelStatus], packets: int, now_s: float
    ) -> Iterator[Condition]:
        self._learn(limits, channels, now_s)
        if packets != self._packets and any(each.level_dbfs is not None for each in channels):
            self._count_packets(packets, now_s)
        if not limits.no_audio_s:
            return
        if self._is_steady and (quiet_s := now_s - self._packet_at_s) >= _DEAD_S:
            advice = "It usually sends without a break, so check that program and the network."
            yield _no_audio(self._name, quiet_s, advice)
        elif (quiet_s := now_s - self._source.heard_s) >= self._source.limit_s(limits, True):
            advice = (
                "Ask for a radio check; if it does not show here, check the receiver, its volume "
                "and its cable. If it is often this quiet, raise supervision.no_audio_s."
            )
            yield _no_audio(self._name, quiet_s, advice)
        for name, rhythm in self._channels.items():
            # A channel is silent only while the rest of its source is not.
            lull_s = self._source.heard_s - rhythm.heard_s - rhythm.excused_s
            if lull_s >= rhythm.limit_s(limits, False):
                advice = (
                    f"Its longest lull until now was {in_words(rhythm.longest_lull_s)}. Ask for a "
                    "radio check, and check the recorder. If it is out of use, accept this."
                )
                silence = _no_audio(name, now_s - rhythm.heard_s, advice)
                yield replace(silence, can_be_accepted=True)

    def _learn(self, limits: SourceLimits, channels: Sequence[ChannelStatus], now_s: float) -> None:
        heard_s = {c.channel: now_s - c.quiet_s for c in channels if c.quiet_s is not None}
        known = {  # one that is long gone is forgotten, unless it is a trouble
            name: each
            for name, each in self._channels.items()
            if now_s - each.heard_s < _WEEK_S or each.limit_s(limits, False) < math.inf
        }
        self._channels = known | {n: _Rhythm(at_s) for n, at_s in heard_s.items() if n not in known}
        latest_s = max(heard_s.values(), default=-math.inf)
        lull_s, limit_s = latest_s - self._source.heard_s, self._source.limit_s(limits, True)
        self._source.hear(latest_s, limit_s)
        for name, rhythm in self._channels.items():
            if lull_s >= limit_s and rhythm.heard_s < latest_s:
                rhythm.excused_s += lull_s
            rhythm.hear(heard_s.get(name, -math.inf), rhythm.limit_s(limits, False))

    def _count_packets(self, packets: int, now_s: float) -> None:
        """A steady sender sends silence too, and for far longer than it has ever paused."""
        pause_s = now_s - self._packet_at_s
        if not self._packets or (pause_s >= _PAUSE_S and not self._is_steady):
            self._longest_pause_s = max(self._longest_pause_s, pause_s * bool(self._packets))
            self._run_from_s, self._sends_silence = now_s, False
        self._packets, self._packet_at_s = packets, now_s
        self._sends_silence |= now_s - max(self._source.heard_s, self._run_from_s) >= _SILENCE_S
        needed_s = max(_STEADY_S, _LULLS_TO_LEARN * self._longest_pause_s)
        self._is_steady = self._sends_silence and now_s - self._run_from_s >= needed_s


def load_usual(data_dir: Path) -> dict[str, Usual]:
    """By source. What cannot be read is learnt again."""
    with suppress(OSError, ValueError):
        return _STORED.validate_json((data_dir / FILE_NAME).read_bytes())
    return {}


def save_usual(data_dir: Path, usual: dict[str, Usual]) -> None:
    with suppress(OSError, ValueError):  # the stores report a failing disk
        replace_file(data_dir / FILE_NAME, _STORED.dump_json(usual))


def _no_audio(name: str, quiet_s: float, advice: str) -> Condition:
    message = f"Nothing has been heard on {name} for {in_words(quiet_s)}. {advice}"
    return Condition(name, "no-audio", message, quiet_s)
