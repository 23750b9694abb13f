"""Ours beside the stock recipe: the same model, threads and segments, one at a time."""

import contextlib
import platform
import time
from collections.abc import Sequence

from spotter.audio.samples import FRAME_S
from spotter.audio.segmenting.segmenter import HANG
from spotter.core.clock import SystemClock
from spotter.core.errors import InputError
from spotter.core.messages import BYTES_PER_SECOND, Segment
from spotter.incidents.manager import IncidentManager
from spotter.measure.bench.process import SIDES, Contender, Side
from spotter.measure.bench.sampling import Cut, cut_clips
from spotter.measure.bench.stock import stock_config
from spotter.measure.eval.scoring import accuracy
from spotter.measure.figures import Json, percentile, ratio
from spotter.measure.labels import Clip
from spotter.measure.outcomes import OnProgress, Outcome
from spotter.recognition.workers.sizing import size_here, usable_cores
from spotter.running.model_setup import fetch_models
from spotter.running.pipeline import SiteRules, check, needs_model
from spotter.settings.config import Config
from spotter.spotting.channel import ChannelSpotter
from spotter.supervision.faults import FaultTracker

HANG_S = HANG * FRAME_S
_CUTS_PER_TURN = 5  # the sides take turns, so that other load on the machine falls on both
_SETTLE_S = 0.25  # a model's threads spin for a moment after their work

FIGURES = {
    "cpu_s": "CPU per transmission, mean, s",
    "cpu_median_s": "CPU per transmission, median, s",
    "wall_s": "Wall time per transmission, mean, s",
    "to_alert_median_s": "End of transmission to alert, median, s",
    "to_alert_p95_s": "End of transmission to alert, 95th percentile, s",
    "without_hang_median_s": "Without the hang time, median, s",
    "without_hang_p95_s": "Without the hang time, 95th percentile, s",
    "peak_memory_mb": "Peak memory, MB",
}
SHARES = {
    "recall": "Calls caught",
    "routine_alerting": "Routine clips that alert",
    "precision": "Alerts that are right",
}


class _Runner:
    def __init__(self, side: Side, config: Config, contender: Contender) -> None:
        self._config = stock_config(config) if side == "stock" else config
        self._rules = SiteRules(self._config).for_source(None)
        self._contender = contender
        self._hears_again = side == "ours"
        self._outcomes: list[Outcome] = []
        self._walls_s: list[float] = []
        self._cpus_s: list[float] = []

    def warm_up(self, segment: Segment) -> None:
        check(ChannelSpotter(self._rules), segment, self._contender)

    def run(self, cut: Cut) -> None:
        outcome, clock = Outcome(cut.clip), SystemClock()
        self._outcomes.append(outcome)
        faults = FaultTracker(clock, outcome.take_event)
        spotter = ChannelSpotter(self._rules)
        with contextlib.closing(
            IncidentManager(self._config, clock, outcome.take_event, faults, None)
        ) as manager:
            for item in cut.items:
                began_s, used_s = time.perf_counter(), self._used_s()
                manager.take(heard := check(spotter, item, self._contender))
                if needs_model(item):
                    self._walls_s.append(time.perf_counter() - began_s)
                    if (
                        heard.second_listen and self._hears_again
                    ):  # the alert does not wait for this
                        manager.take(check(spotter, heard.second_listen, self._contender))
                    self._cpus_s.append(self._used_s() - used_s)

    def _used_s(self) -> float:
        return time.process_time() + self._contender.cpu_s

    def figures(self) -> Json:
        walls_s = self._walls_s
        waits_s = [HANG_S + wall_s for wall_s in walls_s]
        shares = accuracy([each for each in self._outcomes if not each.clip.is_background])
        return {
            **{name: shares[name] for name in SHARES},
            "false_alerts": sum(len(outcome.unwanted("alert")) for outcome in self._outcomes),
            "cpu_s": ratio(sum(self._cpus_s), len(walls_s)),
            "cpu_median_s": percentile(self._cpus_s, 50),
            "wall_s": ratio(sum(walls_s), len(walls_s)),
            "to_alert_median_s": percentile(waits_s, 50),
            "to_alert_p95_s": percentile(waits_s, 95),
            "without_hang_median_s": percentile(walls_s, 50),
            "without_hang_p95_s": percentile(walls_s, 95),
            "peak_memory_mb": round(self._contender.peak_memory_bytes() / 1e6),
        }


def compare(
    clips: Sequence[Clip], config: Config, limit: int | None, on_progress: OnProgress
) -> Json:
    """What `spotter bench --json` prints."""
    errors: list[str] = []
    cuts = cut_clips(clips, limit, errors)
    segments = [i for cut in cuts for i in cut.items if isinstance(i, Segment) and i.pcm]
    if not segments:
        raise InputError("\n".join([*errors, "No speech was found. Name recordings of talk."]))
    fetch_models(config)
    settings = config.recogniser.model_copy(update={"workers": 1})
    settings = settings.model_copy(update={"threads": size_here(settings).threads})
    with contextlib.ExitStack() as cleanup:
        runners = {}
        for side in SIDES:
            contender = Contender(side, config.model, settings)
            cleanup.callback(contender.close)
            runners[side] = _Runner(side, config, contender)
            runners[side].warm_up(segments[0])
        for at in range(0, len(cuts), _CUTS_PER_TURN):
            on_progress(at, len(cuts))
            for runner in runners.values():
                time.sleep(_SETTLE_S)
                for cut in cuts[at : at + _CUTS_PER_TURN]:
                    runner.run(cut)
        ours, stock = (runners[side].figures() for side in SIDES)
    ratios = {name: ratio(ours[name]["share"], stock[name]["share"]) for name in SHARES}
    ratios |= {name: ratio(ours[name], stock[name]) for name in ("false_alerts", *FIGURES)}
    return {
        "type": "bench",
        "model": config.model,
        "machine": machine(),
        "threads": settings.threads,
        "transmissions": len(segments),
        "speech_s": round(sum(len(each.pcm) for each in segments) / BYTES_PER_SECOND, 1),
        "hang_s": round(HANG_S, 3),
        "ours": ours,
        "stock": stock,
        "ratios": ratios,
        "errors": errors,
    }


def machine() -> str:
    return f"{platform.system()} {platform.machine()}, {usable_cores()} cores"
