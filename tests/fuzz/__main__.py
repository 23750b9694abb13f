"""Fuzzes the parsers for a bounded time, guided by coverage. Linux only; needs atheris.

python -m tests.fuzz [--seconds 20] [TARGET...]

An input that breaks a parser, or takes it over 5 s, is saved in tests/fuzz/found/, where the
ordinary tests run it from then on.
"""

import argparse
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import atheris

FOUND = Path(__file__).parent / "found"


def fuzz(name: str, seconds: int) -> None:
    parsers = ["spotter.sources", "spotter.settings.roster"]
    with atheris.instrument_imports(include=[*parsers, "spotter.core.textfile"]):
        from tests.fuzz.targets import TARGETS
    check, seeds = TARGETS[name]
    with tempfile.TemporaryDirectory() as corpus:
        for number, seed in enumerate(seeds):
            Path(corpus, str(number)).write_bytes(seed)
        limits = [f"-max_total_time={seconds}", "-timeout=5", "-max_len=16384"]
        atheris.Setup(["fuzz", corpus, f"-artifact_prefix={FOUND}/{name}.", *limits], check)
        atheris.Fuzz()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("targets", nargs="*", metavar="TARGET")
    parser.add_argument("--seconds", type=int, default=20, help="for each target")
    parser.add_argument("--in-this-process", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.in_this_process:  # the fuzzer ends its process, so each target has its own
        fuzz(options.targets[0], options.seconds)
    from tests.fuzz.targets import TARGETS

    if unknown := set(options.targets) - set(TARGETS):
        parser.error(f"no target {', '.join(unknown)}. There are: {', '.join(TARGETS)}")
    FOUND.mkdir(exist_ok=True)
    failures = 0
    for name in options.targets or TARGETS:
        command = [sys.executable, "-m", "tests.fuzz", name, f"--seconds={options.seconds}"]
        run = subprocess.run([*command, "--in-this-process"], capture_output=True, errors="replace")
        done = re.search(r"Done (\d+) runs", run.stderr)
        failures += not done
        outcome = f"{done[1]} inputs" if done else f"FAILED\n{run.stdout}{run.stderr[-1500:]}"
        print(f"{name:<10}{outcome}", flush=True)
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
