"""`spotter bench`."""

import math
from pathlib import Path
from typing import Annotated

import typer

from spotter.cli.options import TABLE_SUFFIXES, ConfigOption, JsonOption, read_config
from spotter.cli.output import progress_lines, say_aside, show_report
from spotter.core.errors import UsageError


def bench(
    paths: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[LABELS.tsv | PATH...]",
            help="Labelled clips, or routine traffic. Default: the demo's clips.",
        ),
    ] = None,
    limit: Annotated[
        int | None,
        typer.Option(metavar="N", min=1, help="Take an even sample of N clips or transmissions."),
    ] = None,
    capacity: Annotated[
        bool, typer.Option("--capacity", help="Find how many channels of this traffic it holds.")
    ] = False,
    channels: Annotated[
        str | None, typer.Option(metavar="N,N...", help="Capacity: try these, and do not search.")
    ] = None,
    seconds: Annotated[
        int, typer.Option(metavar="S", min=5, max=600, help="Capacity: the length of a trial.")
    ] = 40,
    within: Annotated[
        float, typer.Option(metavar="S", help="Capacity: the limit on the 95th percentile.")
    ] = 3.0,
    calls: Annotated[
        Path | None,
        typer.Option(metavar="LABELS.tsv", help="Capacity: the calls to plant, if not the demo's."),
    ] = None,
    config: ConfigOption = None,
    as_json: JsonOption = False,
) -> None:
    """Compare accuracy, speed and memory with stock faster-whisper and a fuzzy match."""
    from spotter.core.resources import DEMO_DIR
    from spotter.measure.bench.capacity import MAX_CHANNELS, Plan, measure_capacity
    from spotter.measure.bench.compare import compare
    from spotter.measure.bench.text import bench_text, capacity_text
    from spotter.measure.labels import Labels, background_clips, read_labels

    settings, demo = read_config(config), DEMO_DIR / "labels.tsv"
    tables = [path for path in paths or () if path.suffix.lower() in TABLE_SUFFIXES]
    recordings = [path for path in paths or () if path not in tables]
    if len(tables) + bool(recordings) > 1:
        raise UsageError("Give one labels file or some recordings, not both in one run.")
    if capacity:
        if not recordings or limit:
            raise UsageError("--capacity takes recordings of traffic, and no labels or --limit.")
        if not (math.isfinite(within) and within > 0):
            raise UsageError(f"--within must be more than 0 seconds, not {within:g}.")
        counts = (channels or "").replace(",", " ").split()
        if not all(each.isdecimal() and 1 <= float(each) <= MAX_CHANNELS for each in counts):
            raise UsageError(f"--channels takes numbers from 1 to {MAX_CHANNELS}, as in 4,8,16.")
        plan = Plan(seconds, within, tuple(map(int, counts)))
        table = read_labels(calls or demo, settings)
        traffic = background_clips(recordings)
        report = measure_capacity(traffic, table.clips, settings, plan, say_aside)
    else:
        if channels or calls:
            raise UsageError("--channels and --calls belong to a capacity run. Add --capacity.")
        table = Labels() if recordings else read_labels(tables[0] if tables else demo, settings)
        report = compare(table.with_background(recordings), settings, limit, progress_lines())
    report["notes"] = list(table.notes)
    text = capacity_text(report) if capacity else bench_text(report)
    raise typer.Exit(show_report(report, text, as_json))
