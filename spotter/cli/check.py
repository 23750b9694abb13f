"""`spotter check`."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import asdict
from itertools import chain
from typing import TYPE_CHECKING, Annotated

import typer

from spotter.cli.options import (
    ConfigOption,
    DataDirOption,
    JsonOption,
    PortOption,
    RateOption,
    SourcesArgument,
    parse_sources,
    site_config,
)
from spotter.cli.output import counted, say
from spotter.core.events import to_json

if TYPE_CHECKING:
    from spotter.running.live.readiness import CheckResult


def check(
    sources: SourcesArgument = None,
    rate: RateOption = None,
    send_test: Annotated[
        bool, typer.Option("--send-test", help="Send each destination a message marked as a test.")
    ] = False,
    port: PortOption = None,
    data_dir: DataDirOption = None,
    config: ConfigOption = None,
    as_json: JsonOption = False,
) -> None:
    """Test the config, codewords, model, console, inputs and destinations."""
    settings, given = site_config(config, data_dir), parse_sources(sources, rate)
    from spotter.running.live.readiness import check_secrets, check_someone_is_told, run_checks

    console = settings.console.model_copy(update={} if port is None else {"port": port})
    settings = settings.model_copy(
        update={"console": console, "data_dir": data_dir or settings.data_dir}
    )
    results = chain(
        run_checks(settings, given, send_test),
        check_secrets(config, settings),
        check_someone_is_told(settings),
    )
    raise typer.Exit(show_results(results, as_json))


def show_results(results: "Iterable[CheckResult]", as_json: bool = False) -> int:
    """Prints each as it comes, then the verdict. Returns the exit status."""
    from spotter.running.live.readiness import NO_INPUT, NOBODY

    outcomes: Counter[str] = Counter()
    exit_status = 0
    lacking: list[str] = []
    needs = {NO_INPUT: "an input to listen to", NOBODY: "someone to tell"}
    for result in results:
        outcomes[result.outcome] += 1
        exit_status = max(exit_status, result.exit_status)
        lacking += filter(None, [needs.get(result.subject)])
        if as_json:
            say(to_json({"type": "check", **asdict(result)}))
        else:
            say(f"{result.outcome.upper():<8} {result.subject}: {result.message}")
    if not as_json:
        verdict = f"Not ready until it has {' and '.join(lacking)}" if lacking else "Ready"
        totals = [counted(outcomes["failed"], "failure"), counted(outcomes["warning"], "warning")]
        say(f"{'Not ready' if exit_status else verdict}: {', '.join(totals)}.")
    return exit_status
