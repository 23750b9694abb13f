"""`spotter replay`."""

import sys
from collections import Counter
from typing import Annotated

import typer

from spotter.cli.common import (
    ConfigOption,
    DataDirOption,
    JsonOption,
    counted,
    open_output,
    progress_lines,
    say,
    site_config,
)


def register(app: typer.Typer) -> None:
    app.command()(replay)


def replay(
    paths: Annotated[list[str], typer.Argument(metavar="PATH...", help="Audio files or folders.")],
    realtime: Annotated[
        bool, typer.Option("--realtime", help="Play at the audio's own pace, as if live.")
    ] = False,
    config: ConfigOption = None,
    data_dir: DataDirOption = None,
    as_json: JsonOption = False,
) -> None:
    """Check recordings. Nobody is notified, and nothing is stored."""
    settings = site_config(config, data_dir)
    from spotter.core.events import Event
    from spotter.outputs.terminal import Terminal
    from spotter.outputs.views import progress_words
    from spotter.running import replay as playback

    counts: Counter[str] = Counter()
    with open_output(as_json) as output:

        def publish(event: Event) -> None:
            counts[event["type"]] += 1
            if event["type"] == "trouble":
                say(f"spotter: {event['message']}", error=True)
            # On one screen, the same words need not appear twice.
            if as_json or event["type"] != "trouble" or not _shares_screen():
                output(event)

        lines = progress_lines(lambda *progress: f"Checked {progress_words(*progress)}")
        progress = output.show_progress if isinstance(output, Terminal) else lines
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
