"""Options and output that several commands share."""

import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from spotter.outputs.jsonlines import JsonLines
    from spotter.outputs.terminal import Terminal

_PROGRESS_EVERY_S = 10.0

ConfigOption = Annotated[
    Path | None,
    typer.Option("--config", "-c", metavar="FILE", help="A TOML config. Every key is optional."),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object a line.")]


def open_output(as_json: bool, live: bool = False) -> "JsonLines | Terminal":
    if as_json:
        from spotter.outputs.jsonlines import JsonLines

        return JsonLines(sys.stdout)
    from spotter.outputs.terminal import Terminal

    return Terminal(live=live)


def say(message: str, error: bool = False) -> None:
    """Prints text that may hold a file's name or heard words, with no control characters."""
    stream = sys.stderr if error else sys.stdout
    text = "".join(each if each.isprintable() or each == "\n" else " " for each in message)
    encoding = stream.encoding or "utf-8"
    print(text.encode(encoding, "replace").decode(encoding), file=stream, flush=True)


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
