"""`spotter tune`."""

import math
from typing import Annotated

import typer

from spotter.cli.options import (
    BackgroundOption,
    CacheOption,
    ConfigOption,
    DataDirOption,
    HoursOption,
    JsonOption,
    LabelsArgument,
    site_config,
)
from spotter.cli.output import counted, progress_lines, say_aside, show_report
from spotter.core.errors import UsageError


def tune(
    labels: LabelsArgument = None,
    background: BackgroundOption = None,
    budget: Annotated[
        float, typer.Option(metavar="N", help="False alerts an hour, for all codewords together.")
    ] = 0.25,
    write: Annotated[
        bool, typer.Option("--write", help="Put the result into the --config file.")
    ] = False,
    speak: Annotated[
        bool | None,
        typer.Option(
            help="Add synthetic calls in your codewords and roster. By default, labels that lack "
            "real calls get them for the codewords that raise false alerts."
        ),
    ] = None,
    hours: HoursOption = None,
    cache: CacheOption = None,
    config: ConfigOption = None,
    data_dir: DataDirOption = None,
    as_json: JsonOption = False,
) -> None:
    """Recommend each codeword's sensitivity for a budget of false alerts."""
    from spotter.measure.console_export import open_labels
    from spotter.measure.tune.run import run_tune
    from spotter.measure.tune.text import tune_text
    from spotter.settings.edit import set_sensitivities

    if not labels and not speak:
        raise UsageError("There are no calls to tune on. Give a labels file, or --speak.")
    if not (math.isfinite(budget) and budget >= 0):
        raise UsageError(f"--budget must be 0 or more false alerts an hour, not {budget:g}.")
    if write and config is None:
        raise UsageError("--write needs a file to write to. Add --config FILE.")
    settings = site_config(config, data_dir)
    with open_labels(labels, settings, hours) as table:
        report = run_tune(
            table, background or [], settings, budget, speak, cache, say_aside, progress_lines()
        )
    changes = report["changes"]
    report["written"] = bool(write and changes and not report["errors"])
    if config and report["written"]:
        elsewhere = set_sensitivities(config, changes)
        ending = f"{config}: {counted(len(changes) - len(elsewhere), 'codeword')} changed."
        if elsewhere:
            ending += f" Set these in the console, where they were added: {', '.join(elsewhere)}."
    elif not changes:
        ending = "No change is recommended."
        if report["within_budget"] and report["now"]["false_alerts"]:
            ending += " These false alerts are within the budget; to cut them, lower --budget."
    elif write:
        ending = "Nothing was written, because some audio could not be checked."
    else:
        ending = "Nothing was written. To apply this, add --write."
    raise typer.Exit(show_report(report, f"{tune_text(report)}\n\n{ending}", as_json))
