"""`spotter eval`, `tune`, `bench` and `corpus`."""

import json
import math
import os
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import replace
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer.core import TyperCommand

from spotter.cli.common import (
    ConfigOption,
    DataDirOption,
    JsonOption,
    counted,
    progress_lines,
    say,
    site_config,
)
from spotter.core.errors import SpotterError, UsageError

if TYPE_CHECKING:
    from spotter.core.messages import Recogniser
    from spotter.measure.labels import Clip, Labels
    from spotter.measure.outcomes import Outcome
    from spotter.settings.codewords import Codeword
    from spotter.settings.config import Config

LabelsArgument = Annotated[
    Path | None,
    typer.Argument(
        metavar="LABELS", help="The console's labels.zip, or a table of file, codeword and unit."
    ),
]
HoursOption = Annotated[
    float | None,
    typer.Option(
        metavar="H", min=0.001, max=1e6, help="How much listening the console's export covers."
    ),
]
BackgroundOption = Annotated[
    list[Path] | None,
    typer.Option(metavar="PATH...", help="Files or folders of routine traffic."),
]
CacheOption = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="Keep what the model heard here, and use it again."),
]


def register(app: typer.Typer) -> None:
    app.command("eval", cls=_TakesManyPaths)(evaluate)
    app.command(cls=_TakesManyPaths)(tune)
    app.command()(bench)
    app.command(cls=_TakesManyPaths)(corpus)


