"""What the commands print."""

import sys
import time
from collections.abc import Callable
from typing import TYPE_CHECKING

from spotter.core.events import Json, to_json
from spotter.core.sanitise import encodable, printable

if TYPE_CHECKING:
    from spotter.outputs.jsonlines import JsonLines
    from spotter.outputs.terminal import Terminal
    from spotter.running.live.instance import Instance

_PROGRESS_EVERY_S = 10.0


def open_output(as_json: bool, live: bool = False, traffic: bool = False) -> "JsonLines | Terminal":
    """Live plain output that is redirected leaves out routine talk, unless `traffic` is set."""
    if as_json:
        from spotter.outputs.jsonlines import JsonLines

        return JsonLines(sys.stdout)
    from spotter.outputs.terminal import Terminal

    return Terminal(live=live, traffic=traffic or not live or sys.stdout.isatty())


def say(message: str, error: bool = False) -> None:
    """Prints text that may hold a file's name or heard words, with no control characters."""
    stream = sys.stderr if error else sys.stdout
    text = "\n".join(map(printable, message.split("\n")))
    print(encodable(text, stream.encoding or "utf-8"), file=stream, flush=True)


def say_aside(message: str) -> None:
    """On standard error, which leaves standard output to the result."""
    say(message, error=True)


def progress_lines() -> Callable[[str], None]:
    """A `say_aside` that lets a message through only now and then."""
    said_at_s = time.monotonic()

    def say_if_due(message: str) -> None:
        nonlocal said_at_s
        if time.monotonic() - said_at_s >= _PROGRESS_EVERY_S:
            said_at_s = time.monotonic()
            say_aside(message)

    return say_if_due


def show_report(report: Json, text: str, as_json: bool) -> int:
    """For `eval`, `tune` and `bench`. Returns the exit status."""
    say(to_json(report) if as_json else text)
    for message in report["errors"]:
        say_aside(f"spotter: {message}")
    return 1 if report["errors"] else 0


def show_levels(terminal: "Terminal", instance: "Instance") -> None:
    levels = {each.channel: each.level_dbfs for each in instance.channels()}
    terminal.show_levels({name: dbfs for name, dbfs in levels.items() if dbfs is not None})


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"
