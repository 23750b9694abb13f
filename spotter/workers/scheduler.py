"""Feeds the backlog to the workers, and says when they fail or fall behind."""

import logging
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

from spotter.core.clock import Clock
from spotter.core.errors import ModelError
from spotter.core.hearing import Hearing, Request
from spotter.core.loop import Loop
from spotter.core.messages import Faults
from spotter.workers import backlog
from spotter.workers.backlog import Backlog, Job
from spotter.workers.worker import Worker

SOURCE = "recogniser"
MODEL_SOURCE = "model"  # for troubles that leave it listening
NO_CHANNEL = ""  # for a job that is not radio traffic, such as the self-test
BACKLOG_LAG_S = 6.0  # of the search for codewords: trouble is raised
TRANSCRIPT_LAG_S = 30.0  # and likewise of writing
PROMPT_LAG_S = 1.5  # work that has waited less is on time
MAX_FAILURES = 3  # of one clip
PING_EVERY_S = 1.0

_log = logging.getLogger(__name__)


class Scheduler:
    """It belongs to the loop, where each channel's jobs finish in the order that they came.

    Only `prepare`, `start`, `work` and `waiting_s` are for other threads.
    """

    def __init__(self, loop: Loop, faults: Faults, clock: Clock) -> None:
        self._loop = loop
        self._faults = faults
        self._clock = clock
        self._backlog = Backlog()
        self._stopping = threading.Event()
        self._workers: dict[Worker, threading.Event] = {}  # each with what wakes it
        self._ready_at_s: float | None = None
        self.lags_s: dict[str, float] = {}  # of each channel's search, at the last tick

    def prepare(self, workers: Sequence[Worker]) -> None:
        """Loads the model. Raises ModelError if neither it nor the fallback can be used."""
        load = partial(Worker.recognise, requests=[], now_s=self._clock.monotonic_s())
        for first in workers[:1]:  # alone, since it may store what the rest will need
            load(first)
        with ThreadPoolExecutor() as pool:
            list(pool.map(load, workers[1:]))
        self._workers = {worker: threading.Event() for worker in workers}
        self._ready_at_s = self._clock.monotonic_s()
        self._loop.ask(self._report_workers)

    def start(self) -> None:
        for each in self._workers.items():
            threading.Thread(target=self._serve, args=each, name=SOURCE, daemon=True).start()

    def stop(self) -> None:
        self._stopping.set()
        for job in self._backlog.take_all():
            job.on_lost("spotter was stopped first")

    def submit(self, job: Job) -> None:
        for dropped in self._backlog.add(job):
            dropped.on_lost(
                "it was searched for codewords, but there was no time to write it down"
                if dropped.is_transcript
                else "too much was waiting for the recogniser"
            )
            self._advance(dropped)
        if job.segment is None:
            self._advance(job)
        for wake in self._workers.values():
            wake.set()

    def then(self, channel: str, step: Callable[[], None]) -> None:
        """Takes the step once all that the channel has submitted is searched and written."""
        last = Job(channel, self._clock.monotonic_s(), lambda _: step(), is_transcript=True)
        self.submit(replace(last, finish=lambda _: self.submit(last), is_transcript=False))

    def waiting_s(self, channel: str) -> float:
        """Of speech that has yet to be searched."""
        return self._backlog.waiting_s(channel)

    @property
    def is_idle(self) -> bool:
        return not self._backlog

    @property
    def on_fallback(self) -> bool:
        return any(each.main_error for each in self._workers)

    def tick(self) -> None:
        oldest = [job for job in self._backlog.oldest() if not job.is_look]
        self.lags_s = {job.channel: self._lag_s(job) for job in oldest if not job.is_transcript}
        channel, lag_s = max(self.lags_s.items(), key=lambda each: each[1], default=("", 0.0))
        advice = "if it lasts, close other programs or watch fewer channels."
        if lag_s >= BACKLOG_LAG_S:
            where = "" if channel == NO_CHANNEL else f" on {channel}"
            message = f"Recognition is {lag_s:.0f} s behind{where}, so alerts will be late."
            self._faults.report(SOURCE, "backlog", f"{message} Listen closely yourself; {advice}")
        elif lag_s <= PROMPT_LAG_S:
            self._faults.clear(SOURCE, "backlog")
        lag_s = max((self._lag_s(job) for job in oldest if job.is_transcript), default=0.0)
        if lag_s >= TRANSCRIPT_LAG_S:
            message = f"Transcripts are {lag_s:.0f} s behind. Codewords are searched for first;"
            self._faults.report(MODEL_SOURCE, "overload", f"{message} {advice}")
        elif lag_s <= PROMPT_LAG_S:
            self._faults.clear(MODEL_SOURCE, "overload")

    def work(self, worker: Worker) -> bool:
        """Passes one batch through the worker, on this thread. False if nothing was waiting."""
        batch = self._loop.ask(partial(self._backlog.take, worker.batch_limit))
        heard: dict[Job, Hearing] = {}
        try:
            requests = self._loop.ask(partial(self._requests, batch))
            hearings = worker.recognise(requests, self._clock.monotonic_s())
            heard, worker.failure = dict(zip(batch, hearings, strict=True)), None
        except Exception as error:
            worker.failure = error
        self._loop.ask(partial(self._take_answers, batch, heard, worker.failure))
        return bool(batch)

    def _serve(self, worker: Worker, wake: threading.Event) -> None:
        while not self._stopping.is_set():
            wake.clear()
            if not worker.on_duty():
                worker.failure = None
                self._stopping.wait(PING_EVERY_S)
                continue
            had_work = self.work(worker)
            if worker.failure:
                self._stopping.wait(2.0 if isinstance(worker.failure, ModelError) else 0.2)
            elif not had_work:
                wake.wait(PING_EVERY_S)

    def _requests(self, batch: Sequence[Job]) -> list[Request]:
        return [
            replace(job.request(), may_defer=self._may_defer(job)) for job in batch if job.request
        ]

    def _may_defer(self, job: Job) -> bool:
        """Whether writing it now would hold up a search. A second trip costs more in all."""
        if job.rank or job.channel == NO_CHANNEL:
            return False
        if job.held_back and self._backlog.total_s() >= backlog.MAX_TOTAL_S:
            return False  # its transcript could not be dropped to make room
        now_s, is_late = self._clock.monotonic_s(), self._lag_s(job) > PROMPT_LAG_S
        return any(
            other.due_s <= now_s and (is_late or other.channel != job.channel)
            for other in self._backlog.heads()
            if not other.is_transcript and other.channel != NO_CHANNEL
        )

    def _take_answers(
        self, batch: Sequence[Job], heard: dict[Job, Hearing], error: Exception | None
    ) -> None:
        if self._stopping.is_set():
            return
        for job in reversed(batch):
            job.hearing = heard.get(job)
            if error is None:
                continue
            job.failures += not isinstance(error, ModelError)  # which is no fault of the clip's
            if job.failures < MAX_FAILURES and not job.is_look:
                self._backlog.put_back(job)
            else:
                self._backlog.remove(job)
                job.on_lost(f"the recogniser failed on it {job.failures} times ({error})")
        for job in batch:
            self._advance(job)
        self._report_workers()

    def _advance(self, like: Job) -> None:
        """Finishes what can now be finished in that job's queue."""
        while job := self._backlog.take_finished(like.key):
            if job.hearing and job.hearing.is_deferred and not job.rank:
                self.submit(replace(job, is_transcript=True, hearing=None))
            try:
                job.finish(job.hearing)
            except Exception as error:
                _log.exception("could not decide on a transmission on %s", job.channel)
                job.on_lost(f"there was a fault in spotter ({type(error).__name__}; see the log)")

    def _report_workers(self) -> None:
        failures = [each.failure for each in self._workers if each.failure]
        for error in failures:
            if isinstance(error, ModelError):
                self._faults.report(SOURCE, "model", f"{error} Nothing is being checked.")
            else:
                self._faults.report(
                    SOURCE,
                    "failed",
                    f"The recogniser failed ({error}). It is being restarted, and the audio that "
                    "waits will be checked; if this repeats, look at the machine's free memory.",
                )
        if not failures:
            self._faults.clear(SOURCE, "failed")
            self._faults.clear(SOURCE, "model")
        if broken := next((each.main_error for each in self._workers if each.main_error), None):
            message = f"{broken} Meanwhile a cheaper, less accurate model is listening."
            self._faults.report(MODEL_SOURCE, "fallback", message)
        else:
            self._faults.clear(MODEL_SOURCE, "fallback")

    def _lag_s(self, job: Job) -> float:
        if self._ready_at_s is None:
            return 0.0  # waiting for the model to load is no backlog
        return max(0.0, self._clock.monotonic_s() - max(job.due_s, self._ready_at_s))
