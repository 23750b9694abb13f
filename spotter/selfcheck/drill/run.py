"""The order of the drill."""

import sqlite3
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import httpx
import psutil

from spotter.core.errors import UsageError
from spotter.selfcheck.drill import faults, inputs, limits
from spotter.selfcheck.drill.kills import run_kills
from spotter.selfcheck.drill.listener import Site
from spotter.selfcheck.results import BrokenPromiseError, CannotTryError, Result
from spotter.settings.error_messages import suggest
from spotter.speech.store import ensure_model

TROUBLE_WITHIN_S = 10.0
_DAY_S = 86_400
_FAILURES = (BrokenPromiseError, httpx.HTTPError, psutil.Error, sqlite3.Error, OSError)

_FAULTS: dict[str, Callable[[Site], str]] = {
    "disk-full": faults.disk_full,
    "store-locked": faults.store_locked,
    "store-corrupt": faults.store_corrupt,
    "clock-forward": partial(faults.clock_stepped, step_s=_DAY_S),
    "clock-back": partial(faults.clock_stepped, step_s=-_DAY_S),
    "port-taken": faults.port_taken,
    "model-damaged": faults.model_damaged,
    "no-network": faults.no_network,
    "folder-gone": faults.folder_gone,
    "wrong-rate": inputs.wrong_rate,
    "wrong-format": inputs.wrong_format,
    "no-speech": inputs.no_speech,
    "odd-files": inputs.odd_files,
    "two-agencies": inputs.two_agencies,
    "stream-changes": inputs.stream_changes,
    "rtp-lossy": inputs.rtp_lossy,
    "worker-hung": partial(faults.worker_fails, signal_name="SIGSTOP"),
    "worker-killed": partial(faults.worker_fails, signal_name="SIGKILL"),
    "sigterm": partial(faults.asked_to_stop, signal_name="SIGTERM"),
    "ctrl-c": partial(faults.asked_to_stop, signal_name="SIGINT"),
    "config-size": limits.config_size,
}
_LIMITS = (
    limits.upload_size,
    limits.audio_length,
    limits.request_rate,
    limits.upload_rate,
    limits.connections,
    limits.still_hearing,
)
PARTS = ("kills", *_FAULTS, "limits")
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
    for part in parts:
        with tempfile.TemporaryDirectory(prefix="spotter-drill-") as folder:
            site = Site(Path(folder).resolve(), model, TROUBLE_WITHIN_S if judge_time else None)
            if part == "limits":
                with limits.open_capped(site) as listener:
                    for limit in _LIMITS:
                        name = limit.__name__.replace("_", "-")
                        yield _attempt(name, partial(limits.timed, limit, listener))
            elif part in _FAULTS:
                yield _attempt(part, partial(_FAULTS[part], site))
            elif kills:
                try:
                    yield from run_kills(site, kills, seed, progress)
                except _FAILURES as error:
                    yield Result(part, "FAIL", str(error))


def _attempt(name: str, check: Callable[[], str]) -> Result:
    try:
        return Result(name, "pass", check())
    except CannotTryError as error:
        return Result(name, "skip", str(error))
    except _FAILURES as error:
        return Result(name, "FAIL", str(error) or type(error).__name__)
