"""Finds how many channels one machine can watch, for us and for the stock recipe."""

import contextlib
import math
import random
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

from spotter.core.events import Json
from spotter.core.hearing import Request
from spotter.core.ranges import percentile, ratio, share
from spotter.measure.bench.compare import machine
from spotter.measure.bench.process import SIDES, Side, SideProcess
from spotter.measure.bench.sampling import SEED, evenly_spaced
from spotter.measure.bench.stock import stock_config
from spotter.measure.bench.traffic import KnownCall, Traffic, load_calls, load_traffic
from spotter.measure.bench.trial import GRACE_S, Setup, Trial, run_trial, segmenting_core_share
from spotter.measure.labels import Clip
from spotter.running.model_setup import open_workers
from spotter.running.pipeline import SiteRules, check
from spotter.settings.config import Config
from spotter.spotting.channel import ChannelSpotter
from spotter.workers.sizing import Sizing, sized
from spotter.workers.worker import Worker

MAX_CHANNELS = 1000
MAX_TRIALS = 4
SEGMENTING_CHANNELS = 200
_SEGMENTING_S = 15.0
_THROUGHPUT_SAMPLE = 12  # transmissions
_FIRST_LOAD = 0.55  # of the throughput limit: queues grow long well before it
_STEP = 1.4
_MOST_PLAYED_LATE_S = 0.5  # beyond this the front end sees a gap, and times are no longer true


@dataclass(frozen=True, slots=True)
class Plan:
    seconds: float
    within_s: float
    channels: tuple[int, ...] = ()  # none: search


def measure_capacity(
    recordings: Sequence[Clip],
    labelled: Sequence[Clip],
    config: Config,
    plan: Plan,
    tell: Callable[[str], None],
) -> Json:
    """What `spotter bench --capacity --json` prints."""
    errors: list[str] = []
    calls, traffic = load_calls(labelled, errors), load_traffic(recordings, errors)
    settings = config.recogniser.model_copy(update={"fallback_model": "", "url": None})
    settings, sizing = sized(config.model, settings)
    config = config.model_copy(update={"recogniser": settings})
    tell(f"Segmenting {SEGMENTING_CHANNELS} channels")
    core_share = segmenting_core_share(
        config, traffic.plain_tracks(SEGMENTING_CHANNELS, min(plan.seconds, _SEGMENTING_S))
    )
    sides = {}
    for side in SIDES:
        with _open_setup(side, config, sizing) as setup:
            sides[side] = _measure_side(side, setup, traffic, calls, plan, tell)
    ours, stock = sides["ours"], sides["stock"]
    return {
        "type": "capacity",
        "model": config.model,
        "machine": machine(),
        "workers": sizing.workers,
        "threads": sizing.threads,
        "seconds": plan.seconds,
        "within_s": plan.within_s,
        "traffic": {
            "hours": round(traffic.duration_s / 3600, 4),
            "duty_cycle": round(traffic.duty_cycle, 4),
            "transmissions_per_hour": round(traffic.transmissions_per_s * 3600),
        },
        "segmenting": {"channels": SEGMENTING_CHANNELS, "core_share": round(core_share, 4)},
        "ours": ours,
        "stock": stock,
        "ratios": {
            key: ratio(ours[key], stock[key]) for key in ("channels", "calculated_channels")
        },
        "errors": errors,
    }


@contextlib.contextmanager
def _open_setup(side: Side, config: Config, sizing: Sizing) -> Iterator[Setup]:
    with contextlib.ExitStack() as cleanup:
        if side == "ours":
            yield Setup(config, cleanup.enter_context(open_workers(config)), looks_early=True)
            return
        processes = [
            SideProcess(side, config.model, config.recogniser) for _ in range(sizing.workers)
        ]
        for process in processes:
            cleanup.callback(process.close)
        # Batches, early looks and second hearings would only hold the stock recipe up.
        yield Setup(stock_config(config), [Worker(each) for each in processes], looks_early=False)


