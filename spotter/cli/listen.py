"""`spotter listen` and `spotter demo`."""

import contextlib
import logging
import os
import queue
import signal
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from logging.handlers import QueueHandler, QueueListener
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from spotter.cli.options import (
    ConfigOption,
    JsonOption,
    OwnDataDirOption,
    PortOption,
    RateOption,
    SourcesArgument,
    parse_sources,
    read_config,
)
from spotter.cli.output import open_output, say_aside, show_levels
from spotter.core.errors import InputError
from spotter.core.lasting import lasting
from spotter.core.windows import keep_awake, take_standard_input

if TYPE_CHECKING:
    from spotter.running.live.instance import Instance, Options
    from spotter.settings.config import Config

_BROKEN = ("input", "sample-format")  # causes with which standard input went unheard
_DEMO_KEYS = (
    *("model", "recogniser", "pronunciations"),
    *("profiles", "sensitivity", "codewords", "procedures"),
)


def demo(config: ConfigOption = None, as_json: JsonOption = False, port: PortOption = None) -> None:
    """Play bundled traffic through the whole product, with no radio and no config."""
    from spotter.workers.model_process import started_ahead

    scratch = tempfile.TemporaryDirectory(prefix="spotter-demo-")
    with _Signals() as signals, started_ahead(), scratch as folder:
        from spotter.running.live.demo import DemoSource
        from spotter.running.live.instance import Options
        from spotter.settings.config import Config

        # Only how it hears is borrowed from a site's config: a demo must never page anyone.
        site = read_config(config)
        settings = Config().model_copy(update={key: getattr(site, key) for key in _DEMO_KEYS})
        stays = sys.stdout.isatty() and not as_json

        def play(instance: "Instance") -> None:
            instance.inputs.add(DemoSource(instance.inputs.pipe_context, instance.ready, stays))

        say_aside("Made-up traffic, in synthetic voices, goes through the real pipeline.")
        remark = "The demo is about to play. Open the console; press Ctrl-C to leave."
        options = Options(sources=[], data_dir=Path(folder), port=port, is_attended=True)
        _run(settings, options, as_json, signals, play, remark if stays else None)


def listen(
    sources: SourcesArgument = None,
    rate: RateOption = None,
    port: PortOption = None,
    data_dir: OwnDataDirOption = None,
    config: ConfigOption = None,
    as_json: JsonOption = False,
    stop_with_input: Annotated[bool, typer.Option(hidden=True)] = False,  # for the Windows service
) -> None:
    """Listen live, alert, and serve the dispatcher's console."""
    from spotter.workers.model_process import load_ahead, started_ahead

    with _Signals() as signals, started_ahead():
        if stop_with_input:
            signals.count_end_of(take_standard_input())

        with lasting():
            settings, given = read_config(config), parse_sources(sources, rate)
            load_ahead(settings.model, settings.recogniser)
            from spotter.running.live.instance import Options

        _run(settings, Options(given, config, data_dir, port), as_json, signals)


def _run(
    config: "Config",
    options: "Options",
    as_json: bool,
    signals: "_Signals",
    prepare: Callable[["Instance"], None] = lambda _: None,
    remark: str | None = None,
) -> None:
    from spotter.outputs.terminal import Terminal
    from spotter.running.live.instance import Instance

    keep_awake()
    with _logging_aside(), open_output(as_json, live=True, traffic=options.is_attended) as output:
        instance = Instance(config, output, options)
        output.report_to(instance.faults)
        signals.call_on_stop(instance.ask_to_stop)

        def show_levels_if_ready() -> None:
            if isinstance(output, Terminal) and sys.stdout.isatty() and instance.ready.is_set():
                show_levels(output, instance)

        with instance:
            prepare(instance)
            if remark and isinstance(output, Terminal):
                output.say(remark)
            instance.run(show_levels_if_ready)
            ended = {source.name for source in instance.inputs.sources if source.finished}
            broken = [
                f for f in instance.faults.active() if f.source in ended and f.cause in _BROKEN
            ]
    signals.skip_exit_handlers = not instance.ready.is_set()
    if broken:
        raise InputError(broken[0].message)
    if not signals.count and (lost_s := sum(instance.pipeline.losses.totals_s.values())):
        raise InputError(f"{lost_s:.1f} s of audio went unchecked; see the troubles above.")


@contextlib.contextmanager
def _logging_aside() -> Iterator[None]:
    """On a thread of its own, so that a log that nobody reads cannot hold up an alarm."""
    root, records = logging.getLogger(), queue.SimpleQueue[logging.LogRecord]()
    writer = QueueListener(records, *root.handlers)
    root.handlers = [QueueHandler(records)]
    writer.start()
    try:
        yield
    finally:
        root.handlers = list(writer.handlers)
        writer.stop()


class _Signals:
    """The first SIGTERM or Ctrl-C finishes what is in hand; a second gives that up."""

    def __init__(self) -> None:
        self.count = 0
        self.skip_exit_handlers = False
        self._stop: Callable[[], None] = lambda: None
        self._restore = contextlib.ExitStack()

    def __enter__(self) -> "_Signals":
        for number in _stop_signals():
            self._restore.callback(signal.signal, number, signal.signal(number, self._handle))
        return self

    def __exit__(self, *_: object) -> None:
        if self.count and self.skip_exit_handlers:
            os._exit(0)  # Python would first wait for the model's download to finish
        self._restore.close()

    def call_on_stop(self, stop: Callable[[], None]) -> None:
        self._stop = stop
        if self.count:
            stop()

    def count_end_of(self, descriptor: int) -> None:
        def wait() -> None:
            with contextlib.suppress(OSError):
                while os.read(descriptor, 512):
                    pass
            self._handle()

        threading.Thread(target=wait, name="stop request", daemon=True).start()

    def _handle(self, *_: object) -> None:
        self.count += 1
        self._stop()


def _stop_signals() -> Iterator[int]:
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):
        number = getattr(signal, name, None)
        # Under nohup, a closed terminal is meant to change nothing.
        if number and not (name == "SIGHUP" and signal.getsignal(number) == signal.SIG_IGN):
            yield number
