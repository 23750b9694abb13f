"""Chooses what does the recognising, for files and for live listening."""

import contextlib
import logging
import threading
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from spotter import __version__
from spotter.audio.decode import decode_file
from spotter.core.clock import SystemClock
from spotter.core.errors import ModelError
from spotter.core.messages import Faults, Hearing, Recogniser, Request
from spotter.core.resources import SELF_TEST_CLIP
from spotter.recognition.workers.process import Worker
from spotter.recognition.workers.scheduler import Lane
from spotter.recognition.workers.sizing import Sizing, size_here
from spotter.running.pipeline import RuleBook
from spotter.settings.config import Config
from spotter.settings.recogniser import RecogniserSettings
from spotter.speech import gpu
from spotter.speech.store import ensure_model, installed_model

if TYPE_CHECKING:  # imported where they are used, since most sites have no cluster
    from spotter.recognition.workers.failover import ClusterLink
    from spotter.recognition.workers.remote import RemoteRecogniser
    from spotter.recognition.workers.wire import Identity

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


def _on_working_device(config: Config) -> RecogniserSettings:
    """A card is tried once, here, rather than by each worker at each start."""
    settings = config.recogniser
    if settings.device != "auto" or not gpu.has_card():
        return settings
    device, compute = gpu.choose_device(ensure_model(config.model), "auto", settings.compute_type)
    return settings.model_copy(update={"device": device, "compute_type": compute})


class InProcessRecogniser:
    """For files. The model is loaded when there is first something to hear."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._loaded: Recogniser | None = None

    def recognise(self, requests: Sequence[Request]) -> list[Hearing]:
        if self._loaded is None:
            from spotter.recognition.recogniser import load_recogniser

            settings = _on_working_device(self._config).model_copy(update={"workers": 1})
            settings = settings.model_copy(update={"threads": size_here(settings).threads})
            self._loaded = load_recogniser(self._config.model, settings)
        return self._loaded.recognise(requests)


@contextlib.contextmanager
def open_for_files(config: Config, faults: Faults) -> Iterator[Recogniser]:
    """With a cluster, the local model is loaded only if it comes to be needed."""
    if not config.recogniser.url:
        yield InProcessRecogniser(config)
        return
    from spotter.recognition.workers.failover import Failover

    with _open_link(config, faults) as link:
        yield Failover(link, InProcessRecogniser(config))


@contextlib.contextmanager
def open_lanes(
    config: Config, sizing: Sizing, faults: Faults | None = None
) -> Iterator[list[Lane]]:
    """For listening. With a cluster, further lanes work only while it does, and load no model.

    A cluster is used only if there is somewhere to report its `faults`.
    """
    with _open_local_lanes(config, sizing) as local:
        if not config.recogniser.url or faults is None:
            yield local
            return
        from spotter.recognition.workers.failover import Failover, Shared

        with _open_link(config, faults) as link:
            lanes, mains = [], []
            for lane in local:
                turn = threading.Lock()
                mains.append(Shared(lane.main, turn))
                fallback = Shared(lane.fallback, turn) if lane.fallback else None
                lanes.append(Lane(Failover(link, mains[-1], keeps_local_ready=True), fallback))
            for number in range(len(local), config.recogniser.remote_workers):
                main = Failover(link, mains[number % len(mains)])
                lanes.append(Lane(main, on_duty=lambda: link.is_up))
            yield lanes


@contextlib.contextmanager
def _open_local_lanes(config: Config, sizing: Sizing) -> Iterator[list[Lane]]:
    """A lane for each worker process."""
    settings, batch_limit = _on_working_device(config), None
    if settings.device != config.recogniser.device:  # `sizing` trusted the card untried
        sizing = size_here(settings)
        batch_limit = sizing.batch_limit
    settings = settings.model_copy(update={"threads": sizing.threads})
    fallback = usable_fallback(config)
    workers = [Worker(settings) for _ in range(sizing.workers)]
    try:
        yield [
            Lane(
                worker.with_model(config.model),
                worker.with_model(fallback) if fallback else None,
                batch_limit=batch_limit,
            )
            for worker in workers
        ]
    finally:
        for worker in workers:
            worker.close()


def open_remote(config: Config) -> "RemoteRecogniser":
    from spotter.recognition.workers.remote import RemoteRecogniser

    return RemoteRecogniser(config.recogniser, identity_of(config.model))


def identity_of(model: str) -> "Identity":
    from spotter.recognition import METHOD_VERSION
    from spotter.recognition.workers.wire import PROTOCOL_VERSION, Identity, model_sha256

    return Identity(
        protocol=PROTOCOL_VERSION,
        method=METHOD_VERSION,
        model=model,
        model_sha256=model_sha256(ensure_model(model)),
        release=__version__,
    )


def trial_request(config: Config | None = None) -> Request:
    """A known call, to prove that a recogniser is working."""
    vocabulary = RuleBook(config or Config()).for_source(None).vocabulary
    return Request(b"".join(decode_file(SELF_TEST_CLIP)), vocabulary)


@contextlib.contextmanager
def _open_link(config: Config, faults: Faults) -> Iterator["ClusterLink"]:
    from spotter.recognition.workers.failover import ClusterLink

    link = ClusterLink(open_remote(config), trial_request(config), faults, SystemClock())
    with contextlib.closing(link):
        link.start()
        yield link
