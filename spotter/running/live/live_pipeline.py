"""The live pipeline, from a sink to the incidents. Any thread may call it.

sources -> Streams, Recordings -> [the loop: Channels, Scheduler, IncidentManager] <-> workers
"""

import time
from collections.abc import Callable, Collection, Sequence
from concurrent.futures import Future, wait
from dataclasses import dataclass, replace
from functools import partial

from spotter.core.clock import Clock
from spotter.core.errors import InputError
from spotter.core.hearing import Hearing, Request
from spotter.core.messages import AudioBlock, Faults, Heard, PassedOver, Recording, Segment
from spotter.incidents.manager import IncidentManager
from spotter.running.channels import Channels, Origin
from spotter.running.live.recordings import Recordings
from spotter.running.live.streams import Stream, Streams
from spotter.running.live.wordless import Wordless
from spotter.running.pipeline import Item, SiteRules
from spotter.supervision.probes import ChannelStatus
from spotter.workers.backlog import Job
from spotter.workers.losses import Losses
from spotter.workers.scheduler import NO_CHANNEL, Scheduler

_POLL_S = 0.02
_PATIENCE_S = 120.0  # with a clip that is not radio traffic


@dataclass(frozen=True, slots=True)
class _Sink:
    audio: Callable[[AudioBlock], None]
    recording: Callable[[Recording], bool]
    passed_over: Callable[[PassedOver], None]


class LivePipeline:
    """Takes audio from `start()` on, and keeps it until the scheduler has workers."""

    def __init__(self, rules: SiteRules, manager: IncidentManager, faults: Faults, clock: Clock):
        self._loop, self._clock = manager.loop, clock
        self.losses = Losses(faults, clock)
        self.scheduler = Scheduler(self._loop, faults, clock)
        self.channels = Channels(rules, self.scheduler, manager, self._count_words)
        self.streams = Streams(self, clock)
        self._wordless = Wordless(clock)
        self._recordings = Recordings(self.channels, self._wordless, faults, clock)
        self._at_last_tick: tuple[list[ChannelStatus], dict[str, float]] = [], {}
        self.sink = _Sink(self.streams.add, self._offer, self._pass_over)
        # For a pipe, which loses nothing by being read later.
        self.blocking_sink = replace(self.sink, audio=partial(self.streams.add, can_wait=True))

    def start(self) -> None:
        self.streams.start()
        self._recordings.start()

    def tick(self) -> None:
        """On the loop. It leaves what `statuses` needs, since a probe must not wait for it."""
        self.scheduler.tick()
        self.losses.tick()
        self._at_last_tick = self._recordings.statuses(), self._wordless.totals_s()

    def finish(self, keep_waiting: Callable[[], bool], read_queued: Callable[[], bool]) -> None:
        """Ends the transmissions in hand and checks them, for as long as `keep_waiting()`.

        Recordings not yet read are checked too while `read_queued()`; the rest stay on disk.
        """
        self.streams.close()
        while not self._recordings.is_idle and read_queued() and keep_waiting():
            time.sleep(_POLL_S)
        self._recordings.is_open = False
        while not self.is_idle() and keep_waiting():
            time.sleep(_POLL_S)
        self._loop.ask(self.scheduler.stop)
        self._recordings.confirm_the_last()
        self._loop.ask(partial(self.losses.tick, closing=True))

    def is_idle(self) -> bool:
        return self._loop.ask(lambda: self.scheduler.is_idle)

    def statuses(self, sources: Collection[str]) -> list[ChannelStatus]:
        recorded, wordless_s = self._at_last_tick
        by_name = {each.channel: each for each in (*recorded, *self.streams.statuses())}
        return [
            replace(
                status,
                lag_s=self.scheduler.lags_s.get(name, 0.0),
                unchecked_s=self.losses.totals_s.get(name, 0.0),
                wordless_s=wordless_s.get(name, 0.0),
            )
            for name, status in by_name.items()
            if status.source in sources
        ]

    def loops(self) -> dict[str, float]:
        now_s = self._clock.monotonic_s()
        return {
            "segmenting": now_s - self.streams.went_round_at_s,
            "reading": now_s - self._recordings.went_round_at_s,
        }

    def recognise(self, requests: Sequence[Request]) -> list[Hearing]:
        """For the self-test, which waits its turn with real traffic so as to test the queue too."""
        return list(map(self._recognise, requests))

    # The streams' outlet

    def waiting_s(self, channel: str) -> float:
        return self.scheduler.waiting_s(channel)

    def take(self, stream: Stream, items: list[Item], due_s: float) -> None:
        if refused_s := stream.front_end.take_refused_s():
            self._loop.post(partial(self._wordless.add, stream.channel, refused_s))
        for item in items:
            origin = self._origin(stream.latest, stream.can_wait)
            self._loop.post(partial(self.channels.submit, item, origin, due_s))

    def lose(self, channel: str, started_at_s: float, duration_s: float, why: str) -> None:
        self._loop.post(partial(self.losses.note, channel, started_at_s, duration_s, why))

    def _origin(self, audio: AudioBlock | Recording, can_wait: bool) -> Origin:
        return Origin(audio.channel, audio.system, audio.other_channels, can_wait, self._lose_item)

    def _lose_item(self, item: Item, why: str) -> None:
        if not isinstance(item, Segment):
            self.lose(item.channel, item.started_at_s, 0.0, f"it held a radio's signal, and {why}")
        elif item.stage != "early":
            self.lose(item.channel, item.started_at_s, item.end_s - item.start_s, why)

    def _offer(self, recording: Recording) -> bool:
        return self._recordings.offer(recording, self._origin(recording, can_wait=True))

    def _pass_over(self, passed_over: PassedOver) -> None:
        self._loop.post(partial(self.channels.pass_over, passed_over))

    def _count_words(self, heard: Heard, hearing: Hearing | None, origin: Origin) -> None:
        said = heard.segment
        if said and said.stage != "early" and not (hearing and hearing.is_deferred):
            self._wordless.add(origin.queue, said.end_s - said.start_s, hearing)

    def _recognise(self, request: Request) -> Hearing:
        answer: Future[Hearing | None] = Future()
        clip = Segment(NO_CHANNEL, NO_CHANNEL, NO_CHANNEL, 0.0, 0.0, 0.0, request.pcm)
        job = Job(NO_CHANNEL, self._clock.monotonic_s(), answer.set_result, clip, lambda: request)
        job.on_lost = lambda why: answer.set_result(None)
        self._loop.post(partial(self.scheduler.submit, job))
        if wait([answer], _PATIENCE_S).done and (hearing := answer.result()):
            return hearing
        raise InputError("the recogniser gave no answer")
