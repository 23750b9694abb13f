"""What a remote call costs, beside the same call made locally."""

import contextlib
import statistics
import time
from dataclasses import dataclass

from spotter.core.messages import BYTES_PER_SECOND
from spotter.running.model_setup import InProcessRecogniser, open_remote, trial_request
from spotter.settings.config import Config
from spotter.workers.remote import ClusterError


@dataclass(frozen=True, slots=True)
class Overhead:
    """Times are medians, unless named otherwise."""

    calls: int
    same_hearings: int
    clip_s: float
    local_s: float
    remote_s: float
    overhead_s: float  # the round trip, less the replica's own time in the model
    overhead_p95_s: float


def measure_overhead(config: Config, calls: int) -> Overhead:
    """Local and remote take turns, so that a change in load meets both alike."""
    local, request = InProcessRecogniser(config), trial_request(config)
    local_s, remote_s, overheads_s, same = [], [], [], 0
    with contextlib.closing(open_remote(config)) as remote:
        remote.recognise([request])  # neither connecting nor loading is part of a call
        local.recognise([request])
        for _ in range(calls):
            began_s = time.perf_counter()
            (hearing,) = local.recognise([request])
            between_s = time.perf_counter()
            (answer,) = remote.ask([request])
            remote_s.append(time.perf_counter() - between_s)
            if isinstance(answer, ClusterError):
                raise answer
            local_s.append(between_s - began_s)
            overheads_s.append(remote_s[-1] - answer.model_s)
            same += answer.hearing == hearing
    return Overhead(
        calls=calls,
        same_hearings=same,
        clip_s=len(request.pcm) / BYTES_PER_SECOND,
        local_s=statistics.median(local_s),
        remote_s=statistics.median(remote_s),
        overhead_s=statistics.median(overheads_s),
        overhead_p95_s=statistics.quantiles(overheads_s, n=20, method="inclusive")[-1],
    )
