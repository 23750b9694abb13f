"""What to run on a cluster, and how this process must be set up before Ray is imported."""

import importlib.util
import os
from dataclasses import dataclass

from spotter.cluster.site_tokens import SiteTokens
from spotter.core.errors import UsageError


@dataclass(frozen=True, slots=True)
class ClusterPlan:
    model: str
    tokens: SiteTokens
    replicas: int
    max_replicas: int
    threads: int  # for each replica, which reserves as many of Ray's CPUs
    gpus: float  # for each replica; a fraction shares a card
    host: str
    port: int


def prepare_for_ray() -> None:
    """Ray reads these as it is imported, and hands them on to the processes that it starts."""
    if importlib.util.find_spec("ray") is None:
        raise UsageError(
            "This needs Ray, which sites do not. In spotter's folder, run: "
            "python3 run.py setup cluster"
        )
    os.environ["RAY_USAGE_STATS_ENABLED"] = "0"
    # Despite its name it acts everywhere. With it on, Ray swaps a loopback address for the one
    # it finds by opening a socket towards a public DNS server. Nodes keep their own addresses.
    os.environ["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] = "0"
    os.environ["RAY_ENABLE_UV_RUN_RUNTIME_ENV"] = "0"  # would upload the working folder
