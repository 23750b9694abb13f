"""The order of the soak."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

from spotter.selfcheck.results import Result
from spotter.selfcheck.rig.site import Part, run_part
from spotter.selfcheck.soak.history import soak_history
from spotter.selfcheck.soak.scale import soak_scale
from spotter.selfcheck.soak.traffic import SoakPlan, soak_traffic
from spotter.speech.store import ensure_model, verify_model


def run_soak(
    parts: Sequence[str], plan: SoakPlan, history_rows: int, progress: Callable[[str], None]
) -> Iterator[Result]:
    verify_model(ensure_model(plan.model))
    runs: dict[str, Part] = {
        "traffic": partial(soak_traffic, plan=plan, progress=progress),
        "history": partial(soak_history, rows=history_rows, seed=plan.seed, progress=progress),
        "scale": soak_scale,
    }
    for part in parts:
        yield from run_part(part, runs[part], plan.model)
