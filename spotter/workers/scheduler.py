"""Feeds the backlog to the workers, and says when they fail or fall behind."""

import logging
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from spotter.core.clock import Clock
from spotter.core.errors import ModelError
from spotter.core.hearing import Hearing, Recogniser, Request
from spotter.core.messages import Faults
from spotter.workers.backlog import Backlog, Job
from spotter.workers.losses import Losses

SOURCE = "recogniser"
MODEL_SOURCE = "model"  # for troubles that cost accuracy, but leave it listening
NO_CHANNEL = ""  # for a job that is not radio traffic, such as the self-test
BACKLOG_LAG_S = 6.0  # trouble is raised
OVERLOAD_LAG_S = 8.0  # the cheaper model is brought in,
OVERLOAD_WAITING_S = 10.0  # unless too little waits for it to help, as after a restart
PROMPT_LAG_S = 1.5  # work that has waited less is on time, and keeps the main model
CALM_S = 20.0  # on time for this long ends an overload
MAX_FAILURES = 3  # of one clip
MODEL_RETRY_S = 20.0
PING_EVERY_S = 1.0

_log = logging.getLogger(__name__)


@dataclass(eq=False, slots=True)
class Worker:
    """A recogniser and its thread. An empty batch loads its model and proves that it is alive."""

    main: Recogniser
    fallback: Recogniser | None = None
    batch_limit: int = 1
    on_duty: Callable[[], bool] = lambda: True  # while it is not, it takes no work
    failing: bool = False
    main_broken_at_s: float | None = None
    deciding_since_s: float | None = None


