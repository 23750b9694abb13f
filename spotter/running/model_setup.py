"""Fetches the models and sets them to work: in this process, in workers or on a cluster."""

import contextlib
import logging
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from spotter.audio.decode import decode_file
from spotter.core.clock import SystemClock
from spotter.core.errors import ModelError
from spotter.core.hearing import Hearing, Recogniser, Request
from spotter.core.messages import Faults
from spotter.core.resources import SELF_TEST_CLIP
from spotter.running.pipeline import SiteRules
from spotter.settings.config import Config
from spotter.speech.store import ensure_model, installed_model
from spotter.workers.model_process import ModelProcess
from spotter.workers.sizing import sized
from spotter.workers.worker import Worker

if TYPE_CHECKING:  # imported where they are used, since most sites have no cluster
    from spotter.workers.failover import ClusterMonitor
    from spotter.workers.remote import RemoteRecogniser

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
    """The fallback model, if it is installed and differs from the main one."""
    name = config.recogniser.fallback_model
    fallback, main = installed_model(name) if name else None, installed_model(config.model)
    if fallback is None or main is None or fallback == main:
        return None
    return name


class InProcessRecogniser:
    """For files. The model is loaded when there is first something to hear."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._loaded: Recogniser | None = None

    def recognise(self, requests: Sequence[Request]) -> list[Hearing]:
        if self._loaded is None:
            from spotter.recognition.recogniser import load_recogniser

            model, alone = (
                self._config.model,
                self._config.recogniser.model_copy(update={"workers": 1}),
            )
            self._loaded = load_recogniser(model, sized(model, alone)[0])
        return self._loaded.recognise(requests)


@contextlib.contextmanager
def open_for_files(config: Config, faults: Faults) -> Iterator[Recogniser]:
    """With a cluster, the local model is loaded only if it comes to be needed."""
    if not config.recogniser.url:
        yield InProcessRecogniser(config)
        return
    from spotter.workers.failover import Failover

    with _monitor_cluster(config, faults) as cluster:
        yield Failover(cluster, InProcessRecogniser(config))


@contextlib.contextmanager
def open_workers(config: Config, faults: Faults | None = None) -> Iterator[list[Worker]]:
    """For listening. A cluster is used only if there is somewhere to report its `faults`."""
    settings, sizing = sized(config.model, config.recogniser)
    fallback = usable_fallback(config)
    with contextlib.ExitStack() as cleanup:
        workers = []
        for _ in range(sizing.workers):
            process = cleanup.enter_context(contextlib.closing(ModelProcess(settings)))
            cheaper = process.with_model(fallback) if fallback else None
            workers.append(Worker(process.with_model(config.model), cheaper, sizing.batch_limit))
        if settings.url and faults is not None:
            from spotter.workers.failover import through_cluster

            cluster = cleanup.enter_context(_monitor_cluster(config, faults))
            workers = through_cluster(cluster, workers, settings.remote_workers)
        yield workers


def open_remote(config: Config) -> "RemoteRecogniser":
    from spotter.workers.remote import RemoteRecogniser
    from spotter.workers.wire import identity_of

    return RemoteRecogniser(config.recogniser, identity_of(config.model))


def trial_request(config: Config | None = None) -> Request:
    """A known call, to prove that a recogniser is working."""
    vocabulary = SiteRules(config or Config()).for_source(None).vocabulary
    return Request(b"".join(decode_file(SELF_TEST_CLIP)), vocabulary)


def _monitor_cluster(config: Config, faults: Faults) -> "contextlib.closing[ClusterMonitor]":
    from spotter.workers.failover import ClusterMonitor

    cluster = ClusterMonitor(open_remote(config), trial_request(config), faults, SystemClock())
    cluster.start()
    return contextlib.closing(cluster)
