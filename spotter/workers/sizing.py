"""How much of the machine recognition uses."""

import math
import os
from dataclasses import dataclass
from pathlib import Path

from spotter.settings.recogniser import RecogniserSettings
from spotter.speech import gpu
from spotter.speech.store import ensure_model


@dataclass(frozen=True, slots=True)
class Sizing:
    workers: int
    threads: int  # per worker
    batch_limit: int


def sized(model: str, settings: RecogniserSettings) -> tuple[RecogniserSettings, Sizing]:
    """With its device and threads settled. A card is tried once, here, and not by each worker."""
    settings = gpu.on_chosen_device(ensure_model(model), settings)
    sizing = size_for(settings, usable_cores(), settings.device == "cuda")
    return settings.model_copy(update={"threads": sizing.threads}), sizing


def size_for(settings: RecogniserSettings, cores: int, on_card: bool) -> Sizing:
    """What the config leaves open is chosen here, and nowhere else."""
    if on_card:
        return Sizing(settings.workers or 1, settings.threads or min(cores, 4), batch_limit=16)
    workers = settings.workers or min(max(cores // 4, 1), 8)
    threads = settings.threads or min(max(cores // workers, 1), 8)
    # A processor gains nothing from a batch, whose first clip would wait for its last.
    return Sizing(workers, threads, batch_limit=4 if settings.url else 1)


def usable_cores() -> int:
    """The cores that this process may use, within a container's quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    try:
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        return min(cores or 1, math.ceil(int(quota) / int(period)))
    except (OSError, ValueError):
        return cores or 1
