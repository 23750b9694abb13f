"""The order of the soak."""

import tempfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import httpx

from spotter.selfcheck.results import BrokenPromiseError, Result
from spotter.selfcheck.soak.history import soak_history
from spotter.selfcheck.soak.scale import soak_scale
from spotter.selfcheck.soak.traffic import Plan, soak_traffic
from spotter.speech.store import ensure_model, verify_model


def run_soak(
    parts: Sequence[str], plan: Plan, history_rows: int, progress: Callable[[str], None]
) -> Iterator[Result]:
    verify_model(ensure_model(plan.model))
    runs: dict[str, Callable[[Path], Iterator[Result]]] = {
        "traffic": lambda folder: soak_traffic(folder, plan, progress),
        "history": lambda folder: soak_history(
            folder, history_rows, plan.model, plan.seed, progress
        ),
        "scale": lambda folder: soak_scale(folder, plan.model),
    }
    for part in parts:
        with tempfile.TemporaryDirectory(prefix="spotter-soak-") as folder:
            try:
                yield from runs[part](Path(folder))
            except (BrokenPromiseError, httpx.HTTPError) as error:
                yield Result(part, "FAIL", str(error))
