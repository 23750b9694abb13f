"""The live pipeline, from a sink to the incidents.

sources -> Streams, Recordings -> Channels -> Scheduler -> workers -> Channels -> IncidentManager
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import partial

from spotter.core.clock import Clock
from spotter.core.messages import AudioBlock, Faults, Recording
from spotter.incidents.manager import IncidentManager
from spotter.running.live.channels import Channels
from spotter.running.live.known_call import QueuedRecogniser, run_self_test
from spotter.running.live.recordings import Recordings
from spotter.running.live.streams import Streams
from spotter.running.pipeline import SiteRules
from spotter.supervision.probes import ChannelStatus
from spotter.workers.losses import Losses
from spotter.workers.scheduler import Scheduler

_POLL_S = 0.2
_STORE_WAIT_S = 3.0


@dataclass(frozen=True, slots=True)
class _Sink:
    audio: Callable[[AudioBlock], None]
    recording: Callable[[Recording], bool]


class LivePipeline:
    """Takes audio from `start()` on, and keeps it until the scheduler has workers."""

    def __init__(
        self,
        site_rules: SiteRules,
        manager: IncidentManager,
        faults: Faults,
        clock: Clock,
    ) -> None:
        self._clock = clock
        self.losses = Losses(faults, clock)
        self.scheduler = Scheduler(faults, clock, self.losses)
        self.channels = Channels(site_rules, self.scheduler, manager.take, clock)
        self._streams = Streams(self.channels, self.scheduler, self.losses, clock)
        self._recordings = Recordings(
            self.channels, self.scheduler, manager.wait_stored, faults, clock
        )
        self.sink = _Sink(self._streams.add, self._recordings.offer)
        # For a pipe, which loses nothing by being read later.
        self.blocking_sink = replace(self.sink, audio=partial(self._streams.add, can_wait=True))

    def start(self) -> None:
        self._streams.start()
        self._recordings.start()

    def tick(self) -> None:
        self.scheduler.tick()
        self.losses.tick()

    def finish(self, keep_waiting: Callable[[], bool], read_queued: Callable[[], bool]) -> None:
        """Ends the transmissions in hand and checks them, for as long as `keep_waiting()`.

        Recordings not yet read are checked too while `read_queued()`; the rest stay on disk.
        """
        self._streams.close()
        while not self._recordings.wait_idle(_POLL_S) and read_queued() and keep_waiting():
            pass
        self._recordings.close()
        while not self.scheduler.wait_idle(_POLL_S) and keep_waiting():
            pass
        self.scheduler.stop()
        self._recordings.confirm(_STORE_WAIT_S)
        self.losses.tick(closing=True)

    def statuses(self, sources: Collection[str]) -> list[ChannelStatus]:
        lags_s, lost_s = self.scheduler.lags_s(), self.losses.totals_s()
        by_name = {
            status.channel: status
            for status in (*self._recordings.statuses(), *self._streams.statuses())
            if status.source in sources
        }
        return [
            replace(
                status,
                lag_s=lags_s.get(name, 0.0),
                unchecked_s=lost_s.get(name, 0.0),
                wordless_s=self.channels.wordless.total_s(name),
            )
            for name, status in by_name.items()
        ]

    def loops(self) -> dict[str, float]:
        now_s = self._clock.monotonic_s()
        return {
            "segmenting": now_s - self._streams.went_round_at_s,
            "reading": now_s - self._recordings.went_round_at_s,
            "deciding": self.scheduler.stuck_s(),
        }

    def self_test(self) -> str | None:
        return run_self_test(QueuedRecogniser(self.scheduler, self._clock))
