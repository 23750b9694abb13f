"""The `spotter` command. Each command imports what it needs when it runs, so starting is quick."""

import logging
import os
import sys
from typing import Annotated

import typer

from spotter import __version__
from spotter.cli import accounts, cluster, models, service
from spotter.cli.backup import backup, restore
from spotter.cli.bench import bench
from spotter.cli.check import check
from spotter.cli.corpus import corpus
from spotter.cli.devices import devices
from spotter.cli.eval import evaluate
from spotter.cli.init.command import init
from spotter.cli.listen import demo, listen
from spotter.cli.options import TakesManyPaths
from spotter.cli.output import say, say_aside
from spotter.cli.replay import replay
from spotter.cli.selfcheck import drill, soak
from spotter.cli.try_text import try_text
from spotter.cli.tune import tune
from spotter.core.errors import SpotterError
from spotter.core.windows import require_cpp_runtime

app = typer.Typer(
    name="spotter",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,  # they would print local variables, and so secrets
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _show_version(wanted: bool) -> None:
    if wanted:
        say(f"spotter {__version__}")
        raise typer.Exit


@app.callback()
def _start(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
    verbose: Annotated[bool, typer.Option("--verbose", "-v", help="Log in detail.")] = False,
) -> None:
    """Listens to fire and EMS radio for duress codewords. Start with: spotter demo"""
    logging.basicConfig(handlers=[_StandardErrorHandler()], format="spotter: %(message)s")
    # Only our own: other libraries' detail can hold a destination's password.
    logging.getLogger("spotter").setLevel(logging.DEBUG if verbose else logging.WARNING)
    require_cpp_runtime()


class _StandardErrorHandler(logging.Handler):
    """Looks the stream up each time, since the terminal display swaps it while it draws."""

    def emit(self, record: logging.LogRecord) -> None:
        try:
            say_aside(self.format(record))
        except (OSError, ValueError, AttributeError):
            return  # with nowhere to log to, listening goes on


app.command()(init)
app.command()(demo)
app.command()(listen)
app.command()(replay)
app.command("try")(try_text)
app.command()(devices)
app.command()(check)
app.command()(backup)
app.command()(restore)
app.command("eval", cls=TakesManyPaths)(evaluate)
app.command(cls=TakesManyPaths)(tune)
app.command()(bench)
app.command(cls=TakesManyPaths)(corpus)
app.command()(drill)
app.command()(soak)
for group in (models, service, accounts, cluster):
    app.add_typer(group.app)


def main() -> None:
    # Our own arithmetic is on small arrays, where idle BLAS threads only take the model's cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        app(prog_name="spotter")
    except SpotterError as error:
        say_aside(f"spotter: {error}")
        sys.exit(error.exit_status)