class _TakesManyPaths(TyperCommand):
    """Reads `--background A B` as `--background A --background B`, so that wildcards work."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        spread: list[str] = []
        for word in args:
            goes_on = not word.startswith("-") and not _is_labels(Path(word))
            if goes_on and spread[-2:-1] == ["--background"]:
                spread.append("--background")
            spread.append(word)
        return super().parse_args(ctx, spread)


def _is_table(path: Path) -> bool:
    return path.suffix.lower() in (".tsv", ".csv", ".txt")


def _is_labels(path: Path) -> bool:
    return _is_table(path) or path.suffix.lower() == ".zip"


def _progress(what: str) -> Callable[[int, int], None]:
    return progress_lines(lambda done, total: f"{done} of {total} {what}")


def _tell(message: str) -> None:
    say(message, error=True)


def _show(report: dict[str, Any], text: str, as_json: bool) -> None:
    if as_json:
        print(json.dumps(report), flush=True)
    else:
        say(text)
    for message in report["errors"]:
        _tell(f"spotter: {message}")


def _as_named(report: dict[str, Any], table: "Labels") -> dict[str, Any]:
    """With each clip named by the zip that the user gave, not by where it was unpacked."""
    folder, archive = (json.dumps(each)[1:-1] for each in table.unpacked)
    return dict(json.loads(json.dumps(report).replace(folder, archive)))


def _read(path: Path | None, config: "Config") -> "Labels":
    from spotter.measure.labels import Labels, read_labels

    return read_labels(path, config) if path else Labels()


def _with_background(table: "Labels", background: list[Path] | None) -> "list[Clip]":
    from spotter.measure.labels import background_clips

    return [*table.clips, *background_clips(background or [], table.clips)]


def _play(clips: "Sequence[Clip]", config: "Config", recogniser: "Recogniser") -> "list[Outcome]":
    from spotter.measure.outcomes import play_clips

    return play_clips(clips, config, recogniser, _progress("recordings checked"))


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
    from spotter.measure.eval.text import eval_text

    if not labels and not background:
        raise UsageError("Nothing to measure. Give a labels file, --background PATH, or both.")
    settings = site_config(config, data_dir)
    with open_labels(labels, settings, hours) as table:
        columns = [table.heading(name) for name in by or ()]
        if html and (html.is_dir() or not os.access(html.parent, os.W_OK)):
            raise UsageError(f"{html}: cannot be written. Name a file in a folder that exists.")
        clips = _with_background(table, background)
        outcomes = _play(clips, settings, open_recogniser(settings, cache))
        report = scoring.evaluate(outcomes, settings, columns) | {"notes": list(table.notes)}
        shown = _as_named(report, table)
        _show(shown, eval_text(shown), as_json)
        if html:
            _write_page(html, report, table)
    raise typer.Exit(1 if report["errors"] else 0)


def _write_page(path: Path, report: dict[str, Any], table: "Labels") -> None:
    from spotter.measure.eval.page import eval_page

    folder, archive = map(escape, table.unpacked)
    page = eval_page(report).replace(folder, archive)
    try:
        path.write_text(page, "utf-8", errors="replace")
    except OSError as error:
        raise UsageError(
            f"{path}: cannot be written ({error.strerror}). Choose another place."
        ) from None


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
    from spotter.measure.cache import open_recogniser
    from spotter.measure.console_export import open_labels
    from spotter.measure.outcomes import basis_kind
    from spotter.measure.tune.recommend import recommend, short_of_calls
    from spotter.measure.tune.text import tune_text
    from spotter.settings.edit import set_known_sensitivities

    if not labels and not speak:
        raise UsageError("There are no calls to tune on. Give a labels file, or --speak.")
    if not (math.isfinite(budget) and budget >= 0):
        raise UsageError(f"--budget must be 0 or more false alerts an hour, not {budget:g}.")
    if write and config is None:
        raise UsageError("--write needs a file to write to. Add --config FILE.")
    settings = site_config(config, data_dir)
    with open_labels(labels, settings, hours) as table, tempfile.TemporaryDirectory() as folder:
        clips, notes = _with_background(table, background), list(table.notes)
        if speak:
            clips += _speak(settings.spoken_alarms(), settings, Path(folder))
        recogniser = open_recogniser(settings, cache)
        outcomes = _play(clips, settings, recogniser)
        lacks_calls = basis_kind(outcomes) == "listening" or not any(c.codewords for c in clips)
        if speak is None and lacks_calls and (wanting := short_of_calls(outcomes, settings)):
            try:
                spoken = _speak(wanting, settings, Path(folder))
            except SpotterError as error:
                notes.append(f"The cost in recall could not be estimated. {error}")
            else:
                outcomes += _play(spoken, settings, recogniser)
        report = _as_named(recommend(outcomes, settings, budget), table)
    if any(outcome.clip.is_synthetic for outcome in outcomes):
        notes.append("The spoken calls are synthetic and calm. Real ones are harder to catch.")
    report["notes"] += notes
    changes = report["changes"]
    report["written"] = bool(write and changes and not report["errors"])
    if config and report["written"]:
        elsewhere = set_known_sensitivities(config, changes)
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
    _show(report, f"{tune_text(report)}\n\n{ending}", as_json)
    raise typer.Exit(1 if report["errors"] else 0)


def _speak(codewords: "Sequence[Codeword]", config: "Config", folder: Path) -> "list[Clip]":
    from spotter.measure.corpus import speak_test_calls
    from spotter.settings.roster import load_roster

    phrases, units = {each.id: each.phrases for each in codewords}, load_roster(config).units
    _tell(f"Speaking test calls for: {', '.join(phrases)}.")
    table = speak_test_calls(phrases, units, folder, say=_tell, progress=_progress("calls spoken"))
    return [replace(clip, is_synthetic=True) for clip in _read(table, config).clips]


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
    from spotter.measure.labels import background_clips
    from spotter.settings.load import load_config

    settings, paths, demo = load_config(config), paths or [], DEMO_DIR / "labels.tsv"
    tables = [path for path in paths if _is_table(path)]
    if tables and len(paths) > 1:
        raise UsageError("Give one labels file or some recordings, not both in one run.")
    if capacity:
        from spotter.measure.bench.capacity import Plan, measure_capacity
        from spotter.measure.bench.text import capacity_text as as_text

        if tables or not paths or limit:
            raise UsageError("--capacity takes recordings of traffic, and no labels or --limit.")
        if not (math.isfinite(within) and within > 0):
            raise UsageError(f"--within must be more than 0 seconds, not {within:g}.")
        plan = Plan(seconds, within, _channel_counts(channels))
        table = _read(calls or demo, settings)
        report = measure_capacity(background_clips(paths), table.clips, settings, plan, _tell)
    else:
        from spotter.measure.bench.compare import compare
        from spotter.measure.bench.text import bench_text as as_text

        if channels or calls:
            raise UsageError("--channels and --calls belong to a capacity run. Add --capacity.")
        table = _read(next(iter(tables), None if paths else demo), settings)
        clips = table.clips or background_clips(paths)
        report = compare(clips, settings, limit, _progress("compared"))
    report["notes"] = list(table.notes)
    _show(report, as_text(report), as_json)
    raise typer.Exit(1 if report["errors"] else 0)


def _channel_counts(written: str | None) -> tuple[int, ...]:
    from spotter.measure.bench.capacity import MAX_CHANNELS

    words = (written or "").replace(",", " ").split()
    if not all(word.isdecimal() and 1 <= float(word) <= MAX_CHANNELS for word in words):
        raise UsageError(f"--channels takes numbers from 1 to {MAX_CHANNELS}, as in 4,8,16.")
    return tuple(map(int, words))


def corpus(
    out: Annotated[Path, typer.Argument(metavar="OUT", help="The folder for tune/ and test/.")],
    half: Annotated[
        str | None, typer.Option(metavar="tune|test", help="Write only this half.")
    ] = None,
    calls: Annotated[
        int, typer.Option(metavar="N", help="Duress calls per half, and as many sound-alikes.")
    ] = 300,
    seed: Annotated[int, typer.Option(metavar="N", help="The same seed, the same corpus.")] = 1,
    background: BackgroundOption = None,
) -> None:
    """Speak labelled duress calls and sound-alikes through a simulated radio."""
    from spotter.measure.corpus.generate import HALVES, generate_corpus

    progress = _progress("clips of this half spoken")
    written = generate_corpus(
        out,
        halves=[half] if half else HALVES,
        calls=calls,
        seed=seed,
        background=background or [],
        progress=lambda _, done, total: progress(done, total),
    )
    say("\n".join(map(str, written)))
