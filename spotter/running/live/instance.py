"""Wires every part together for `spotter listen`. Only this module chooses concrete classes."""

import contextlib
import logging
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Self

from spotter import __version__
from spotter.console.server import ConsoleServer
from spotter.core.clock import Clock, SystemClock, iso_time
from spotter.core.errors import ModelError
from spotter.core.events import Event, Publish
from spotter.incidents.manager import IncidentManager
from spotter.learning.learner import Learner
from spotter.notify.notifier import Notifier
from spotter.running.live.bus import Bus
from spotter.running.live.datadir import claim_data_dir, desk_lock
from spotter.running.live.inputs import Inputs, choose_sources
from spotter.running.live.known_call import run_self_test
from spotter.running.live.live_pipeline import LivePipeline
from spotter.running.live.reload import ConfigWatcher, report_what_went
from spotter.running.model_setup import fetch_models, open_workers
from spotter.running.pipeline import SiteRules
from spotter.settings.config import Config
from spotter.settings.live import LiveSettings
from spotter.settings.sources import SourceSettings
from spotter.settings.warnings import config_warnings
from spotter.sources.base import SourceContext
from spotter.sources.upload.source import UploadSource
from spotter.supervision.faults import FaultTracker
from spotter.supervision.probes import ChannelStatus
from spotter.supervision.supervisor import Supervisor
from spotter.workers.worker import Worker

STOP_WITHIN_S = 30.0  # once asked to stop, what is still unchecked by then is reported
_BEAT_S = 0.1
_TICK_S = 0.5
_REMOVAL_SHOWN_S = 60.0

_log = logging.getLogger(__name__)

OpenWorkers = Callable[[Config], AbstractContextManager[Sequence[Worker]]]


@dataclass(frozen=True, slots=True)
class Options:
    """What the command line adds to the config."""

    sources: Sequence[SourceSettings] | None = None  # None: the config's
    config_path: Path | None = None  # watched for edits
    data_dir: Path | None = None
    port: int | None = None
    is_attended: bool = False  # by someone at the terminal, who counts as a desk


