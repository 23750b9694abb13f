"""`spotter corpus`."""

from pathlib import Path
from typing import Annotated

import typer

from spotter.cli.options import BackgroundOption
from spotter.cli.output import progress_lines, say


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

    halves = [half] if half else HALVES
    for labels in generate_corpus(out, halves, calls, seed, background or [], progress_lines()):
        say(str(labels))