def _measure_side(
    side: Side,
    setup: Setup,
    traffic: Traffic,
    calls: Sequence[KnownCall],
    plan: Plan,
    tell: Callable[[str], None],
) -> Json:
    tell(f"Timing the model ({side})")
    calculated = _throughput_channels(setup, traffic, calls[0])
    trials: dict[int, Trial] = {}
    held: dict[int, bool] = {}
    while channels := next_channels(held, calculated, plan.channels):
        tell(f"Playing {channels} channel(s) for {plan.seconds:g} s ({side})")
        tracks = traffic.tracks(channels, plan.seconds, plan.seconds + GRACE_S, calls)
        # Twice the 5% that may be late: the rest of the trial could no longer save it.
        hopeless_at = 3 + 0.1 * channels * plan.seconds * traffic.transmissions_per_s
        trials[channels] = run_trial(setup, tracks, plan.seconds, plan.within_s, hopeless_at)
        held[channels] = holds(trials[channels], plan.within_s)
    best = max((channels for channels in held if held[channels]), default=0)
    planted = trials[best or min(trials)].planted
    unloaded = {call: _is_caught_alone(setup, call) for call in {call for call, _ in planted}}
    return {
        "channels": best,
        "failed_at": min((channels for channels in held if not held[channels]), default=None),
        "calculated_channels": round(calculated, 1),
        "recall_at_channels": best or min(trials),
        "recall_loaded": share(sum(wait_s is not None for _, wait_s in planted), len(planted)),
        "recall_unloaded": share(sum(unloaded[call] for call, _ in planted), len(planted)),
        "trials": [_describe(n, trials[n], held[n]) for n in sorted(trials)],
    }


def holds(trial: Trial, within_s: float) -> bool:
    p95_s = percentile(trial.delays_s, 95)
    lost = trial.dropped_s or trial.undecided or trial.stopped_early
    on_time = p95_s is not None and p95_s < within_s
    return on_time and not lost and trial.played_late_s <= _MOST_PLAYED_LATE_S


def next_channels(held: Mapping[int, bool], calculated: float, given: Sequence[int]) -> int | None:
    """The next number of channels to try, from the verdicts so far; None when done."""
    low = max((channels for channels in held if held[channels]), default=0)
    high = min((channels for channels in held if not held[channels]), default=None)
    if given:
        return None if high else min((each for each in given if each > low), default=None)
    if not held:
        return min(max(round(_FIRST_LOAD * calculated), 1), MAX_CHANNELS)
    if len(held) >= MAX_TRIALS or low == MAX_CHANNELS or high == low + 1:
        return None
    if high is None:
        return min(math.ceil(low * _STEP), MAX_CHANNELS)
    # The last trial settles whether even one channel holds.
    return 1 if not low and len(held) == MAX_TRIALS - 1 else (low + high) // 2


def _throughput_channels(setup: Setup, traffic: Traffic, warm_up: KnownCall) -> float:
    """The channels that would keep every worker busy all the time, however late the alerts."""
    vocabulary = SiteRules(setup.config).for_source(None).vocabulary
    # One from each band of length, since length decides the cost.
    segments = sorted(traffic.segments, key=lambda each: len(each.pcm))
    count = min(_THROUGHPUT_SAMPLE, len(segments))
    chosen = evenly_spaced(segments, count)
    requests = [Request(each.pcm, vocabulary) for each in random.Random(SEED).sample(chosen, count)]

    def work(worker: Worker) -> None:
        for at in range(0, count, worker.batch_limit):
            worker.main.recognise(requests[at : at + worker.batch_limit])

    first = [Request(warm_up.segment.pcm, vocabulary)]
    with ThreadPoolExecutor(len(setup.workers)) as pool:
        list(pool.map(lambda worker: worker.main.recognise(first), setup.workers))
        began_s = time.perf_counter()
        list(pool.map(work, setup.workers))
        segments_per_s = count * len(setup.workers) / (time.perf_counter() - began_s)
    return segments_per_s / (len(segments) / traffic.duration_s)


def _is_caught_alone(setup: Setup, call: KnownCall) -> bool:
    spotter = ChannelSpotter(SiteRules(setup.config).for_source(None))
    findings = check(spotter, call.segment, setup.workers[0].main).findings
    return any(f.codeword == call.codeword and f.tier in ("alert", "notice") for f in findings)


def _describe(channels: int, trial: Trial, held: bool) -> Json:
    waits_s = [wait_s for _, wait_s in trial.planted if wait_s is not None]
    return {
        "channels": channels,
        "holds": held,
        "transmissions": len(trial.delays_s),
        "median_s": percentile(trial.delays_s, 50),
        "p95_s": percentile(trial.delays_s, 95),
        "undecided": trial.undecided,
        "dropped_s": round(trial.dropped_s, 1),
        "stopped_early": trial.stopped_early,
        "played_on_time": trial.played_late_s <= _MOST_PLAYED_LATE_S,
        "planted": share(len(waits_s), len(trial.planted)),
        "planted_p95_s": percentile(waits_s, 95),
    }
