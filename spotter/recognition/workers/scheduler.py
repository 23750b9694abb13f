"""Feeds the backlog to the recognisers, and says when they fail or fall behind."""

import logging
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from spotter.core.clock import Clock
from spotter.core.errors import ModelError
from spotter.core.messages import Faults, Hearing, Recogniser, Request
from spotter.recognition.workers.backlog import Backlog, Job
from spotter.recognition.workers.losses import Losses

SOURCE = "recogniser"
MODEL_SOURCE = "model"  # for troubles that cost accuracy, but leave it listening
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
class Lane:
    """One recogniser at work. An empty batch loads its model and proves that it is alive."""

    main: Recogniser
    fallback: Recogniser | None = None
    on_duty: Callable[[], bool] = lambda: True  # while it is not, the lane takes no work
    batch_limit: int | None = None  # in place of the scheduler's
    failing: bool = False
    main_broken_at_s: float | None = None
    deciding_since_s: float | None = None


class Scheduler:
    """Thread-safe. Each channel's jobs finish in the order that they were submitted."""

    def __init__(self, faults: Faults, clock: Clock, losses: Losses, batch_limit: int) -> None:
        self._faults = faults
        self._clock = clock
        self._losses = losses
        self._batch_limit = batch_limit
        self._backlog = Backlog()
        self._changed = threading.Condition()
        self._stopping = threading.Event()
        self._lanes: Sequence[Lane] = ()
        self._ready_at_s: float | None = None
        self._late_at_s = 0.0
        self._overloaded = False

    def prepare(self, lanes: Sequence[Lane]) -> None:
        """Loads the model. Raises ModelError if neither it nor the fallback can be used."""
        for lane in lanes:
            self._recognise(lane, [], cheaply=False)
        self._lanes = lanes
        self._ready_at_s = self._clock.monotonic_s()

    def start(self) -> None:
        for lane in self._lanes:
            threading.Thread(target=self._serve, args=(lane,), name=SOURCE, daemon=True).start()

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
        """The longest that a lane has now spent outside the model, which has its own watch."""
        now_s = self._clock.monotonic_s()
        return max((now_s - (lane.deciding_since_s or now_s) for lane in self._lanes), default=0.0)

    @property
    def on_fallback(self) -> bool:
        return self._overloaded or any(lane.main_broken_at_s is not None for lane in self._lanes)

    def tick(self) -> None:
        """Call it about once a second."""
        now_s = self._clock.monotonic_s()
        lags_s = self.lags_s()
        worst = max(lags_s, key=lambda channel: lags_s[channel], default="")
        lag_s = lags_s.get(worst, 0.0)
        if lag_s >= BACKLOG_LAG_S:
            self._faults.report(
                SOURCE,
                "backlog",
                f"Recognition is {lag_s:.0f} s behind on {worst}, so alerts will be late. Listen "
                "closely yourself; if it lasts, close other programs or watch fewer channels.",
            )
        if lag_s > PROMPT_LAG_S:
            self._late_at_s = now_s
        else:
            self._faults.clear(SOURCE, "backlog")
        if self._overloaded and now_s - self._late_at_s >= CALM_S:
            self._overloaded = False
            self._faults.clear(MODEL_SOURCE, "overload")

    def work(self, lane: Lane) -> bool:
        """Passes one batch through the lane. False if nothing was waiting."""
        with self._changed:
            batch = self._backlog.take(lane.batch_limit or self._batch_limit)
        spoken = [job for job in batch if job.segment]
        try:
            requests = [
                Request(job.segment.pcm, job.vocabulary(), job.is_look)
                for job in spoken
                if job.segment
            ]
            hearings = self._recognise(lane, requests, self._is_late(lane, spoken))
            heard = dict(zip(spoken, hearings, strict=True))
        except Exception as error:
            self._fail(lane, batch, error)
            return bool(batch)
        lane.failing = False
        if not any(each.failing for each in self._lanes):
            self._faults.clear(SOURCE, "failed")
            self._faults.clear(SOURCE, "model")
        lane.deciding_since_s = self._clock.monotonic_s()
        for job in batch:
            self._finish(job, heard.get(job))
        lane.deciding_since_s = None
        return bool(batch)

    def _serve(self, lane: Lane) -> None:
        while not self._stopping.is_set():
            if not lane.on_duty():
                lane.failing, lane.main_broken_at_s = False, None
                self._stopping.wait(PING_EVERY_S)
                continue
            self.work(lane)
            if lane.failing:
                self._stopping.wait(0.2 if lane.main_broken_at_s is None else 2.0)
                continue
            with self._changed:
                self._changed.wait_for(self._backlog.has_work, PING_EVERY_S)

    def _lag_s(self, due_s: float) -> float:
        if self._ready_at_s is None:
            return 0.0  # waiting for the model to load is no backlog
        return max(0.0, self._clock.monotonic_s() - max(due_s, self._ready_at_s))

    def _is_late(self, lane: Lane, batch: Sequence[Job]) -> bool:
        # Decided per batch, so that a flood on one channel does not cost the others accuracy.
        lag_s = max((self._lag_s(job.due_s) for job in batch if not job.is_look), default=0.0)
        if lane.fallback is None or lag_s <= PROMPT_LAG_S:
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

    def _recognise(self, lane: Lane, requests: Sequence[Request], cheaply: bool) -> list[Hearing]:
        broken_at_s = lane.main_broken_at_s
        resting = broken_at_s is not None and (
            self._clock.monotonic_s() - broken_at_s < MODEL_RETRY_S or bool(requests)
        )
        if lane.fallback and (cheaply or resting):
            try:
                return lane.fallback.recognise(requests)
            except ModelError as error:
                _log.warning("the fallback model is out of use until a restart: %s", error)
                lane.fallback = None
        try:
            hearings = lane.main.recognise(requests)
        except ModelError as error:
            lane.main_broken_at_s = self._clock.monotonic_s()
            if lane.fallback is None:
                raise
            self._faults.report(
                MODEL_SOURCE,
                "fallback",
                f"{error} Meanwhile a cheaper, less accurate model is listening.",
            )
            return self._recognise(lane, requests, cheaply=True)
        lane.main_broken_at_s = None
        if broken_at_s is not None and all(each.main_broken_at_s is None for each in self._lanes):
            self._faults.clear(MODEL_SOURCE, "fallback")
        return hearings

    def _fail(self, lane: Lane, batch: Sequence[Job], error: Exception) -> None:
        lane.failing = True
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
        """Runs what needs no model at once, so that it does not depend on a free lane."""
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
