"""The order of the drill."""

from collections.abc import Callable, Iterator
from functools import partial

from spotter.core.errors import UsageError
from spotter.selfcheck.drill import faults, inputs, limits
from spotter.selfcheck.drill.kills import run_kills
from spotter.selfcheck.results import Result
from spotter.selfcheck.rig.site import Part, run_part
from spotter.settings.error_messages import suggest
from spotter.speech.store import ensure_model

TROUBLE_WITHIN_S = 10.0
_DAY_S = 86_400

_FAULTS: dict[str, Part] = {
    "disk-full": faults.disk_full,
    "disk-read-only": faults.disk_read_only,
    "store-locked": faults.store_locked,
    "store-corrupt": faults.store_corrupt,
    "clock-forward": partial(faults.clock_stepped, step_s=_DAY_S),
    "clock-back": partial(faults.clock_stepped, step_s=-_DAY_S),
    "port-taken": faults.port_taken,
    "model-damaged": faults.model_damaged,
    "no-network": faults.no_network,
    "folder-gone": faults.folder_gone,
    "config-cut": faults.config_cut,
    "wrong-rate": inputs.wrong_rate,
    "wrong-format": inputs.wrong_format,
    "no-speech": inputs.no_speech,
    "odd-files": inputs.odd_files,
    "two-agencies": inputs.two_agencies,
    "stream-changes": inputs.stream_changes,
    "rtp-lossy": inputs.rtp_lossy,
    "frozen": inputs.frozen,
    "worker-hung": partial(faults.worker_fails, signal_name="SIGSTOP"),
    "worker-killed": partial(faults.worker_fails, signal_name="SIGKILL"),
    "sigterm": partial(faults.asked_to_stop, signal_name="SIGTERM"),
    "ctrl-c": partial(faults.asked_to_stop, signal_name="SIGINT"),
    "config-size": limits.config_size,
    "limits": limits.run_limits,
}
PARTS = ("kills", *_FAULTS)
SHORT_PARTS = (
    "kills",
    "disk-full",
    "store-corrupt",
    "clock-back",
    "port-taken",
    "two-agencies",
    "worker-killed",
    "sigterm",
    "config-size",
    "limits",
)


def run_drill(
    parts: tuple[str, ...],
    model: str,
    kills: int,
    seed: int,
    judge_time: bool,
    progress: Callable[[str], None],
) -> Iterator[Result]:
    for part in parts:
        if part not in PARTS:
            raise UsageError(f'--only: the drill has no part "{part}". {suggest(part, PARTS)}')
    ensure_model(model)
    runs: dict[str, Part] = {
        "kills": partial(run_kills, kills=kills, seed=seed, progress=progress),
        **_FAULTS,
    }
    for part in parts:
        if kills or part != "kills":
            yield from run_part(part, runs[part], model, TROUBLE_WITHIN_S if judge_time else None)
