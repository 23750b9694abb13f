"""`spotter listen` and `spotter demo`."""

import contextlib
import os
import signal
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from spotter.cli.common import ConfigOption, JsonOption, open_output
from spotter.core.errors import InputError, UsageError
from spotter.core.windows import keep_awake, take_standard_input

if TYPE_CHECKING:
    from spotter.running.live.instance import Instance, Options
    from spotter.settings.config import Config
    from spotter.settings.sources import SourceSettings

PortOption = Annotated[
    int | None,
    typer.Option(min=0, max=65535, metavar="N", help="The console's port; 0 for any free one."),
]
SourcesArgument = Annotated[
    list[str] | None,
    typer.Argument(
        metavar="[SOURCE]...",
        help="device:NAME, - (16-bit mono on standard input), udp://HOST:PORT, an http(s):// "
        "stream or a folder. With none: the config's sources, else the default input.",
    ),
]
RateOption = Annotated[
    int | None,
    typer.Option(metavar="HZ", help="The sample rate of raw audio (standard input: 16000)."),
]

_BROKEN = ("input", "sample-format")  # causes with which standard input went unheard


def register(app: typer.Typer) -> None:
    app.command()(demo)
    app.command()(listen)


def demo(config: ConfigOption = None, as_json: JsonOption = False, port: PortOption = None) -> None:
    """Play bundled traffic through the whole product, with no radio and no config."""
    with _Signals() as signals, tempfile.TemporaryDirectory(prefix="spotter-demo-") as folder:
        from spotter.core.clock import SystemClock
        from spotter.running.live.demo import DemoSource
        from spotter.running.live.instance import Options
        from spotter.settings.load import load_config

        # Only how it hears is borrowed from a site's config: a demo must never page anyone.
        site = load_config(config)
        kept = ("model", "recogniser", "profiles", "sensitivity", "codewords", "procedures")
        settings = load_config().model_copy(update={key: getattr(site, key) for key in kept})
        stays = sys.stdout.isatty() and not as_json

        def play(station: "Instance") -> None:
            sink = station.pipeline.blocking_sink
            station.inputs.add(
                DemoSource(sink, station.faults, SystemClock(), station.ready, stays)
            )

        remark = "Demo traffic is about to play. Open the console; press Ctrl-C to leave."
        options = Options(sources=[], data_dir=Path(folder), port=port)
        _run(settings, options, as_json, signals, play, remark if stays else None)


def listen(
    sources: SourcesArgument = None,
    rate: RateOption = None,
    port: PortOption = None,
    data_dir: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where incidents and queues are kept.")
    ] = None,
    config: ConfigOption = None,
    as_json: JsonOption = False,
    stop_with_input: Annotated[bool, typer.Option(hidden=True)] = False,  # for the Windows service
) -> None:
    """Listen live, alert, and serve the dispatcher's console."""
    with _Signals() as signals:
        if stop_with_input:
            signals.count_end_of(take_standard_input())
        from spotter.settings.load import load_config

        settings, given = load_config(config), parse_sources(sources, rate)
        from spotter.running.live.instance import Options

        _run(settings, Options(given, config, data_dir, port), as_json, signals)


def parse_sources(specs: list[str] | None, rate_hz: int | None) -> "list[SourceSettings] | None":
    from spotter.sources.factory import parse_source

    if not specs:
        if rate_hz is not None:
            raise UsageError(
                "--rate is for a SOURCE of raw audio, as in: spotter listen - --rate 24000. "
                "In the config, set rate_hz on the source."
            )
        return None
    sources = [parse_source(spec, rate_hz) for spec in dict.fromkeys(specs)]
    names = [source.name for source in sources]
    return [  # two folders can share their last name
        each.model_copy(update={"name": str(each.folder)})
        if each.folder and names.count(each.name) > 1
        else each
        for each in sources
    ]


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
    with open_output(as_json, live=True) as output:
        station = Instance(config, output, options)
        output.report_to(station.faults)
        signals.hand_to(station.ask_to_stop)

        def show_levels() -> None:
            if isinstance(output, Terminal) and sys.stdout.isatty() and station.ready.is_set():
                levels = {each.channel: each.level_dbfs for each in station.channels()}
                output.show_levels({k: v for k, v in levels.items() if v is not None})

        with station:
            prepare(station)
            if remark and isinstance(output, Terminal):
                output.say(remark)
            station.run(show_levels)
            ended = {source.name for source in station.inputs.sources if source.finished}
            broken = [
                f for f in station.faults.active() if f.source in ended and f.cause in _BROKEN
            ]
    signals.skip_exit_handlers = not station.ready.is_set()
    if broken:
        raise InputError(broken[0].message)
    if not signals.count and (lost_s := sum(station.pipeline.losses.totals_s().values())):
        raise InputError(f"{lost_s:.1f} s of audio went unchecked; see the troubles above.")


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

    def hand_to(self, stop: Callable[[], None]) -> None:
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
