"""Prometheus metrics. No label holds a unit, a transcript or a talkgroup."""

from collections import Counter as Tally
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Histogram,
    ProcessCollector,
    generate_latest,
)
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from spotter import __version__
from spotter.core.events import Event
from spotter.core.sanitise import encodable
from spotter.supervision.faults import Fault
from spotter.supervision.probes import ChannelStatus

MAX_LABEL_VALUES = 100
_TIME_TO_ALERT_BUCKETS_S = (0.25, 0.5, 1, 1.5, 2, 3, 5, 10, 30, 60, 300)


@dataclass(frozen=True, slots=True)
class Readings:
    now_s: float
    listening: bool
    model: str
    self_test_passed_s: float | None
    free_disk_bytes: int | None
    sources: Sequence[str]
    channels: Sequence[ChannelStatus]
    counters: Mapping[str, Mapping[str, int]]  # by source
    faults: Sequence[Fault]
    destinations: Sequence[Mapping[str, Any]]


class _Bounded:
    """Lets the first values of a label through, and calls the rest "other"."""

    def __init__(self) -> None:
        self._seen: set[str] = set()

    def __call__(self, value: object) -> str:
        text = encodable(str(value))
        if len(self._seen) < MAX_LABEL_VALUES:
            self._seen.add(text)
        return text if text in self._seen else "other"


class Metrics:
    def __init__(self, read: Callable[[], Readings]) -> None:
        self._read = read
        self._registry = registry = CollectorRegistry()
        self._type, self._codeword, self._cause = _Bounded(), _Bounded(), _Bounded()
        self._events = Counter("spotter_events", "Events sent.", ["type"], registry=registry)
        self._alerts = Counter("spotter_alerts", "Alerts raised.", ["codeword"], registry=registry)
        self._faults = Counter("spotter_faults", "Troubles raised.", ["cause"], registry=registry)
        self._time_to_alert = Histogram(
            "spotter_time_to_alert_seconds",
            "From the end of the audio that held the codeword to its alert.",
            buckets=_TIME_TO_ALERT_BUCKETS_S,
            registry=registry,
        )
        for event_type in ("transmission", "alert", "review", "notice", "trouble"):
            self._events.labels(self._type(event_type))
        ProcessCollector(registry=registry)
        registry.register(self)

    def count(self, event: Event, now_s: float) -> None:
        self._events.labels(self._type(event["type"])).inc()
        if event["type"] == "trouble":
            self._faults.labels(self._cause(event.get("cause"))).inc()
        elif event["type"] == "alert" and not (event.get("drill") or event.get("restored")):
            self._alerts.labels(self._codeword(event.get("codeword"))).inc()
            if event.get("origin") not in ("review", "manual"):  # those waited for a person
                began_s = datetime.fromisoformat(event["time"]).timestamp()
                ended_s = began_s + event["end_s"] - event["start_s"]
                self._time_to_alert.observe(max(0.0, now_s - ended_s))

    def render(self) -> bytes:
        return generate_latest(self._registry)

    def collect(self) -> Iterator[Metric]:
        """The registry calls this as it renders."""
        readings = self._read()
        yield from self._overall(readings)
        yield from _by_source(readings)
        yield from _by_destination(readings.destinations)

    def _overall(self, readings: Readings) -> Iterator[Metric]:
        build = GaugeMetricFamily(
            "spotter_build_info", "The version, and the model in use.", labels=["version", "model"]
        )
        build.add_metric([__version__, readings.model], 1)
        yield build
        yield GaugeMetricFamily(
            "spotter_listening", "1 while every source is being checked.", readings.listening
        )
        yield GaugeMetricFamily(
            "spotter_self_test_passed_timestamp_seconds",
            "When the self-test last passed; 0 if it has not.",
            readings.self_test_passed_s or 0,
        )
        if readings.free_disk_bytes is not None:
            yield GaugeMetricFamily(
                "spotter_disk_free_bytes", "Free space for stored data.", readings.free_disk_bytes
            )
        active = GaugeMetricFamily("spotter_active_faults", "Standing troubles.", labels=["cause"])
        for cause, count in Tally(self._cause(fault.cause) for fault in readings.faults).items():
            active.add_metric([cause], count)
        yield active


def _by_source(readings: Readings) -> Iterator[Metric]:
    lag = GaugeMetricFamily(
        "spotter_lag_seconds", "How long the oldest unchecked audio has waited.", labels=["source"]
    )
    last_audio = GaugeMetricFamily(
        "spotter_last_audio_timestamp_seconds",
        "When speech was last heard; 0 if none since the start.",
        labels=["source"],
    )
    unchecked = CounterMetricFamily(
        "spotter_unchecked_seconds", "Audio that was given up on.", labels=["source"]
    )
    inputs = CounterMetricFamily(
        "spotter_inputs", "What became of calls, files and packets.", labels=["source", "result"]
    )
    for source in readings.sources:
        for result, count in readings.counters.get(source, {}).items():
            inputs.add_metric([source, result], count)
        own = [channel for channel in readings.channels if channel.source == source]
        heard_s = [readings.now_s - each.quiet_s for each in own if each.quiet_s is not None]
        lag.add_metric([source], max((channel.lag_s for channel in own), default=0))
        last_audio.add_metric([source], max(heard_s, default=0))
        unchecked.add_metric([source], sum(channel.unchecked_s for channel in own))
    yield from (lag, last_audio, unchecked, inputs)


def _by_destination(destinations: Sequence[Mapping[str, Any]]) -> Iterator[Metric]:
    attempts = CounterMetricFamily(
        "spotter_deliveries", "Attempts to notify.", labels=["destination", "result"]
    )
    pending = GaugeMetricFamily(
        "spotter_pending_deliveries", "Notifications not yet delivered.", labels=["destination"]
    )
    for destination in destinations:
        name = str(destination["name"])
        attempts.add_metric([name, "delivered"], destination["delivered"])
        attempts.add_metric([name, "failed"], destination["failed"])
        pending.add_metric([name], destination["pending"])
    yield from (attempts, pending)
