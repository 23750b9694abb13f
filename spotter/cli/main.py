"""The `spotter` command. Each command imports what it needs when it runs, so starting is quick."""

import logging
import os
import sys
from typing import Annotated

import typer

from spotter import __version__
from spotter.cli import (
    accounts,
    check,
    cluster,
    devices,
    drill,
    init,
    listen,
    measure,
    models,
    replay,
    sentence,
    service,
)
from spotter.cli.common import say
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
            say(self.format(record), error=True)
        except (OSError, ValueError, AttributeError):
            return  # with nowhere to log to, listening goes on


init.register(app)
listen.register(app)
replay.register(app)
sentence.register(app)
devices.register(app)
check.register(app)
models.register(app)
service.register(app)
measure.register(app)
drill.register(app)
accounts.register(app)
cluster.register(app)


def main() -> None:
    # Our own arithmetic is on small arrays, where idle BLAS threads only take the model's cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        app(prog_name="spotter")
    except SpotterError as error:
        say(f"spotter: {error}", error=True)
        sys.exit(error.exit_status)
