"""`python -m spotter.measure.corpus OUT`: write the test corpus."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from spotter.errors import SpotterError
from spotter.measure.corpus.generate import DEFAULT_CALLS, DEFAULT_SEED, HALVES, generate_corpus


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="python -m spotter.measure.corpus",
        description="Speak labelled duress calls and sound-alikes through a simulated radio.",
    )
    parser.add_argument("out", type=Path, help="folder to hold tune/ and test/")
    parser.add_argument("--half", choices=HALVES, help="write only this half")
    parser.add_argument(
        "--calls",
        type=int,
        default=DEFAULT_CALLS,
        help="duress calls per half, and as many sound-alikes (default %(default)s)",
    )
    parser.add_argument("--seed", type=int, default=DEFAULT_SEED, help="default %(default)s")
    parser.add_argument(
        "--background",
        type=Path,
        nargs="+",
        default=[],
        metavar="PATH",
        help="recordings of routine traffic to play underneath (default: synthetic talk)",
    )
    options = parser.parse_args(arguments)

    def show_progress(half: str, done: int, total: int) -> None:
        if done % 50 == 0 or done == total:
            print(f"{half}: {done} of {total} clips", file=sys.stderr)

    try:
        written = generate_corpus(
            options.out,
            halves=[options.half] if options.half else HALVES,
            calls=options.calls,
            seed=options.seed,
            background=options.background,
            progress=show_progress,
        )
    except SpotterError as error:
        print(f"error: {error}", file=sys.stderr)
        return error.exit_status
    print(*written, sep="\n")
    return 0


if __name__ == "__main__":
    sys.exit(main())
