"""Prometheus metrics. No label holds a unit, a transcript or a talkgroup."""

from collections import Counter as Tally
from collections.abc import Callable, Iterator, Mapping
from datetime import datetime
from typing import Any

import prometheus_client as prometheus
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from spotter.core.events import Event, Json
from spotter.core.sanitise import encodable
from spotter.core.wording import age_s

MAX_LABEL_VALUES = 100
_TIME_TO_ALERT_BUCKETS_S = (0.25, 0.5, 1, 1.5, 2, 3, 5, 10, 30, 60, 300)
# Those read as they are asked for: the labels and meaning of each.
_READINGS = {
    "build_info": ("version model", "The version, and the model in use."),
    "listening": ("", "1 while every source is being checked."),
    "self_test_passed_timestamp_seconds": ("", "When the self-test last passed; 0 if it has not."),
    "disk_free_bytes": ("", "Free space for stored data."),
    "active_faults": ("cause", "Standing troubles."),
    "lag_seconds": ("source", "How long the oldest unchecked audio has waited."),
    "last_audio_timestamp_seconds": ("source", "When speech was last heard; 0 if it has not been."),
    "unchecked_seconds_total": ("source", "Audio that was given up on."),
    "inputs_total": ("source result", "What became of calls, files and packets."),
    "deliveries_total": ("destination result", "Attempts to notify."),
    "pending_deliveries": ("destination", "Notifications not yet delivered."),
}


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
    """`read` gives the supervisor's snapshot, with `counters` by source and `free_disk_bytes`."""

    def __init__(self, read: Callable[[], Json]) -> None:
        self._read = read
        self._registry = prometheus.CollectorRegistry()
        self._type, self._codeword, self._cause = _Bounded(), _Bounded(), _Bounded()
        ours: dict[str, Any] = {"namespace": "spotter", "registry": self._registry}
        self._events = prometheus.Counter("events", "Events sent.", ["type"], **ours)
        self._alerts = prometheus.Counter("alerts", "Alerts raised.", ["codeword"], **ours)
        self._faults = prometheus.Counter("faults", "Troubles raised.", ["cause"], **ours)
        self._time_to_alert = prometheus.Histogram(
            "time_to_alert_seconds",
            "From the end of the audio that held the codeword to its alert.",
            buckets=_TIME_TO_ALERT_BUCKETS_S,
            **ours,
        )
        for event_type in ("transmission", "alert", "review", "notice", "trouble"):
            self._events.labels(self._type(event_type))
        prometheus.ProcessCollector(registry=self._registry)
        self._registry.register(self)

    def count(self, event: Event, now_s: float) -> None:
        self._events.labels(self._type(event["type"])).inc()
        if event["type"] == "trouble":
            self._faults.labels(self._cause(event.get("cause"))).inc()
        elif event["type"] == "alert" and not (event.get("drill") or event.get("restored")):
            self._alerts.labels(self._codeword(event.get("codeword"))).inc()
            if event.get("origin") not in ("review", "manual"):  # those waited for a person
                self._time_to_alert.observe(max(0.0, age_s(event, now_s)))

    def render(self) -> bytes:
        return prometheus.generate_latest(self._registry)

    def collect(self) -> Iterator[Metric]:
        """The registry calls this as it renders."""
        families = {
            name: (CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily)(
                f"spotter_{name}", meaning, labels=labels.split()
            )
            for name, (labels, meaning) in _READINGS.items()
        }
        for name, value, *labels in self._samples(self._read()):
            if value is not None:
                families[name].add_metric(labels, value)
        yield from families.values()

    def _samples(self, status: Mapping[str, Any]) -> Iterator[tuple[Any, ...]]:
        yield "build_info", 1, status["version"], status["model"]
        yield "listening", status["state"] in ("listening", "trouble")
        yield "self_test_passed_timestamp_seconds", _unix_s(status["self_test"]["last_passed"])
        yield "disk_free_bytes", status["free_disk_bytes"]
        for cause, count in Tally(self._cause(each["cause"]) for each in status["faults"]).items():
            yield "active_faults", count, cause
        for source in dict.fromkeys(each["source"] for each in status["channels"]):
            own = [each for each in status["channels"] if each["source"] == source]
            yield "lag_seconds", max(each["lag_s"] for each in own), source
            yield "last_audio_timestamp_seconds", max(_unix_s(c["last_heard"]) for c in own), source
            yield "unchecked_seconds_total", sum(each["unchecked_s"] for each in own), source
            for result, count in status["counters"].get(source, {}).items():
                yield "inputs_total", count, source, result
        for destination in status["destinations"]:
            yield "pending_deliveries", destination["pending"], destination["name"]
            for result in ("delivered", "failed"):
                yield "deliveries_total", destination[result], destination["name"], result


def _unix_s(time: str | None) -> float:
    return datetime.fromisoformat(time).timestamp() if time else 0.0
