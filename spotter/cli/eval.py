"""`spotter eval`."""

import os
from pathlib import Path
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
from spotter.cli.output import progress_lines, show_report
from spotter.core.errors import UsageError


def evaluate(
    labels: LabelsArgument = None,
    background: BackgroundOption = None,
    by: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMN", help="Also group by this column of the labels."),
    ] = None,
    html: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write a page with the curve and every failure."),
    ] = None,
    hours: HoursOption = None,
    cache: CacheOption = None,
    config: ConfigOption = None,
    data_dir: DataDirOption = None,
    as_json: JsonOption = False,
) -> None:
    """Measure misses, false alerts and units on labelled recordings."""
    from spotter.measure.cache import open_recogniser
    from spotter.measure.console_export import open_labels
    from spotter.measure.eval import scoring
    from spotter.measure.eval.page import write_page
    from spotter.measure.eval.text import eval_text
    from spotter.measure.outcomes import play_clips

    if not labels and not background:
        raise UsageError("Nothing to measure. Give a labels file, --background PATH, or both.")
    settings = site_config(config, data_dir)
    with open_labels(labels, settings, hours) as table:
        columns = [table.heading(name) for name in by or ()]
        if html and (html.is_dir() or not os.access(html.parent, os.W_OK)):
            raise UsageError(f"{html}: cannot be written. Name a file in a folder that exists.")
        clips = table.with_background(background or [])
        outcomes = play_clips(clips, settings, open_recogniser(settings, cache), progress_lines())
        report = scoring.evaluate(outcomes, settings, columns) | {"notes": list(table.notes)}
        shown = table.as_named(report)
        status = show_report(shown, eval_text(shown), as_json)
        if html:
            write_page(html, report, table)
    raise typer.Exit(status)
