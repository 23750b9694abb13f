"""`spotter check`."""

from collections import Counter
from dataclasses import asdict
from typing import Annotated

import typer

from spotter.cli.common import ConfigOption, JsonOption, counted, open_output, say
from spotter.cli.listen import RateOption, SourcesArgument, parse_sources


def register(app: typer.Typer) -> None:
    app.command()(check)


def check(
    sources: SourcesArgument = None,
    rate: RateOption = None,
    send_test: Annotated[
        bool, typer.Option("--send-test", help="Send each destination a message marked as a test.")
    ] = False,
    config: ConfigOption = None,
    as_json: JsonOption = False,
) -> None:
    """Test the config, codewords, model, inputs and destinations."""
    from spotter.settings.load import load_config

    settings, given = load_config(config), parse_sources(sources, rate)
    from spotter.live.checkup import run_checks

    outcomes: Counter[str] = Counter()
    exit_status = 0
    with open_output(as_json=True) as json_lines:
        for result in run_checks(settings, given, send_test):
            outcomes[result.outcome] += 1
            exit_status = max(exit_status, result.exit_status)
            if as_json:
                json_lines({"type": "check", **asdict(result)})
            else:
                say(f"{result.outcome.upper():<8} {result.subject}: {result.message}")
    if not as_json:
        totals = [counted(outcomes["failed"], "failure"), counted(outcomes["warning"], "warning")]
        say(f"{'Not ready' if exit_status else 'Ready'}: {', '.join(totals)}.")
    raise typer.Exit(exit_status)
