"""The sources that are open, kept in step with the config."""

import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

from spotter.core.errors import SpotterError, UsageError
from spotter.core.messages import Sink
from spotter.settings.config import Config
from spotter.settings.sources import ChannelRules, SourceSettings
from spotter.sources.base import Source, SourceContext
from spotter.sources.factory import open_source, parse_source
from spotter.supervision.faults import FaultTracker

_OPENED_AT_ONCE = 32


def choose_sources(config: Config, given: Sequence[SourceSettings] | None) -> list[SourceSettings]:
    """Those given, else the config's, else the default input."""
    sources = list(config.sources if given is None else given)
    if given is None and not sources and config.upload is None:
        sources = [parse_source("device:default")]
    names = [each.name for each in (*sources, config.upload) if each]
    for name in names:
        if names.count(name) > 1:
            raise UsageError(f'Two sources are named "{name}". Give each its own name.')
    if sum(each.stdin for each in sources) > 1:
        raise UsageError("Two sources read standard input. Keep one.")
    return sources


def capture_keys(settings: ChannelRules | None) -> dict[str, object]:
    """All but the keys that only the rules read, which change with no need to reopen anything."""
    return settings.model_dump(exclude={"profiles", "sensitivity"}) if settings else {}


class Inputs:
    def __init__(self, context: SourceContext, blocking_sink: Sink, faults: FaultTracker) -> None:
        self.context = context
        self.pipe_context = replace(context, sink=blocking_sink)
        self._faults = faults
        self._open: dict[str, tuple[SourceSettings | None, Source]] = {}  # replaced, never edited
        self._changing = threading.Lock()
        self._closed = False

    @property
    def sources(self) -> list[Source]:
        return [source for _, source in self._open.values()]

    @property
    def settings(self) -> list[SourceSettings]:
        return [settings for settings, _ in self._open.values() if settings]

    def add(self, source: Source, settings: SourceSettings | None = None) -> None:
        """A source with no settings stays whatever the config says."""
        self._faults.audio_sources.add(source.name)
        source.start()
        with self._changing:
            if not self._closed:
                self._open = {**self._open, source.name: (settings, source)}
                return
        source.stop()

    def set(self, wanted: Sequence[SourceSettings]) -> list[SpotterError]:
        """Leaves unchanged sources running. Returns the errors of those that can never work."""
        keys = {settings.name: capture_keys(settings) for settings in wanted}
        before: dict[str, SourceSettings] = {}
        for name, (settings, source) in self._open.items():
            if settings and keys.get(name) != capture_keys(settings):
                before[name] = settings
                self._remove(source)
        new = [settings for settings in wanted if settings.name not in self._open]
        # Side by side, so that a stream that is slow to answer holds up no other source.
        with ThreadPoolExecutor(_OPENED_AT_ONCE) as pool:
            errors = pool.map(lambda each: self._open_or_go_back(each, before.get(each.name)), new)
            return [error for error in errors if error]

    def close(self) -> None:
        with self._changing:
            self._closed = True
        with ThreadPoolExecutor(_OPENED_AT_ONCE) as pool:
            list(pool.map(lambda source: source.stop(), self.sources))

    def _open_or_go_back(
        self, settings: SourceSettings, before: SourceSettings | None
    ) -> SpotterError | None:
        """A mistaken edit must not leave a channel that was being heard unwatched."""
        error = self._try_to_open(settings)
        if error and before and not self._try_to_open(before):
            return UsageError(f"{error} Meanwhile {settings.name} keeps its previous settings.")
        return error

    def _try_to_open(self, settings: SourceSettings) -> SpotterError | None:
        context = self.pipe_context if settings.stdin else self.context
        try:
            self.add(open_source(settings, context), settings)
        except SpotterError as error:
            return error
        return None

    def _remove(self, source: Source) -> None:
        source.stop()
        with self._changing:
            self._open = {name: each for name, each in self._open.items() if name != source.name}
        for fault in self._faults.active():
            if fault.source == source.name:
                self._faults.clear(fault.source, fault.cause)
