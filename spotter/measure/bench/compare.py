"""Ours beside the stock recipe: the same model, threads and segments, one at a time."""

import contextlib
import platform
import time
from collections.abc import Callable, Sequence

from spotter.audio.samples import FRAME_S
from spotter.audio.segmenting.segmenter import HANG
from spotter.core.events import Json
from spotter.core.messages import BYTES_PER_SECOND, Segment
from spotter.core.ranges import percentile, ratio
from spotter.measure.bench.process import SIDES, Side, SideProcess
from spotter.measure.bench.sampling import SegmentedClip, no_speech, segment_clips
from spotter.measure.bench.stock import stock_config
from spotter.measure.eval.scoring import accuracy
from spotter.measure.labels import Clip
from spotter.measure.outcomes import Outcome
from spotter.running.model_setup import fetch_models
from spotter.running.pipeline import SiteRules, check, needs_model, unstored_incidents
from spotter.settings.config import Config
from spotter.spotting.channel import ChannelSpotter
from spotter.workers.sizing import sized, usable_cores

HANG_S = HANG * FRAME_S
_CLIPS_PER_TURN = 5  # the sides take turns, so that other load on the machine falls on both
_SETTLE_S = 0.25  # a model's threads spin for a moment after their work
_SHARES = ("recall", "routine_alerting", "precision")


class _Runner:
    def __init__(self, side: Side, config: Config, process: SideProcess) -> None:
        self._config = stock_config(config) if side == "stock" else config
        self._rules = SiteRules(self._config).for_source(None)
        self._process = process
        self._outcomes: list[Outcome] = []
        self._walls_s: list[float] = []
        self._cpus_s: list[float] = []

    def warm_up(self, segment: Segment) -> None:
        check(ChannelSpotter(self._rules), segment, self._process)

    def run(self, sample: SegmentedClip) -> None:
        outcome, spotter = Outcome(sample.clip), ChannelSpotter(self._rules)
        self._outcomes.append(outcome)
        with contextlib.closing(unstored_incidents(self._config, outcome.take_event)) as manager:
            for item in sample.items:
                began_s, used_s = time.perf_counter(), self._used_s()
                manager.take(check(spotter, item, self._process))
                if needs_model(item):
                    self._walls_s.append(time.perf_counter() - began_s)
                    self._cpus_s.append(self._used_s() - used_s)

    def _used_s(self) -> float:
        return time.process_time() + self._process.cpu_s

    def figures(self) -> Json:
        walls_s = self._walls_s
        waits_s = [HANG_S + wall_s for wall_s in walls_s]
        shares = accuracy([each for each in self._outcomes if not each.clip.is_background])
        return {
            **{name: shares[name] for name in _SHARES},
            "false_alerts": sum(len(outcome.unwanted("alert")) for outcome in self._outcomes),
            "cpu_s": ratio(sum(self._cpus_s), len(walls_s)),
            "cpu_median_s": percentile(self._cpus_s, 50),
            "wall_s": ratio(sum(walls_s), len(walls_s)),
            "to_alert_median_s": percentile(waits_s, 50),
            "to_alert_p95_s": percentile(waits_s, 95),
            "without_hang_median_s": percentile(walls_s, 50),
            "without_hang_p95_s": percentile(walls_s, 95),
            "peak_memory_mb": round(self._process.peak_memory_bytes() / 1e6),
        }


def compare(
    clips: Sequence[Clip], config: Config, limit: int | None, progress: Callable[[str], None]
) -> Json:
    """What `spotter bench --json` prints."""
    errors: list[str] = []
    samples = segment_clips(clips, limit, errors)
    segments = [i for sample in samples for i in sample.items if isinstance(i, Segment) and i.pcm]
    if not segments:
        raise no_speech(errors)
    fetch_models(config)
    settings, _ = sized(config.model, config.recogniser.model_copy(update={"workers": 1}))
    with contextlib.ExitStack() as cleanup:
        runners = {}
        for side in SIDES:
            process = SideProcess(side, config.model, settings)
            cleanup.callback(process.close)
            runners[side] = _Runner(side, config, process)
            runners[side].warm_up(segments[0])
        for at in range(0, len(samples), _CLIPS_PER_TURN):
            progress(f"{at} of {len(samples)} compared")
            for runner in runners.values():
                time.sleep(_SETTLE_S)
                for sample in samples[at : at + _CLIPS_PER_TURN]:
                    runner.run(sample)
        ours, stock = (runners[side].figures() for side in SIDES)
    ratios = {name: ratio(ours[name]["share"], stock[name]["share"]) for name in _SHARES}
    ratios |= {name: ratio(ours[name], stock[name]) for name in ours if name not in _SHARES}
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
