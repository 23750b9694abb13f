"""Times `listen` from start to `ready`: `python -m tests.running.bench_start OTHER_CHECKOUT`."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time

import psutil

from spotter.core.resources import models_dir
from tests.listening import COMMAND
from tests.support import REPO

ROUNDS = 7


def start_once(checkout, cache):
    """The time to `ready`, then the processor time of spotter and of its model's process."""
    environment = os.environ | {"PYTHONPATH": str(checkout), "SPOTTER_MODELS": str(models_dir())}
    environment |= {"PYTHONPYCACHEPREFIX": cache, "PYTHONDONTWRITEBYTECODE": ""}
    with tempfile.TemporaryDirectory() as folder:
        command = [*COMMAND, "listen", "-", "--json", "--port", "0", "--data-dir", folder]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        began_s = time.monotonic()
        with subprocess.Popen(command, cwd=folder, env=environment, **pipes) as process:
            next(line for line in process.stdout if json.loads(line)["type"] == "ready")
            took_s, parent = time.monotonic() - began_s, psutil.Process(process.pid)
            used_s = [sum(each.cpu_times()[:2]) for each in (parent, *parent.children())]
            process.communicate()
    return took_s, used_s[0], sum(used_s[1:])


def main(other):
    with tempfile.TemporaryDirectory() as cache:
        rounds = [[start_once(each, cache) for each in (other, REPO)] for _ in range(ROUNDS + 1)]
    medians = [
        [statistics.median(figures) for figures in zip(*side, strict=True)]
        for side in zip(*rounds[1:], strict=True)  # the first round compiles the source
    ]
    for name, figures in zip((other, "this checkout"), medians, strict=True):
        print(
            "{}: ready in {:.2f} s; processor {:.2f} s, and {:.2f} s for the model".format(
                name, *figures
            )
        )
    print(f"Ratio: {medians[1][0] / medians[0][0]:.2f}")


if __name__ == "__main__":
    main(os.path.abspath(sys.argv[1]))
