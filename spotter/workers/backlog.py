"""The work that waits for the model: bounded queues for each channel, served fairly."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import count

from cachetools import LRUCache

from spotter.core.hearing import Hearing, Request
from spotter.core.messages import BYTES_PER_SECOND, Segment

MAX_CHANNEL_S = 300.0
MAX_TOTAL_S = 3600.0  # 115 MB
_WRITTEN_TOGETHER_S = 10.0  # of transcripts, which hold up a search no more than one long clip
_LEAST_WEIGHT_S = 0.25  # so that the limits bound the number of jobs as well
_TURNS_REMEMBERED = 4096

_Key = tuple[str, bool]  # a channel, and whether it is the queue of its transcripts


@dataclass(eq=False, slots=True)
class Job:
    channel: str
    due_s: float  # monotonic; from then on, waiting counts as lag
    finish: Callable[[Hearing | None], None]  # with None, if it has no segment
    segment: Segment | None = None  # None needs no model, and only keeps its place in the order
    request: Callable[[], Request] | None = None  # made at its turn, by the rules of that moment
    on_lost: Callable[[str], None] = lambda why: None  # in place of `finish`, or if that raises
    held_back: bool = False  # its source waits for room, so it is never dropped
    is_transcript: bool = False  # it has been searched for codewords, and is still to be written
    failures: int = 0
    hearing: Hearing | None = None

    @property
    def weight_s(self) -> float:
        pcm = self.segment.pcm if self.segment else b""
        return max(len(pcm) / BYTES_PER_SECOND, _LEAST_WEIGHT_S)

    @property
    def is_look(self) -> bool:
        return self.segment is not None and self.segment.stage == "early"

    @property
    def rank(self) -> int:
        """Finished transmissions are searched first, then those in progress. Writing comes last."""
        return 2 if self.is_transcript else int(self.is_look)

    @property
    def key(self) -> _Key:
        return self.channel, self.is_transcript


@dataclass(slots=True)
class _Queue:
    jobs: deque[Job] = field(default_factory=deque)  # all that are unfinished, in order
    waiting: deque[Job] = field(default_factory=deque)  # those that a worker has yet to take
    weight_s: float = 0.0


class Backlog:
    """A channel with nothing to do has no queue, and so costs nothing."""

    def __init__(self) -> None:
        self._queues: dict[_Key, _Queue] = {}
        self._last_turn: LRUCache[_Key, int] = LRUCache(_TURNS_REMEMBERED)
        self._turns = count(1)

    def __bool__(self) -> bool:
        return bool(self._queues)

    def add(self, job: Job) -> list[Job]:
        """Returns the jobs that had to go to make room: the oldest of the longest queue."""
        before = self._queues.get(job.key)
        if before and before.waiting and before.waiting[-1].is_look:
            self.remove(before.waiting.pop())  # whatever follows a look covers it
        queue = self._queues.setdefault(job.key, _Queue())
        queue.jobs.append(job)
        if job.segment:
            queue.waiting.append(job)
        queue.weight_s += job.weight_s
        dropped = []
        while crowded := self._too_long():
            dropped.append(crowded.waiting.popleft())
            self.remove(dropped[-1])
        return dropped

    def take(self, limit: int) -> list[Job]:
        """The next batch, all of one rank. Whoever was served longest ago goes first."""
        batch: list[Job] = []
        while heads := self.heads():
            job = min(heads, key=lambda job: (job.rank, self._last_turn.get(job.key, 0)))
            # Alone, a look holds up a finished transmission least, and a clip from a batch that
            # failed shows whether it was at fault.
            goes_alone = job.is_look or job.failures
            if batch and (goes_alone or job.rank != batch[0].rank):
                break
            together_s = sum(each.weight_s for each in (*batch, job))
            if len(batch) >= limit and not (
                job.is_transcript and together_s <= _WRITTEN_TOGETHER_S
            ):
                break
            batch.append(self._queues[job.key].waiting.popleft())
            self._last_turn[job.key] = next(self._turns)
            if goes_alone:
                break
        return batch

    def heads(self) -> list[Job]:
        """The next job for a worker, from each queue."""
        return [queue.waiting[0] for queue in self._queues.values() if queue.waiting]

    def oldest(self) -> list[Job]:
        """The first unfinished job of each queue."""
        return [queue.jobs[0] for queue in self._queues.values()]

    def take_finished(self, key: _Key) -> Job | None:
        """The queue's first job, once it needs nothing more of the model."""
        queue = self._queues.get(key)
        if queue is None or ((job := queue.jobs[0]).segment and job.hearing is None):
            return None
        self.remove(job)
        return job

    def take_all(self) -> list[Job]:
        """Empties it, even of jobs in hand."""
        queues, self._queues = self._queues.values(), {}
        return [job for queue in queues for job in queue.jobs]

    def put_back(self, job: Job) -> None:
        self._queues[job.key].waiting.appendleft(job)

    def remove(self, job: Job) -> None:
        queue = self._queues[job.key]
        queue.jobs.remove(job)
        queue.weight_s -= job.weight_s
        if not queue.jobs:
            del self._queues[job.key]

    def waiting_s(self, channel: str, is_transcript: bool = False) -> float:
        queue = self._queues.get((channel, is_transcript))
        return queue.weight_s if queue else 0.0

    def total_s(self) -> float:
        return sum(queue.weight_s for queue in self._queues.values())

    def _too_long(self) -> _Queue | None:
        queues = [q for q in self._queues.values() if q.waiting and not q.waiting[0].held_back]
        if sum(queue.weight_s for queue in queues) <= MAX_TOTAL_S:
            queues = [queue for queue in queues if queue.weight_s > MAX_CHANNEL_S]
        return max(queues, key=lambda q: (q.waiting[0].is_transcript, q.weight_s), default=None)
