"""The work that waits for the model: one bounded queue per channel, served fairly."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

from spotter.core.hearing import Hearing, Vocabulary
from spotter.core.messages import BYTES_PER_SECOND, Segment

MAX_CHANNEL_S = 300.0
MAX_TOTAL_S = 3600.0  # 115 MB
_LEAST_WEIGHT_S = 0.25  # so that the limits bound the number of jobs as well
_TURNS_REMEMBERED = 4096


@dataclass(eq=False, slots=True)
class Job:
    channel: str
    due_s: float  # monotonic; from then on, waiting counts as lag
    finish: Callable[[Hearing | None], None]  # called once; None if the model did not hear it
    segment: Segment | None = None  # None needs no model, and only keeps its place in the order
    vocabulary: Callable[[], Vocabulary] = lambda: Vocabulary(())
    held_back: bool = False  # its source waits for room, so it is never dropped
    failures: int = 0

    @property
    def weight_s(self) -> float:
        pcm = self.segment.pcm if self.segment else b""
        return max(len(pcm) / BYTES_PER_SECOND, _LEAST_WEIGHT_S)

    @property
    def is_look(self) -> bool:
        return self.segment is not None and self.segment.stage == "early"


@dataclass(slots=True)
class _Queue:
    jobs: deque[Job] = field(default_factory=deque)
    waiting_s: float = 0.0
    look: Job | None = None
    in_hand: Job | None = None  # one at a time, which keeps the channel's results in order

    def pop(self) -> Job:
        job = self.jobs.popleft()
        self.waiting_s = self.waiting_s - job.weight_s if self.jobs else 0.0
        return job


class Backlog:
    """Not thread-safe. A channel with nothing to do has no queue, and so costs nothing."""

    def __init__(self) -> None:
        self._queues: dict[str, _Queue] = {}
        self._last_turn: dict[str, int] = {}
        self._turn = 0

    def __bool__(self) -> bool:
        return bool(self._queues)

    def add(self, job: Job) -> list[Job]:
        """Returns the jobs that had to go to make room: the oldest of the longest queue."""
        queue = self._queues.setdefault(job.channel, _Queue())
        if job.is_look:
            queue.look = job
            return []
        if job.segment and job.segment.stage == "again":
            queue.jobs.appendleft(job)  # it completes the one just heard
        else:
            queue.look = None if job.segment else queue.look
            queue.jobs.append(job)
        queue.waiting_s += job.weight_s
        dropped = []
        while (crowded := self._too_long()) is not None:  # the self-test's channel is ""
            dropped.append(self._queues[crowded].pop())
            self._tidy(crowded)
        return dropped

    def has_work(self) -> bool:
        return any(queue.in_hand is None for queue in self._queues.values())

    def take(self, limit: int) -> list[Job]:
        """The next batch. Whoever was served longest ago goes first; early looks go last."""
        free = sorted(
            (name for name, queue in self._queues.items() if queue.in_hand is None),
            key=lambda name: self._last_turn.get(name, 0),
        )
        finished = [name for name in free if self._queues[name].jobs]
        # A look is spare-time work: taken alone, it holds up a finished transmission least.
        chosen = finished[:limit] or free[:1]
        # A clip that was in a failed batch goes alone, to find which one is at fault.
        chosen = [name for name in chosen if self._head(name).failures][:1] or chosen
        return [self._hand_out(name) for name in chosen]

    def take_modelless(self, channel: str) -> Job | None:
        queue = self._queues.get(channel)
        if queue and queue.in_hand is None and queue.jobs and queue.jobs[0].segment is None:
            queue.in_hand = queue.pop()
            return queue.in_hand
        return None

    def take_all(self) -> list[Job]:
        """Empties it, even of jobs in hand."""
        queues, self._queues = self._queues.values(), {}
        jobs = [job for queue in queues for job in (queue.in_hand, *queue.jobs) if job]
        return [job for job in jobs if not job.is_look]

    def done(self, job: Job) -> None:
        if queue := self._queues.get(job.channel):
            queue.in_hand = None
            self._tidy(job.channel)

    def put_back(self, job: Job) -> None:
        if (queue := self._queues.get(job.channel)) and not job.is_look:
            queue.jobs.appendleft(job)
            queue.waiting_s += job.weight_s
        self.done(job)

    def waiting_s(self, channel: str) -> float:
        queue = self._queues.get(channel)
        return queue.waiting_s if queue else 0.0

    def total_s(self) -> float:
        return sum(queue.waiting_s for queue in self._queues.values())

    def oldest_due_s(self) -> dict[str, float]:
        """By channel, for those with a finished transmission still to be heard."""
        due_s = {}
        for name, queue in self._queues.items():
            if queue.in_hand and not queue.in_hand.is_look:
                due_s[name] = queue.in_hand.due_s
            elif queue.jobs:
                due_s[name] = queue.jobs[0].due_s
        return due_s

    def _head(self, channel: str) -> Job:
        queue = self._queues[channel]
        head = queue.jobs[0] if queue.jobs else queue.look
        assert head is not None
        return head

    def _hand_out(self, channel: str) -> Job:
        queue = self._queues[channel]
        queue.in_hand = job = self._head(channel)
        if queue.jobs:
            queue.pop()
        else:
            queue.look = None
        self._turn += 1
        self._last_turn.pop(channel, None)
        self._last_turn[channel] = self._turn
        if len(self._last_turn) > _TURNS_REMEMBERED:
            del self._last_turn[next(iter(self._last_turn))]
        return job

    def _too_long(self) -> str | None:
        lengths = {
            name: queue.waiting_s
            for name, queue in self._queues.items()
            if queue.jobs and not queue.jobs[0].held_back
        }
        if max(lengths.values(), default=0) > MAX_CHANNEL_S or sum(lengths.values()) > MAX_TOTAL_S:
            return max(lengths, key=lambda name: lengths[name])
        return None

    def _tidy(self, channel: str) -> None:
        queue = self._queues[channel]
        if not (queue.jobs or queue.look or queue.in_hand):
            del self._queues[channel]
