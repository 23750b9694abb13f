"""Hours of traffic through the real instance: half as a live stream, half as uploads."""

import random
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import httpx
import numpy as np

from spotter.core.events import Event, Json
from spotter.core.messages import BYTES_PER_SECOND, SAMPLE_RATE_HZ, AudioBlock
from spotter.core.wav import wav_bytes
from spotter.running.live.instance import Options
from spotter.selfcheck.results import Result, judged, require, wait_for
from spotter.selfcheck.rig.clips import duress_call, routine_clips
from spotter.selfcheck.rig.peers import WebhookReceiver, open_client, upload
from spotter.selfcheck.rig.site import Site
from spotter.selfcheck.soak.flatness import Sample, describe, judge_flatness, take_sample
from spotter.selfcheck.soak.skipping import SoakInstance
from spotter.settings.load import load_config
from spotter.sources.base import Source

PLANTED_PER_HOUR = 4
KEPT_SHARE = 1 / 12  # of the run, so that retention is at work for most of it
_STREAM = "stream"
_TALKGROUPS = 8
_HISS_RMS = 10  # about -70 dBFS: a sound card with the squelch shut


@dataclass(frozen=True, slots=True)
class SoakPlan:
    paths: tuple[Path, ...]
    hours: float
    per_hour: int
    reuse: bool
    model: str
    seed: int


class _FedSource(Source):
    """The soak feeds its audio by hand."""

    def _run(self) -> None:
        self._working()
        self._stopping.wait()


class _Counts:
    """Keeps counts rather than events, so that it does not itself grow."""

    def __init__(self) -> None:
        self.by_type: Counter[str] = Counter()
        self.troubles: Counter[str] = Counter()
        self.unanswered: list[tuple[Event, float]] = []
        self.undelivered: set[str] = set()

    def on_event(self, event: Event) -> None:
        self.by_type[event["type"]] += 1
        if event["type"] == "trouble":
            self.troubles[f"{event['source']} {event['cause']}: {event['message']}"] += 1
        elif event["type"] == "alert":
            self.undelivered.add(event["id"])
            self.unanswered.append((event, time.monotonic()))

    def on_delivery(self, event: Json) -> None:
        self.undelivered.discard(event["id"])


class _Radio:
    def __init__(self, instance: SoakInstance, client: httpx.Client, seed: int) -> None:
        self._instance, self._client = instance, client
        self._noise = np.random.default_rng(seed)
        self._chance = random.Random(seed)
        self._streamed_until_s = instance.clock.monotonic_s()

    def stream(self, pcm: bytes) -> float:
        """Returns when the transmission was handed in. The hiss since the last goes before it."""
        now_s = self._instance.clock.monotonic_s()
        pcm += self._hiss(1.0)
        gap_s = now_s - self._streamed_until_s - len(pcm) / BYTES_PER_SECOND
        self._streamed_until_s = now_s
        self._feed(self._hiss(min(max(gap_s, 1.0), 115.0)))
        handed_in_s = time.monotonic()
        self._feed(pcm)
        wait_for(self._instance.pipeline.is_idle, "the recogniser", every_s=0.01)
        return handed_in_s

    def upload(self, pcm: bytes) -> float:
        wav, handed_in_s = wav_bytes(pcm), time.monotonic()
        fields = {
            "talkgroup": self._chance.randint(1, _TALKGROUPS),
            "source": self._chance.randint(1000, 9999),
            "dateTime": int(self._instance.clock.now_s() - len(pcm) / BYTES_PER_SECOND),
        }
        upload(self._client, wav, **fields).raise_for_status()
        spool = self._instance.data_dir / "uploads"
        wait_for(lambda: not any(spool.glob("*.wav")), "an upload to be checked", every_s=0.01)
        return handed_in_s

    def _feed(self, pcm: bytes) -> None:
        self._instance.pipeline.sink.audio(AudioBlock(_STREAM, _STREAM, SAMPLE_RATE_HZ, pcm))
        self._wait_for_new_round()  # which takes the block
        self._wait_for_new_round()  # and so the one before has ended

    def _wait_for_new_round(self) -> None:
        since_s = time.monotonic()

        def has_begun() -> bool:
            waited_s = time.monotonic() - since_s
            return self._instance.pipeline.loops()["segmenting"] < waited_s

        wait_for(has_begun, "the segmenter", every_s=0.01)

    def _hiss(self, duration_s: float) -> bytes:
        samples = self._noise.standard_normal(int(duration_s * SAMPLE_RATE_HZ), np.float32)
        return (samples * _HISS_RMS).astype("<i2").tobytes()


