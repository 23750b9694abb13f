"""Plays channels at real-time pace through the live path, and times each decision."""

import contextlib
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from spotter.core.clock import SystemClock
from spotter.core.messages import SAMPLE_RATE_HZ, AudioBlock, Heard, Segment
from spotter.measure.bench.traffic import KnownCall, Planted, Track, bytes_in, speech_end_s
from spotter.running.channels import Channels
from spotter.running.live.live_pipeline import LivePipeline
from spotter.running.live.streams import Streams
from spotter.running.pipeline import Item, SiteRules, unstored_incidents
from spotter.settings.config import Config
from spotter.supervision.faults import FaultTracker
from spotter.workers.losses import Losses
from spotter.workers.worker import Worker

SOURCE = "bench"
BLOCK_S = 0.1
GRACE_S = 10.0  # traffic goes on this long, at most, for the last decisions to arrive
_SEGMENTED_WITHIN_S = 1.5  # of a transmission's end


@dataclass(frozen=True, slots=True)
class Setup:
    """One side's recognisers, and how they are driven."""

    config: Config
    workers: Sequence[Worker]
    looks_early: bool


@dataclass(frozen=True, slots=True)
class Trial:
    delays_s: list[float]  # for each transmission; for one still waiting, its wait so far
    undecided: int
    planted: list[
        tuple[KnownCall, float | None]
    ]  # each call that was played, and its time to alert
    dropped_s: float
    played_late_s: float  # the most that playing itself fell behind
    stopped_early: bool


class _FilteredChannels(Channels):
    """Submits only what `wanted` passes."""

    wanted: Callable[[Item], bool]

    def submit(self, item: Item, *arguments: Any, **options: Any) -> None:
        if self.wanted(item):
            super().submit(item, *arguments, **options)


class _Timings:
    """Times are seconds into the audio, which starts on every channel at `began_s`."""

    def __init__(self, counted_s: float, looks_early: bool) -> None:
        self.began_s = 0.0
        self._counted_s = counted_s
        self._looks_early = looks_early
        self._lock = threading.Lock()
        self._waiting: dict[str, float] = {}  # when each transmission ended
        self._delays_s: list[float] = []
        self._alerts: list[tuple[str, str, Segment, float]] = []

    def now_s(self) -> float:
        return time.monotonic() - self.began_s

    def on_item(self, item: Item) -> bool:
        if not isinstance(item, Segment):
            return True
        if item.stage == "final" and item.pcm and speech_end_s(item) <= self._counted_s:
            with self._lock:
                self._waiting[item.transmission_id] = speech_end_s(item)
        return self._looks_early or item.stage in ("cut", "final")

    def on_decided(self, heard: Heard) -> None:
        if (segment := heard.segment) is None:
            return
        with self._lock:
            if segment.stage == "final" and segment.transmission_id in self._waiting:
                self._delays_s.append(self.now_s() - self._waiting.pop(segment.transmission_id))
            self._alerts += [
                (finding.channel, finding.codeword, segment, self.now_s())
                for finding in heard.findings
                if finding.tier in ("alert", "notice")
            ]

    @property
    def undecided(self) -> int:
        return len(self._waiting)

    def delays_s(self) -> list[float]:
        with self._lock:
            return self._delays_s + [self.now_s() - end_s for end_s in self._waiting.values()]

    def time_to_alert_s(self, channel: str, planted: Planted) -> float | None:
        with self._lock:
            times_s = [
                at_s - planted.speech_end_s
                for *what, segment, at_s in self._alerts
                if what == [channel, planted.call.codeword]
                and segment.start_s < planted.speech_end_s
                and segment.end_s > planted.at_s + planted.call.segment.start_s
            ]
        return min(times_s, default=None)


def run_trial(
    setup: Setup, tracks: Sequence[Track], counted_s: float, within_s: float, hopeless_at: float
) -> Trial:
    """Counts what ends in the first `counted_s`. Gives up once `hopeless_at` decisions are late."""
    timings = _Timings(counted_s, setup.looks_early)
    played_late_s, stopped_early = 0.0, False
    with _live_path(setup, timings.on_item, timings.on_decided) as (streams, losses):
        timings.began_s = time.monotonic()
        for played_s in _play(_rounds(tracks), streams, timings.began_s):
            played_late_s = max(played_late_s, timings.now_s() - played_s)
            if (
                played_s >= counted_s + _SEGMENTED_WITHIN_S + played_late_s
                and not timings.undecided
            ):
                break
            if sum(delay_s > within_s for delay_s in timings.delays_s()) >= hopeless_at:
                stopped_early = True
                break
        due_by_s = timings.now_s() - within_s if stopped_early else counted_s
        planted = [
            (each.call, timings.time_to_alert_s(_channel(index), each))
            for index, track in enumerate(tracks)
            for each in track.planted
            if each.speech_end_s <= due_by_s
        ]
        dropped_s = sum(losses.totals_s.values())
        return Trial(
            timings.delays_s(), timings.undecided, planted, dropped_s, played_late_s, stopped_early
        )


def segmenting_core_share(config: Config, tracks: Sequence[Track]) -> float:
    """Processor time for each second of audio, with nothing sent to a model.

    The blocks are made beforehand, so that taking them in is counted and playing them is not.
    """
    rounds = list(_rounds(tracks))
    setup = Setup(config, (), looks_early=True)
    with _live_path(setup, lambda item: False, lambda heard: None) as (streams, _):
        used_before_s = time.process_time()
        played_s = max(_play(rounds, streams, time.monotonic()))
        streams.close()
        return (time.process_time() - used_before_s) / played_s


@contextlib.contextmanager
def _live_path(
    setup: Setup, wanted: Callable[[Item], bool], on_decided: Callable[[Heard], None]
) -> Iterator[tuple[Streams, Losses]]:
    clock = SystemClock()
    faults = FaultTracker(clock, lambda event: None)
    manager = unstored_incidents(setup.config, lambda event: None)
    pipeline = LivePipeline(SiteRules(setup.config), manager, faults, clock)
    channels = _FilteredChannels(
        pipeline.channels.site_rules, pipeline.scheduler, manager, lambda h, *_: on_decided(h)
    )
    pipeline.channels, channels.wanted = channels, wanted
    channels.site_rules.for_source(SOURCE)  # built now, not while a transmission waits
    manager.loop.start()
    pipeline.scheduler.prepare(setup.workers)
    pipeline.scheduler.start()
    pipeline.start()
    try:
        yield pipeline.streams, pipeline.losses
    finally:
        channels.wanted = lambda item: False
        pipeline.finish(keep_waiting=lambda: False, read_queued=lambda: False)
        manager.loop.stop()
        manager.close()


def _rounds(tracks: Sequence[Track]) -> Iterator[list[AudioBlock]]:
    """The next block of every channel."""
    size = bytes_in(BLOCK_S)
    for at in range(0, len(tracks[0].pcm) - size + 1, size):
        yield [
            AudioBlock(SOURCE, _channel(index), SAMPLE_RATE_HZ, track.pcm[at : at + size])
            for index, track in enumerate(tracks)
        ]


def _play(rounds: Iterable[list[AudioBlock]], streams: Streams, began_s: float) -> Iterator[float]:
    """Hands in each block when a sound card would have it. Yields the seconds played."""
    for count, blocks in enumerate(rounds, start=1):
        time.sleep(max(began_s + count * BLOCK_S - time.monotonic(), 0.0))
        for block in blocks:
            streams.add(block)
        yield count * BLOCK_S


def _channel(index: int) -> str:
    return f"channel {index + 1}"
