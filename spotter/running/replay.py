"""Files through the pipeline: for `replay`, and for everything that measures it."""

import contextlib
import math
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

from spotter.audio.decode import duration_s
from spotter.audio.files import FileFeed, started_at_s
from spotter.core.clock import SystemClock
from spotter.core.errors import InputError, ModelError
from spotter.core.events import Event, Publish, fault_event
from spotter.core.hearing import Recogniser
from spotter.core.loop import Loop
from spotter.core.messages import Heard, Recording, Segment
from spotter.learning.learner import Learner
from spotter.running.channels import Channels, Origin, is_button
from spotter.running.early_looks import EarlyLooks
from spotter.running.model_setup import fetch_models, open_for_files
from spotter.running.pipeline import Item, SiteRules, unstored_incidents
from spotter.settings.config import Config
from spotter.sources.recorders.audio_files import find_audio
from spotter.sources.recorders.metadata import read_recording
from spotter.supervision.faults import FaultTracker
from spotter.workers.scheduler import Scheduler
from spotter.workers.worker import Worker

SOURCE = "replay"
_LIVE_PIECE_S = 0.1
_BATCH_SEGMENTS = 24
_READ_AHEAD_S = 80.0  # of speech

OnProgress = Callable[[str, float, float | None], None]  # file, seconds done, seconds in all


@dataclass(frozen=True, slots=True)
class Failure:
    source: str
    message: str  # names the file, the cause and the fix


def replay(
    paths: Iterable[Path | str],
    config: Config,
    publish: Publish,
    recogniser: Recogniser | None = None,
    on_heard: Callable[[Heard], None] = lambda heard: None,
    on_progress: OnProgress | None = None,
    realtime: bool = False,
    early_looks: bool = False,
    learner: Learner | None = None,
) -> list[Failure]:
    """Checks each file on its own, and returns those that could not be checked whole.

    Nothing is stored and nobody is notified. Each failure is also published as `trouble`.
    To load the model once for many calls, hand in an InProcessRecogniser.
    With `early_looks` it takes every look that `listen` would on an idle machine.
    """
    rules = SiteRules(config)
    with contextlib.ExitStack() as parts:
        if recogniser is None:
            fetch_models(config)
            faults = FaultTracker(SystemClock(), publish)
            recogniser = parts.enter_context(open_for_files(config, faults))
        if realtime:
            recogniser.recognise([])  # as when listening, the model is loaded before the clock runs
        worker = Worker(recogniser, batch_limit=_BATCH_SEGMENTS)
        run = _Replay(
            config, rules, publish, worker, on_heard, on_progress, realtime, early_looks, learner
        )
        for given in paths:
            run.play_path(str(given))
        run.drain()
    return run.failures


@dataclass
class _Replay:
    """All files share one queue, and no thread is started, so events come in a fixed order."""

    config: Config
    rules: SiteRules
    publish: Publish
    worker: Worker
    on_heard: Callable[[Heard], None]
    on_progress: OnProgress | None
    realtime: bool
    early_looks: bool
    learner: Learner | None
    failures: list[Failure] = field(default_factory=list)

    def __post_init__(self) -> None:
        clock = SystemClock()
        self._scheduler = Scheduler(Loop(), FaultTracker(clock, lambda event: None), clock)

    def play_path(self, given: str) -> None:
        path = None
        try:
            for path in find_audio([Path(given)]):
                self._play_file(path, given if path == Path(given) else str(path))
            if path is None:
                raise InputError(f"{given}: no audio files there. Check the path.")
        except InputError as error:
            self._scheduler.then(SOURCE, partial(self._fail, given, str(error)))

    def drain(self, leaving_s: float = 0.0) -> None:
        while self._scheduler.waiting_s(SOURCE) > leaving_s:
            self._scheduler.work(self.worker)
            if isinstance(self.worker.failure, ModelError):
                raise self.worker.failure

    def _play_file(self, path: Path, name: str) -> None:
        parts: dict[str, Channels] = {}
        try:
            call = read_recording(path, SOURCE)
            names = tuple(each for each in (call.channel, *call.other_channels) if each != SOURCE)
            origin = Origin(SOURCE, call.system, names, can_wait=True, on_lost=self._lose)
            for item in self._items(replace(call, channel=name)):
                part = item.channel.removeprefix(name).lstrip("/")
                if part not in parts:
                    parts[part] = self._channels_for(part)
                if is_button(item):
                    self.drain()  # or it would go ahead of what was said before it
                parts[part].submit(replace(item, channel=name), origin, due_s=math.inf)
                is_look = isinstance(item, Segment) and item.stage == "early"
                self.drain(0.0 if is_look or self.realtime else _READ_AHEAD_S)
        except InputError as error:
            self._scheduler.then(SOURCE, partial(self._fail, name, str(error)))
        for channels in parts.values():
            self._scheduler.then(SOURCE, channels.manager.close)

    def _channels_for(self, part: str) -> Channels:
        """An event's `source` is always the file, so its side or track is a field of its own."""

        def publish(event: Event) -> None:
            self.publish({**event, "part": part} if part else event)
            if self.learner:
                self.learner.take(event, manager.state)

        manager = unstored_incidents(self.config, publish)
        return Channels(
            self.rules, self._scheduler, manager, lambda h, *_: self.on_heard(h), self.learner
        )

    def _items(self, recording: Recording) -> Iterator[Item]:
        feed = FileFeed(recording, recording.channel, started_at_s(recording))
        looks = EarlyLooks(feed.front_end)
        total_s = duration_s(recording.path) if self.on_progress else None
        began_s = time.monotonic()
        for items in feed.steps(_LIVE_PIECE_S if self.realtime or self.early_looks else None):
            if self.on_progress:
                self.on_progress(recording.channel, feed.position_s, total_s)
            spare_s = began_s + feed.position_s - time.monotonic() if self.realtime else -1.0
            time.sleep(max(spare_s, 0.0))
            yield from items
            # As when listening, a look is taken only once everything else has caught up.
            if (self.early_looks or spare_s >= 0) and not items and (look := looks.take_if_due()):
                yield look

    def _lose(self, item: Item, why: str) -> None:
        place = f"{item.channel}: the transmission at {item.start_s:.1f} s"
        advice = "Listen to it, and report this fault."
        self._fail(item.channel, f"{place} went unchecked: {why}. {advice}")

    def _fail(self, name: str, message: str) -> None:
        self.failures.append(Failure(name, message))
        at_s = started_at_s(Recording(SOURCE, name, Path(name)))  # so that results repeat exactly
        self.publish(fault_event("trouble", name, "unreadable", message, at_s))