def soak_traffic(site: Site, plan: SoakPlan, progress: Callable[[str], None]) -> Iterator[Result]:
    clips, counts = routine_clips(plan.paths), _Counts()
    kept_days = plan.hours * KEPT_SHARE / 24
    with WebhookReceiver(counts.on_delivery).open() as receiver:
        site.configure(
            f"[incidents]\nkeep_audio_hours = {24 * kept_days}\nkeep_text_days = {kept_days}\n"
            f"keep_reviews_days = {kept_days}\nkeep_incidents_days = {kept_days}\n"
            f'[supervision]\nheartbeat_url = "{receiver.url}"\n{receiver.config}'
        )
        options = Options(sources=[], config_path=site.config_path, data_dir=site.data_dir, port=0)
        with SoakInstance(load_config(site.config_path), counts.on_event, options) as instance:
            instance.inputs.add(_FedSource(_STREAM, instance.inputs.context))
            running = threading.Thread(target=instance.run, name="instance")
            running.start()
            try:
                wait_for(lambda: instance.ready.is_set() or not running.is_alive(), "the model")
                require(instance.ready.is_set(), "the model could not be loaded")
                with open_client(instance.console.url) as client:
                    samples, missed = _play(instance, client, plan, clips, counts, progress)
            finally:
                instance.ask_to_stop()
                running.join()
    yield judged(
        f"{plan.hours:g} h of traffic",
        not counts.troubles,
        f"{counts.by_type['transmission']} transmissions; {plan.model} recognised "
        f"{instance.recogniser.recognised} clips, and {instance.recogniser.reused} repeats "
        f"reused a recognition; troubles: {dict(counts.troubles) or 'none'}",
    )
    planted, alerts = len(samples), counts.by_type["alert"]
    yield judged("planted calls alerted", not missed, f"{planted - missed} of {planted}")
    delivered = alerts - len(counts.undelivered)
    yield judged("alerts delivered", delivered == alerts, f"{delivered} of {alerts}")
    yield from judge_flatness(samples)


def _play(
    instance: SoakInstance,
    client: httpx.Client,
    plan: SoakPlan,
    clips: list[bytes],
    counts: _Counts,
    progress: Callable[[str], None],
) -> tuple[list[Sample], int]:
    """Returns a sample for each planted call, and how many of those raised no alert."""
    radio, chance = _Radio(instance, client, plan.seed), random.Random(plan.seed)
    began_s = instance.clock.monotonic_s()
    samples: list[Sample] = []
    missed = 0
    for number in range(1, round(plan.hours * plan.per_hour) + 1):
        hours = number / plan.per_hour
        is_planted = number * PLANTED_PER_HOUR // plan.per_hour > len(samples)
        clip = chance.randrange(len(clips))
        play = radio.stream if (len(samples) if is_planted else number) % 2 else radio.upload
        with instance.turn:
            instance.clock.skip_to(began_s + 3600 * hours)
            instance.recogniser.now_playing(clip if plan.reuse and not is_planted else None)
            handed_in_s = play(duress_call() if is_planted else clips[clip])
            caught_at_s = _answer_alerts(client, counts)
        if is_planted:
            missed += caught_at_s is None
            waited_s = (caught_at_s or time.monotonic()) - handed_in_s
            samples.append(take_sample(instance.data_dir, waited_s))
            for path in ("/api/state", "/api/status", "/api/history/transmissions", "/metrics"):
                client.get(path).raise_for_status()
            if len(samples) % PLANTED_PER_HOUR == 0:
                progress(f"hour {hours:.0f}: {describe(samples[-PLANTED_PER_HOUR:])}")
        wait_for(lambda: not instance.is_testing, "the self-test")
    return samples, missed


def _answer_alerts(client: httpx.Client, counts: _Counts) -> float | None:
    """As a dispatcher would. Returns when the planted codeword was announced, if it was."""
    alerts, counts.unanswered = counts.unanswered, []
    wait_for(lambda: not counts.undelivered, "the notifications")
    for alert, _ in alerts:
        client.post(f"/api/incidents/{alert['id']}/ack", json={}).raise_for_status()
        closing = {"outcome": "drill"}
        client.post(f"/api/incidents/{alert['id']}/close", json=closing).raise_for_status()
    return next((at_s for alert, at_s in alerts if alert["codeword"] == "utah"), None)
