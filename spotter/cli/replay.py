"""`spotter replay`."""

import sys
import time
from collections import Counter
from typing import Annotated

import typer

from spotter.cli.common import ConfigOption, JsonOption, counted, open_output, say

_PROGRESS_EVERY_S = 10.0


def register(app: typer.Typer) -> None:
    app.command()(replay)


def replay(
    paths: Annotated[list[str], typer.Argument(metavar="PATH...", help="Audio files or folders.")],
    realtime: Annotated[
        bool, typer.Option("--realtime", help="Play at the audio's own pace, as if live.")
    ] = False,
    config: ConfigOption = None,
    as_json: JsonOption = False,
) -> None:
    """Check recordings. Nobody is notified, and nothing is stored."""
    from spotter.settings.load import load_config

    settings = load_config(config)
    from spotter import playback
    from spotter.events import Event
    from spotter.outputs.terminal import Terminal

    counts: Counter[str] = Counter()
    with open_output(as_json) as output:

        def publish(event: Event) -> None:
            counts[event["type"]] += 1
            if event["type"] == "trouble":
                say(f"spotter: {event['message']}", error=True)
            # On one screen, the same words need not appear twice.
            if as_json or event["type"] != "trouble" or not _shares_screen():
                output(event)

        progress = output.show_progress if isinstance(output, Terminal) else _ProgressLines()
        failures = playback.replay(
            paths, settings, publish, on_progress=progress, realtime=realtime
        )
    if not as_json:
        failed = len({failure.source for failure in failures})
        totals = [counted(counts[kind], kind) for kind in ("transmission", "alert")]
        totals += [f"{counted(failed, 'file')} not fully checked"] if failed else []
        say(f"Done: {', '.join(totals)}.")
    if failures:
        raise typer.Exit(1)


def _shares_screen() -> bool:
    return sys.stdout.isatty() and sys.stderr.isatty()


class _ProgressLines:
    """An occasional line on standard error, while standard output holds JSON."""

    def __init__(self) -> None:
        self._said_at_s = time.monotonic()

    def __call__(self, name: str, done_s: float, total_s: float | None) -> None:
        from spotter.outputs.views import progress_words

        if time.monotonic() - self._said_at_s >= _PROGRESS_EVERY_S:
            self._said_at_s = time.monotonic()
            say(f"Checked {progress_words(name, done_s, total_s)}", error=True)
