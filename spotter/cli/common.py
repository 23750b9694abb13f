"""Options and output that several commands share."""

import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from spotter.core.errors import UsageError
from spotter.core.sanitise import encodable, printable

if TYPE_CHECKING:
    from spotter.outputs.jsonlines import JsonLines
    from spotter.outputs.terminal import Terminal
    from spotter.settings.config import Config

_PROGRESS_EVERY_S = 10.0

ConfigOption = Annotated[
    Path | None,
    typer.Option("--config", "-c", metavar="FILE", help="A TOML config. Every key is optional."),
]
DataDirOption = Annotated[
    Path | None, typer.Option("--data-dir", metavar="DIR", help="As given to `spotter listen`.")
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object a line.")]


def site_config(config: Path | None, data_dir: Path | None) -> "Config":
    """The config as `listen` would use it: with the changes made at the console."""
    from spotter.core.resources import default_data_dir
    from spotter.settings.load import load_config
    from spotter.settings.overrides import FILE_NAME, read_overrides, with_overrides

    written = load_config(config)
    folder = data_dir or written.data_dir or default_data_dir()
    try:
        tuned = with_overrides(written, read_overrides(folder))
    except UsageError as error:
        if data_dir:
            raise
        say(f"spotter: {error} Going on without the console's changes.", error=True)
        return written
    if tuned != written:
        say(f"Using the changes made at the console, in {folder / FILE_NAME}.", error=True)
    return tuned


def open_output(as_json: bool, live: bool = False) -> "JsonLines | Terminal":
    if as_json:
        from spotter.outputs.jsonlines import JsonLines

        return JsonLines(sys.stdout)
    from spotter.outputs.terminal import Terminal

    return Terminal(live=live)


def say(message: str, error: bool = False) -> None:
    """Prints text that may hold a file's name or heard words, with no control characters."""
    stream = sys.stderr if error else sys.stdout
    text = "\n".join(map(printable, message.split("\n")))
    print(encodable(text, stream.encoding or "utf-8"), file=stream, flush=True)


def progress_lines(words: Callable[..., str]) -> Callable[..., None]:
    """A callback that says `words` of its arguments on standard error, now and then."""
    said_at_s = time.monotonic()

    def report(*progress: object) -> None:
        nonlocal said_at_s
        if time.monotonic() - said_at_s >= _PROGRESS_EVERY_S:
            said_at_s = time.monotonic()
            say(words(*progress), error=True)

    return report


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"