class Instance:
    """`with Instance(...) as instance: instance.run()`. It is also the supervisor's Probes.

    Entering opens the stores, the console and the sources, while the model loads. Leaving
    finishes the transmissions in hand. Hand in `workers` to listen with another recogniser.
    """

    def __init__(
        self,
        config: Config,
        output: Publish,
        options: Options | None = None,
        clock: Clock | None = None,
        workers: OpenWorkers | None = None,
    ) -> None:
        self.config = self._started_with = config
        self.ready = threading.Event()
        self.bus = Bus()
        self._options = options or Options()
        self._clock = clock or SystemClock()
        self._workers = workers
        self.faults = self.bus.faults = FaultTracker(self._clock, self.bus)
        self.bus.subscribe("output", output)
        self._parts = contextlib.ExitStack()
        self._sources_open = threading.Event()
        self._closed = threading.Event()
        self._load_error: Exception | None = None
        self._stop_asked_at_s: float | None = None
        self._tick_posted_at_s = self._ticked_at_s = self._removed_at_s = self._clock.monotonic_s()
        self._admitted: set[str] = set()

    def __enter__(self) -> Self:
        with self._parts as parts:
            self._open(parts)
            self._parts = parts.pop_all()
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        with self._parts:
            self.supervisor.stopping()
            self._closed.set()
            self.inputs.close()
            self.pipeline.finish(
                keep_waiting=lambda: error_type is None and self._keep_waiting(),
                read_queued=lambda: self._stop_asked_at_s is None,
            )

    def ask_to_stop(self) -> None:
        """Safe in a signal handler. Asked twice, it no longer waits for the model."""
        is_first = self._stop_asked_at_s is None
        self._stop_asked_at_s = time.monotonic() - (0.0 if is_first else STOP_WITHIN_S)

    def run(self, on_beat: Callable[[], None] = lambda: None) -> None:
        """Until asked to stop, or standard input ends. Raises ModelError if there is no model."""
        while self._stop_asked_at_s is None:
            time.sleep(_BEAT_S)
            if self._load_error:
                raise self._load_error
            self._guarded("display", on_beat)
            self._post_tick()
            if self.ready.is_set() and any(source.finished for source in self.inputs.sources):
                return
        time.sleep(_BEAT_S)  # for audio that was sent just before the signal

    def sources(self) -> Sequence[str]:
        return [source.name for source in self.inputs.sources]

    def channels(self) -> Sequence[ChannelStatus]:
        return self.pipeline.statuses(set(self.sources()))

    def counters(self) -> Mapping[str, Mapping[str, int]]:
        return {source.name: source.counters for source in self.inputs.sources}

    def loops(self) -> Mapping[str, float]:
        deciding = {"deciding": self._clock.monotonic_s() - self._ticked_at_s}
        return self.pipeline.loops() | (deciding if self.ready.is_set() else {})

    def self_test(self) -> str | None:
        return run_self_test(self.pipeline)

    def desks_open(self) -> int:
        return self.console.desks_open() + self._options.is_attended

    def destinations(self) -> Sequence[Mapping[str, Any]]:
        return self.notifier.status()

    def model(self) -> str:
        config = self._started_with
        cheaper = self.pipeline.scheduler.on_fallback and config.recogniser.fallback_model
        return cheaper or config.model

    def _open(self, parts: contextlib.ExitStack) -> None:
        """Each part is closed in the reverse of this order."""
        config, options, clock, faults = self.config, self._options, self._clock, self.faults
        sources = choose_sources(config, options.sources)
        chosen_dir, names = options.data_dir or config.data_dir, [each.name for each in sources]
        data_dir = self.data_dir = parts.enter_context(claim_data_dir(chosen_dir, names))

        # First, so that it hears of the troubles that the other parts find as they open.
        self.notifier = Notifier(
            config.notify,
            data_dir,
            clock,
            faults,
            lambda any_id: self.manager.audio(any_id),
            on_delivery=lambda *delivery: self.manager.note_delivery(*delivery),
            is_on_trial=lambda agency: self.config.is_on_trial(agency, clock.now_s()),
        )
        self.bus.subscribe("notifier", self.notifier)
        path = options.config_path
        self.settings = LiveSettings(config, data_dir, clock, faults, self._reconfigure)
        watcher = ConfigWatcher(path, config, self.settings.take_config, faults) if path else None
        config = self.config = self.settings.config
        site_rules = self._rules_for(config, sources)
        self._warn_about(config, site_rules)
        self.manager = IncidentManager(config, clock, self.bus, faults, data_dir)
        parts.callback(self.manager.close)
        self.manager.loop.start()
        parts.callback(self.manager.loop.stop)
        self.pipeline = pipeline = LivePipeline(site_rules, self.manager, faults, clock)
        learner = pipeline.channels.learner = Learner(config, data_dir, clock.monotonic_s)
        self.bus.subscribe("learner", lambda event: learner.take(event, self.manager.state))
        parts.enter_context(learner.running(clock))
        context = SourceContext(pipeline.sink, faults, clock, data_dir, self._admitted)
        self.inputs = Inputs(context, pipeline.blocking_sink, faults)
        self.supervisor = Supervisor(config, faults, clock, data_dir, self)
        upload = config.upload and UploadSource(config.upload, context)
        self.console = ConsoleServer(
            config.console,
            self.manager,
            self.supervisor,
            data_dir,
            clock,
            faults,
            options.port,
            self.settings,
            extra_routers=[upload.router] if upload else [],
            learner=learner,
        )
        self.bus.subscribe("console", self.console)
        self.bus.subscribe("supervisor", self.supervisor)
        self.bus.subscribe("filter", self._admit)
        self._admit()

        self.supervisor.start()
        parts.callback(self.supervisor.stop)
        report_what_went(config, config, (), faults)  # it may have been put back meanwhile
        self.notifier.start(self.manager.open_alerts())
        parts.callback(self.notifier.stop)
        self._recognisers = parts.enter_context(contextlib.ExitStack())
        parts.callback(self._closed.set)
        parts.callback(pipeline.finish, keep_waiting=lambda: False, read_queued=lambda: False)
        pipeline.start()
        threading.Thread(target=self._load, name="loader", daemon=True).start()
        with contextlib.ExitStack() as unless_all_open:
            unless_all_open.callback(self.inputs.close)
            for error in self.inputs.set(sources):
                raise error
            if upload:
                self.inputs.add(upload)
            self.console.start()
            unless_all_open.pop_all()
        parts.callback(self.console.stop)
        threading.Thread(target=self._watch, args=(watcher,), name="config", daemon=True).start()
        self._sources_open.set()

    def _load(self) -> None:
        config = self._started_with
        try:
            if self._workers is None:
                fetch_models(config)
            opener = self._workers or partial(open_workers, faults=self.faults)
            workers = self._recognisers.enter_context(opener(config))
            self.pipeline.scheduler.prepare(workers)
        except ModelError as error:
            self._load_error = error
            return
        except Exception as error:
            _log.debug("could not load the model", exc_info=True)
            self._load_error = ModelError(f"{config.model}: cannot be loaded ({error}).")
            return
        self._sources_open.wait()
        if not self._closed.is_set():
            self._announce("ready", url=self.console.url, data_dir=str(self.data_dir))
        self.ready.set()
        self.pipeline.scheduler.start()

    def _announce(self, event_type: str, **fields: object) -> None:
        about = {"sources": self.sources(), "model": self.model(), "version": __version__}
        self.bus({"type": event_type, **fields, **about, "time": iso_time(self._clock.now_s())})

    def _watch(self, watcher: ConfigWatcher | None) -> None:
        """What needs the disk, and so cannot be a part of the loop's tick."""
        desk = desk_lock(self.data_dir)
        while not self._closed.wait(_TICK_S):
            if watcher:
                watcher.poll()
            self.settings.retry_overrides()
            if self._clock.monotonic_s() - self._removed_at_s > _REMOVAL_SHOWN_S:
                self.faults.clear("config", "removed")
            with contextlib.suppress(OSError, NotImplementedError):
                desk.acquire() if self.desks_open() else desk.release(force=True)

    def _reconfigure(self, config: Config) -> None:
        if self._closed.is_set():  # the sources must stay shut
            return
        before, heard_before = self.config, self.sources()
        sources = choose_sources(config, self._options.sources)
        if self._options.sources is None and not config.sources:
            # The radio is never given up for the default input, or for nothing.
            sources = [] if config.upload and self._started_with.upload else self.inputs.settings
        site_rules = self._rules_for(config, sources)
        self.notifier.reconfigure(config.notify)  # the last step that can refuse it
        self.config = config
        self.manager.reconfigure(config)
        self.pipeline.channels.site_rules = site_rules
        self.supervisor.reconfigure(config)
        errors = " ".join(map(str, self.inputs.set(sources)))
        self._report("source", errors and f"{errors} The rest of the config has been applied.")
        closed = [name for name in heard_before if name not in self.sources()]
        if report_what_went(before, config, closed, self.faults):
            self._removed_at_s = self._clock.monotonic_s()
        self._warn_about(config, site_rules)
        self._announce("reloaded")

    def _rules_for(self, config: Config, sources: Sequence[SourceSettings]) -> SiteRules:
        site_rules = SiteRules(config)
        for source in filter(None, (*sources, config.upload)):
            site_rules.for_each_agency(source.name)  # now, not while a call waits
        return site_rules

    def _warn_about(self, config: Config, site_rules: SiteRules) -> None:
        self._report("roster", site_rules.empty_roster())
        for warning in config_warnings(config):
            _log.warning("%s", warning)

    def _report(self, cause: str, message: str | None) -> None:
        if message:
            self.faults.report("config", cause, message)
        else:
            self.faults.clear("config", cause)

    def _admit(self, event: Event | None = None) -> None:
        """A channel whose filtering was overturned is heard for as long as that is on record."""
        if event is None or event["type"] == "overturned":
            silences = self.manager.state.silences.values()
            overturned = (each.what for each in silences if each.overturned_by)
            self._admitted.update(each.channel for each in overturned if each.kind == "filter")

    def _post_tick(self) -> None:
        if self._clock.monotonic_s() - self._tick_posted_at_s >= _TICK_S:
            self._tick_posted_at_s = self._clock.monotonic_s()
            self.manager.loop.post(self._tick)

    def _tick(self) -> None:
        self._ticked_at_s = self._clock.monotonic_s()
        self._guarded("pipeline", self.pipeline.tick)
        if self.ready.is_set():  # the first tick sounds stored alerts again, after `ready`
            self._guarded("desk", self.manager.tick)  # the name that its fault is reported under

    def _guarded(self, name: str, step: Callable[[], None]) -> None:
        try:
            step()
        except Exception as error:
            if not any((each.source, each.cause) == (name, "bug") for each in self.faults.active()):
                _log.exception("the %s failed", name)
            message = f"The {name} failed ({type(error).__name__}). Listening goes on; see the log."
            self.faults.report(name, "bug", message)
        else:
            self.faults.clear(name, "bug")

    def _keep_waiting(self) -> bool:
        self._post_tick()
        asked_at_s = self._stop_asked_at_s
        in_time = asked_at_s is None or time.monotonic() - asked_at_s < STOP_WITHIN_S
        return in_time and self._load_error is None
