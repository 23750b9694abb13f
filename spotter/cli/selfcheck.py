"""`spotter drill` and `spotter soak`."""

import os
from collections import Counter
from collections.abc import Iterable
from dataclasses import asdict
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from spotter.cli.options import JsonOption
from spotter.cli.output import say, say_aside
from spotter.core.errors import UsageError
from spotter.core.events import to_json

if TYPE_CHECKING:
    from spotter.selfcheck.results import Result

FULL_KILLS = 200
SHORT_KILLS = 5

ModelOption = Annotated[str, typer.Option(metavar="NAME", help="The speech model.")]
SeedOption = Annotated[int, typer.Option(metavar="N", help="Seeds every random choice.")]


class SoakPart(StrEnum):
    TRAFFIC = "traffic"
    HISTORY = "history"
    SCALE = "scale"


def drill(
    short: Annotated[
        bool, typer.Option("--short", help="A few kills and the quicker faults, with no deadlines.")
    ] = False,
    kills: Annotated[
        int | None, typer.Option(min=0, metavar="N", help=f"How many; {FULL_KILLS} in full.")
    ] = None,
    only: Annotated[
        list[str] | None, typer.Option(metavar="PART", help="Such as kills, disk-full or limits.")
    ] = None,
    model: ModelOption = "base",
    seed: SeedOption = 1,
    as_json: JsonOption = False,
) -> None:
    """Break temporary copies of spotter, and check that no alert is lost."""
    if os.name != "posix":
        raise UsageError("The drill sends POSIX signals. Run it on Linux or macOS, or in WSL.")
    from spotter.selfcheck.drill.run import PARTS, SHORT_PARTS, run_drill

    parts = tuple(only or (SHORT_PARTS if short else PARTS))
    count = (SHORT_KILLS if short else FULL_KILLS) if kills is None else kills
    _report(run_drill(parts, model, count, seed, not short, say_aside), as_json)


def soak(
    paths: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[PATH]...", help="Routine traffic. With none: the demo's."),
    ] = None,
    hours: Annotated[float, typer.Option(min=1, max=24 * 366, help="Of traffic.")] = 24,
    per_hour: Annotated[int, typer.Option(min=60, max=240, help="Transmissions an hour.")] = 120,
    reuse: Annotated[
        bool, typer.Option(help="Recognise each routine clip once, not at every repeat.")
    ] = True,
    history: Annotated[
        int, typer.Option(min=1000, metavar="N", help="Stored transmissions to search.")
    ] = 1_000_000,
    only: Annotated[list[SoakPart] | None, typer.Option(help="Run just this part.")] = None,
    model: ModelOption = "base",
    seed: SeedOption = 1,
    as_json: JsonOption = False,
) -> None:
    """Run a day of traffic in minutes, and check that nothing grows or slows."""
    from spotter.selfcheck.soak.run import run_soak
    from spotter.selfcheck.soak.traffic import SoakPlan

    plan = SoakPlan(tuple(paths or ()), hours, per_hour, reuse, model, seed)
    _report(run_soak([part.value for part in only or SoakPart], plan, history, say_aside), as_json)


def _report(results: "Iterable[Result]", as_json: bool) -> None:
    verdicts: Counter[str] = Counter()
    for result in results:
        verdicts[result.verdict] += 1
        if as_json:
            say(to_json(asdict(result) | {"check": result.check.strip()}))
        else:
            say(f"{result.verdict}  {result.check:<32} {result.detail}")
    if not as_json:
        say(f"{verdicts['pass']} passed, {verdicts['FAIL']} failed, {verdicts['skip']} skipped.")
    raise typer.Exit(1 if verdicts["FAIL"] else 0)
