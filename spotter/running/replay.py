"""Files through the pipeline: for `replay`, and for everything that measures it."""

import contextlib
import logging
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
from spotter.core.hearing import Hearing, Recogniser
from spotter.core.messages import Heard, Recording
from spotter.incidents.manager import IncidentManager
from spotter.running.early_looks import EarlyLooks
from spotter.running.model_setup import fetch_models, open_for_files
from spotter.running.pipeline import (
    Item,
    SiteRules,
    decide,
    is_button,
    needs_model,
    recognise,
    request_for,
)
from spotter.settings.config import Config
from spotter.sources.recorders.audio_files import find_audio
from spotter.sources.recorders.metadata import read_recording
from spotter.spotting.channel import ChannelSpotter
from spotter.spotting.rules import Rules
from spotter.supervision.faults import FaultTracker
from spotter.workers.replay_batcher import ReplayBatcher

SOURCE = "replay"
_REALTIME_PIECE_S = 0.1
_BATCH_SEGMENTS = 24

OnProgress = Callable[[str, float, float | None], None]  # file, seconds done, seconds in all

_log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Failure:
    source: str
    message: str  # names the file, the cause and the fix


def replay(
    paths: Iterable[Path | str],
    config: Config,
    publish: Publish,
    recogniser: Recogniser | None = None,
    on_heard: Callable[[Heard], None] | None = None,
    on_progress: OnProgress | None = None,
    realtime: bool = False,
) -> list[Failure]:
    """Checks each file on its own, and returns those that could not be checked whole.

    Nothing is stored and nobody is notified. Each failure is also published as `trouble`.
    To load the model once for many calls, hand in an InProcessRecogniser.
    """
    rules = SiteRules(config).for_source(None)
    with contextlib.ExitStack() as parts:
        if recogniser is None:
            fetch_models(config)
            faults = FaultTracker(SystemClock(), publish)
            recogniser = parts.enter_context(open_for_files(config, faults))
        if realtime:
            recogniser.recognise([])  # as when listening, the model is loaded before the clock runs
        queue = ReplayBatcher(recogniser, 1 if realtime else _BATCH_SEGMENTS)
        run = _Replay(config, rules, publish, recogniser, queue, on_heard, on_progress, realtime)
        for given in paths:
            run.play_path(str(given))
        queue.flush()
    return run.failures


@dataclass
class _Replay:
    config: Config
    rules: Rules
    publish: Publish
    recogniser: Recogniser
    queue: ReplayBatcher
    on_heard: Callable[[Heard], None] | None
    on_progress: OnProgress | None
    realtime: bool
    failures: list[Failure] = field(default_factory=list)

    def play_path(self, given: str) -> None:
        found = False
        try:
            for path in find_audio([Path(given)]):
                found = True
                self._play_file(path, given if path == Path(given) else str(path))
        except InputError as error:
            self.queue.then(partial(self._fail, given, str(error)))
        else:
            if not found:
                message = f"{given}: no audio files there. Check the path."
                self.queue.then(partial(self._fail, given, message))

    def _play_file(self, path: Path, name: str) -> None:
        parts: dict[str, tuple[ChannelSpotter, IncidentManager]] = {}
        try:
            for item in self._items(replace(read_recording(path, SOURCE), channel=name)):
                part = item.channel.removeprefix(name).lstrip("/")
                if part not in parts:
                    parts[part] = ChannelSpotter(self.rules), self._incidents_for(part)
                self._enqueue(replace(item, channel=name), *parts[part])
        except InputError as error:
            self.queue.then(partial(self._fail, name, str(error)))
        for _, manager in parts.values():
            self.queue.then(manager.close)

    def _incidents_for(self, part: str) -> IncidentManager:
        """An event's `source` is always the file, so its side or track is a field of its own."""

        def publish(event: Event) -> None:
            self.publish({**event, "part": part} if part else event)

        clock = SystemClock()
        return IncidentManager(self.config, clock, publish, FaultTracker(clock, publish), None)

    def _items(self, recording: Recording) -> Iterator[Item]:
        feed = FileFeed(recording, recording.channel, started_at_s(recording))
        looks = EarlyLooks(feed.front_end)
        total_s = duration_s(recording.path) if self.on_progress else None
        began_s = time.monotonic()
        for items in feed.steps(_REALTIME_PIECE_S if self.realtime else None):
            if self.on_progress:
                self.on_progress(recording.channel, feed.position_s, total_s)
            spare_s = began_s + feed.position_s - time.monotonic() if self.realtime else -1.0
            time.sleep(max(spare_s, 0.0))
            yield from items
            # As when listening, a look is taken only once everything else has caught up.
            if spare_s >= 0 and not items and (look := looks.take_if_due()):
                yield look

    def _enqueue(self, item: Item, spotter: ChannelSpotter, manager: IncidentManager) -> None:
        step = partial(self._check, item, spotter, manager)
        if needs_model(item):
            self.queue.hear(request_for(spotter, item), step)
            return
        self.queue.then(partial(step, lambda: None))
        if is_button(item):
            self.queue.flush()  # it changes what the next segments are listened to for

    def _check(
        self,
        item: Item,
        spotter: ChannelSpotter,
        manager: IncidentManager,
        hear: Callable[[], Hearing | None],
    ) -> None:
        try:
            heard = decide(spotter, item, hear())
            manager.take(heard)
        except ModelError:
            raise
        except Exception as error:
            _log.debug("could not check a transmission", exc_info=True)
            self._fail(
                item.channel,
                f"{item.channel}: the transmission at {item.start_s:.1f} s went unchecked "
                f"({type(error).__name__}: {error}). Listen to it, and report this fault.",
            )
            return
        if self.on_heard:
            self.on_heard(heard)
        if again := heard.second_listen:
            self._check(again, spotter, manager, lambda: recognise(spotter, again, self.recogniser))

    def _fail(self, name: str, message: str) -> None:
        self.failures.append(Failure(name, message))
        at_s = started_at_s(Recording(SOURCE, name, Path(name)))  # so that results repeat exactly
        self.publish(fault_event("trouble", name, "unreadable", message, at_s))
