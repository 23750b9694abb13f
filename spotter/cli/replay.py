"""`spotter replay`."""

import sys
from collections import Counter
from contextlib import ExitStack
from typing import Annotated

import typer

from spotter.cli.options import ConfigOption, DataDirOption, JsonOption, site_config
from spotter.cli.output import counted, open_output, progress_lines, say, say_aside


def replay(
    paths: Annotated[list[str], typer.Argument(metavar="PATH...", help="Audio files or folders.")],
    realtime: Annotated[
        bool, typer.Option("--realtime", help="Play at the audio's own pace, as if live.")
    ] = False,
    learn: Annotated[
        bool, typer.Option("--learn", help="Learn thresholds from this talk, for `listen` to use.")
    ] = False,
    config: ConfigOption = None,
    data_dir: DataDirOption = None,
    as_json: JsonOption = False,
) -> None:
    """Check recordings. Nobody is notified, and nothing is stored without --learn."""
    settings = site_config(config, data_dir)
    from spotter.core.events import Event
    from spotter.learning.learner import Learner
    from spotter.outputs.terminal import Terminal
    from spotter.outputs.views import progress_words
    from spotter.running.live.datadir import claim_data_dir
    from spotter.running.replay import replay as replay_files

    counts: Counter[str] = Counter()
    shares_screen = sys.stdout.isatty() and sys.stderr.isatty()
    say_if_due = progress_lines()
    with ExitStack() as parts:
        output, learner = parts.enter_context(open_output(as_json)), None
        if learn:
            folder = parts.enter_context(claim_data_dir(settings.data_folder(data_dir), ()))
            learner = Learner(settings, folder)
            parts.callback(learner.save)

        def publish(event: Event) -> None:
            counts[event["type"]] += 1
            if event["type"] == "trouble":
                say_aside(f"spotter: {event['message']}")
            # On one screen, the same words need not appear twice.
            if as_json or event["type"] != "trouble" or not shares_screen:
                output(event)

        def say_progress(name: str, done_s: float, total_s: float | None) -> None:
            say_if_due(f"Checked {progress_words(name, done_s, total_s)}")

        progress = output.show_progress if isinstance(output, Terminal) else say_progress
        failures = replay_files(
            paths, settings, publish, on_progress=progress, realtime=realtime, learner=learner
        )
    if not as_json:
        failed = len({failure.source for failure in failures})
        totals = [counted(counts[kind], kind) for kind in ("transmission", "alert")]
        totals += [f"{counted(failed, 'file')} not fully checked"] if failed else []
        say(f"Done: {', '.join(totals)}.")
    if failures:
        raise typer.Exit(1)
