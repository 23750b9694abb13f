"""Uses the cluster while it answers in time, and this machine while it does not."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import cycle, islice

from spotter.core.clock import Clock
from spotter.core.hearing import Hearing, Recogniser, Request
from spotter.core.messages import Faults
from spotter.workers.remote import ClusterError, RemoteRecogniser
from spotter.workers.worker import Worker

SOURCE = "cluster"
HEARTBEAT_S = 5.0  # so that a loss is usually found before a call has to pay for it
FIRST_REST_S = 2.0
LONGEST_REST_S = 60.0
STEADY_S = 120.0  # a failure sooner than this after coming back doubles the rest
_TICK_S = 0.5


class ClusterMonitor:
    """Whether the cluster is in use. Thread-safe.

    Once it has failed, no real clip waits for it again until it has heard `trial` in time.
    """

    def __init__(
        self, remote: RemoteRecogniser, trial: Request, faults: Faults, clock: Clock
    ) -> None:
        self.is_up = True  # safe to assume, since a cluster that differs refuses every clip
        self._remote = remote
        self._trial = trial
        self._faults = faults
        self._clock = clock
        self._lock = threading.Lock()
        self._closed = threading.Event()
        self._causes: set[str] = set()
        self._rest_s = FIRST_REST_S
        self._back_at_s: float | None = None
        self._try_at_s = clock.monotonic_s()

    def start(self) -> None:
        threading.Thread(target=self._watch, name=SOURCE, daemon=True).start()

    def close(self) -> None:
        with self._lock:
            self._closed.set()
        self._remote.close()

    def hear(self, requests: Sequence[Request]) -> list[Hearing | None]:
        """None for each clip that the cluster did not hear."""
        if not self.is_up:
            return [None] * len(requests)
        hearings: list[Hearing | None] = []
        for request, outcome in zip(requests, self._remote.ask(requests), strict=True):
            if isinstance(outcome, ClusterError):
                # If the vocabulary is what it refuses, the trial must fail as well.
                self._trial = replace(request, pcm=self._trial.pcm)
                self._fail(outcome)
                hearings.append(None)
            else:
                hearings.append(outcome.hearing)
        return hearings

    def tick(self) -> None:
        """Can take as long as the deadline."""
        if self._clock.monotonic_s() < self._try_at_s:
            return
        was_up = self.is_up
        self._try_at_s = self._clock.monotonic_s() + (HEARTBEAT_S if was_up else FIRST_REST_S)
        try:
            if was_up:
                self._remote.check()
            else:
                self._remote.recognise([self._trial])
                self._come_back()
        except ClusterError as error:
            self._fail(error)

    def _watch(self) -> None:
        self.tick()
        while not self._closed.wait(_TICK_S):
            self.tick()

    def _fail(self, error: ClusterError) -> None:
        with self._lock:
            if self._closed.is_set():
                return
            if self.is_up:
                now_s = self._clock.monotonic_s()
                relapse = self._back_at_s is not None and now_s - self._back_at_s < STEADY_S
                self._rest_s = min(2 * self._rest_s, LONGEST_REST_S) if relapse else FIRST_REST_S
                self._try_at_s = now_s + self._rest_s
                self.is_up = False
            # One outage is one trouble, unless it turns into something that will not mend itself.
            cause = error.cause if error.cause in ("token", "mismatch") else "unavailable"
            self._causes.add(cause)
            self._faults.report(SOURCE, cause, f"{error} Meanwhile this machine is recognising.")

    def _come_back(self) -> None:
        with self._lock:
            self.is_up = True
            self._back_at_s = self._clock.monotonic_s()
            while self._causes:
                self._faults.clear(SOURCE, self._causes.pop())


@dataclass(frozen=True, slots=True)
class Failover:
    """A Recogniser. An empty batch goes to `local` if it is this one's to keep ready."""

    cluster: ClusterMonitor
    local: Recogniser
    keeps_local_ready: bool = False

    def recognise(self, requests: Sequence[Request]) -> list[Hearing]:
        if not requests:
            return self.local.recognise([]) if self.keeps_local_ready else []
        hearings = self.cluster.hear(requests)
        missed = [each for each, heard in zip(requests, hearings, strict=True) if heard is None]
        local = iter(self.local.recognise(missed) if missed else ())
        return [heard or next(local) for heard in hearings]


def through_cluster(cluster: ClusterMonitor, local: Sequence[Worker], count: int) -> list[Worker]:
    """At least `count` workers. The added ones load no model, and rest while it is down."""
    added = islice(cycle(local), len(local), count)
    return [
        *(
            replace(each, main=Failover(cluster, each.main, keeps_local_ready=True))
            for each in local
        ),
        *(
            Worker(Failover(cluster, each.main), None, each.batch_limit, lambda: cluster.is_up)
            for each in added
        ),
    ]