class Scheduler:
    """Thread-safe. Each channel's jobs finish in the order that they were submitted."""

    def __init__(self, faults: Faults, clock: Clock, losses: Losses) -> None:
        self._faults = faults
        self._clock = clock
        self._losses = losses
        self._backlog = Backlog()
        self._changed = threading.Condition()
        self._stopping = threading.Event()
        self._workers: Sequence[Worker] = ()
        self._ready_at_s: float | None = None
        self._late_at_s = 0.0
        self._overloaded = False

    def prepare(self, workers: Sequence[Worker]) -> None:
        """Loads the model. Raises ModelError if neither it nor the fallback can be used."""
        for worker in workers:
            self._recognise(worker, [], cheaply=False)
        self._workers = workers
        self._ready_at_s = self._clock.monotonic_s()

    def start(self) -> None:
        for worker in self._workers:
            threading.Thread(target=self._serve, args=(worker,), name=SOURCE, daemon=True).start()

    def stop(self) -> None:
        """Whatever still waits is reported as unchecked."""
        with self._changed:
            self._stopping.set()
            left = self._backlog.take_all()
            self._changed.notify_all()
        for job in left:
            self._note_loss(job, "spotter was stopped first")

    def submit(self, job: Job) -> None:
        with self._changed:
            dropped = self._backlog.add(job)
        for each in dropped:
            self._note_loss(each, "too much was waiting for the recogniser")
            self._call(each, None)
        self._advance(job.channel)

    def waiting_s(self, channel: str) -> float:
        with self._changed:
            return self._backlog.waiting_s(channel)

    def wait_idle(self, timeout_s: float) -> bool:
        with self._changed:
            return self._changed.wait_for(lambda: not self._backlog, timeout_s)

    def lags_s(self) -> dict[str, float]:
        with self._changed:
            oldest = self._backlog.oldest_due_s()
        return {channel: self._lag_s(due_s) for channel, due_s in oldest.items()}

    def stuck_s(self) -> float:
        """The longest that a worker has now spent outside the model, which has its own watch."""
        now_s = self._clock.monotonic_s()
        since_s = (each.deciding_since_s or now_s for each in self._workers)
        return now_s - min(since_s, default=now_s)

    @property
    def on_fallback(self) -> bool:
        has_fallback = any(each.fallback for each in self._workers)
        return has_fallback and (self._overloaded or self._any_main_broken())

    def tick(self) -> None:
        """Call it about once a second."""
        now_s = self._clock.monotonic_s()
        lags_s = self.lags_s()
        worst = max(lags_s, key=lambda channel: lags_s[channel], default="")
        lag_s = lags_s.get(worst, 0.0)
        if lag_s >= BACKLOG_LAG_S:
            where = "" if worst == NO_CHANNEL else f" on {worst}"
            self._faults.report(
                SOURCE,
                "backlog",
                f"Recognition is {lag_s:.0f} s behind{where}, so alerts will be late. Listen "
                "closely yourself; if it lasts, close other programs or watch fewer channels.",
            )
        if lag_s > PROMPT_LAG_S:
            self._late_at_s = now_s
        else:
            self._faults.clear(SOURCE, "backlog")
        if self._overloaded and now_s - self._late_at_s >= CALM_S:
            self._overloaded = False
            self._faults.clear(MODEL_SOURCE, "overload")

    def work(self, worker: Worker) -> bool:
        """Passes one batch through the worker. False if nothing was waiting."""
        with self._changed:
            batch = self._backlog.take(worker.batch_limit)
        spoken = [job for job in batch if job.segment]
        try:
            requests = [
                Request(job.segment.pcm, job.vocabulary(), job.is_look)
                for job in spoken
                if job.segment
            ]
            hearings = self._recognise(worker, requests, self._is_late(worker, spoken))
            heard = dict(zip(spoken, hearings, strict=True))
        except Exception as error:
            self._fail(worker, batch, error)
            return bool(batch)
        worker.failing = False
        if not any(each.failing for each in self._workers):
            self._faults.clear(SOURCE, "failed")
            self._faults.clear(SOURCE, "model")
        worker.deciding_since_s = self._clock.monotonic_s()
        for job in batch:
            self._finish(job, heard.get(job))
        worker.deciding_since_s = None
        return bool(batch)

    def _serve(self, worker: Worker) -> None:
        while not self._stopping.is_set():
            if not worker.on_duty():
                worker.failing, worker.main_broken_at_s = False, None
                self._stopping.wait(PING_EVERY_S)
                continue
            self.work(worker)
            if worker.failing:
                self._stopping.wait(0.2 if worker.main_broken_at_s is None else 2.0)
                continue
            with self._changed:
                self._changed.wait_for(self._backlog.has_work, PING_EVERY_S)

    def _lag_s(self, due_s: float) -> float:
        if self._ready_at_s is None:
            return 0.0  # waiting for the model to load is no backlog
        return max(0.0, self._clock.monotonic_s() - max(due_s, self._ready_at_s))

    def _is_late(self, worker: Worker, batch: Sequence[Job]) -> bool:
        # Decided per batch, so that a flood on one channel does not cost the others accuracy.
        lag_s = max((self._lag_s(job.due_s) for job in batch if not job.is_look), default=0.0)
        if worker.fallback is None or lag_s <= PROMPT_LAG_S:
            return False
        self._late_at_s = self._clock.monotonic_s()
        with self._changed:
            waiting_s = self._backlog.total_s()
        if lag_s >= OVERLOAD_LAG_S and waiting_s >= OVERLOAD_WAITING_S and not self._overloaded:
            self._overloaded = True
            self._faults.report(
                MODEL_SOURCE,
                "overload",
                "Traffic that is running late now goes to a cheaper, less accurate model. It "
                "changes back by itself; if this is frequent, use more cores or fewer channels.",
            )
        return self._overloaded

    def _recognise(
        self, worker: Worker, requests: Sequence[Request], cheaply: bool
    ) -> list[Hearing]:
        broken_at_s = worker.main_broken_at_s
        resting = broken_at_s is not None and (
            self._clock.monotonic_s() - broken_at_s < MODEL_RETRY_S or bool(requests)
        )
        if worker.fallback and (cheaply or resting):
            try:
                return worker.fallback.recognise(requests)
            except ModelError as error:
                _log.warning("the fallback model is out of use until a restart: %s", error)
                worker.fallback = None
        try:
            hearings = worker.main.recognise(requests)
        except ModelError as error:
            worker.main_broken_at_s = self._clock.monotonic_s()
            if worker.fallback is None:
                raise
            self._faults.report(
                MODEL_SOURCE,
                "fallback",
                f"{error} Meanwhile a cheaper, less accurate model is listening.",
            )
            return self._recognise(worker, requests, cheaply=True)
        worker.main_broken_at_s = None
        if broken_at_s is not None and not self._any_main_broken():
            self._faults.clear(MODEL_SOURCE, "fallback")
        return hearings

    def _any_main_broken(self) -> bool:
        return any(each.main_broken_at_s is not None for each in self._workers)

    def _fail(self, worker: Worker, batch: Sequence[Job], error: Exception) -> None:
        worker.failing = True
        if self._stopping.is_set():
            return
        no_model = isinstance(error, ModelError)  # no fault of the clips, which must wait
        if no_model:
            self._faults.report(SOURCE, "model", f"{error} Nothing is being checked.")
        else:
            self._faults.report(
                SOURCE,
                "failed",
                f"The recogniser failed ({error}). It is being restarted, and the audio that "
                "waits will be checked; if this repeats, look at the machine's free memory.",
            )
        for job in batch:
            job.failures += not no_model
            if job.failures < MAX_FAILURES:
                with self._changed:
                    self._backlog.put_back(job)
                self._advance(job.channel)
            else:
                self._note_loss(job, f"the recogniser failed on it {job.failures} times")
                self._finish(job, None)

    def _finish(self, job: Job, hearing: Hearing | None) -> None:
        self._call(job, hearing)
        with self._changed:
            self._backlog.done(job)
        self._advance(job.channel)

    def _advance(self, channel: str) -> None:
        """Runs what needs no model at once, so that it does not depend on a free worker."""
        while True:
            with self._changed:
                job = self._backlog.take_modelless(channel)
                if job is None:
                    self._changed.notify_all()
                    return
            self._call(job, None)
            with self._changed:
                self._backlog.done(job)

    def _call(self, job: Job, hearing: Hearing | None) -> None:
        if self._stopping.is_set():
            return
        try:
            job.finish(hearing)
        except Exception as error:
            _log.exception("could not decide on a transmission on %s", job.channel)
            self._note_loss(job, f"a fault in spotter ({type(error).__name__}; see the log)")

    def _note_loss(self, job: Job, why: str) -> None:
        segment = job.segment
        if segment and segment.stage in ("cut", "final") and segment.end_s > segment.start_s:
            duration_s = segment.end_s - segment.start_s
            self._losses.note(job.channel, segment.started_at_s, duration_s, why)
