"""Chooses what does the recognising, for files and for live listening."""

import contextlib
import logging
from collections.abc import Iterator, Sequence

from spotter.errors import ModelError
from spotter.messages import Hearing, Recogniser, Request
from spotter.settings.config import Config
from spotter.speech.scheduler import Lane
from spotter.speech.sizing import Sizing, size_here
from spotter.speech.store import ensure_model, installed_model
from spotter.speech.worker import Worker

_NOTHING_CHEAPER = ("tiny", "base")

_log = logging.getLogger(__name__)


def fetch_models(config: Config, show_progress: bool = True) -> None:
    """The fallback is fetched only along with the main model, so later starts need no network."""
    is_first_use = installed_model(config.model) is None
    ensure_model(config.model, show_progress)
    fallback = config.recogniser.fallback_model
    if is_first_use and fallback and config.model not in _NOTHING_CHEAPER:
        try:
            ensure_model(fallback, show_progress)
        except ModelError as error:
            _log.warning("carrying on with no fallback model: %s", error)


def usable_fallback(config: Config) -> str | None:
    """The fallback model, if it is installed and is any relief from the main one."""
    name = config.recogniser.fallback_model
    fallback, main = installed_model(name) if name else None, installed_model(config.model)
    if fallback is None or main is None or fallback == main or config.model == "tiny":
        return None
    return name


class InProcessRecogniser:
    """For files. The model is loaded when there is first something to hear."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._loaded: Recogniser | None = None

    def recognise(self, requests: Sequence[Request]) -> list[Hearing]:
        if self._loaded is None:
            from spotter.recognition import load_recogniser

            settings = self._config.recogniser.model_copy(update={"workers": 1})
            settings = settings.model_copy(update={"threads": size_here(settings).threads})
            self._loaded = load_recogniser(self._config.model, settings)
        return self._loaded.recognise(requests)


@contextlib.contextmanager
def open_lanes(config: Config, sizing: Sizing) -> Iterator[list[Lane]]:
    """For listening: a lane for each worker process.

    With `[recogniser] url`, this is where a lane's `main` becomes the remote recogniser, with the
    local one behind it.
    """
    if config.recogniser.url:
        _log.warning("[recogniser] url is not supported by this release; recognising locally")
    settings = config.recogniser.model_copy(update={"threads": sizing.threads})
    fallback = usable_fallback(config)
    workers = [Worker(settings) for _ in range(sizing.workers)]
    try:
        yield [
            Lane(worker.with_model(config.model), worker.with_model(fallback) if fallback else None)
            for worker in workers
        ]
    finally:
        for worker in workers:
            worker.close()
