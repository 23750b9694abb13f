"""The incidents in memory, and what has changed since they were last stored and published."""

import hashlib
from collections import OrderedDict, deque
from dataclasses import dataclass, field
from typing import Any

from spotter.core.clock import Clock
from spotter.core.events import Json
from spotter.core.messages import Finding, Transmission
from spotter.incidents.as_json import incident_json, transmission_json
from spotter.incidents.incident import Entry, Incident, Item, PastCall, ended_at_s
from spotter.incidents.procedures import procedures_for
from spotter.settings.config import Config

REMEMBERED_ITEMS = 2000
REMEMBERED_TRANSMISSIONS = 500
MAX_TRAFFIC = 100


@dataclass(slots=True)
class Changes:
    events: list[Json] = field(default_factory=list)
    incidents: dict[str, Incident] = field(default_factory=dict)
    items: dict[str, Item] = field(default_factory=dict)


class Memory:
    def __init__(self, config: Config, clock: Clock) -> None:
        self.config = config
        self.clock = clock
        self.incidents: dict[str, Incident] = {}  # all that are not closed, and the latest closed
        self.used_ids: set[str] = set()  # of stored incidents too
        self.items: OrderedDict[str, Item] = OrderedDict()  # by the id that the finding came with
        self.past_calls: dict[str, PastCall] = {}  # by the same id, for what `items` cannot hold
        self.recent: deque[tuple[Transmission, bool]] = deque(maxlen=REMEMBERED_TRANSMISSIONS)
        self.changes = Changes()

    def unclosed(self) -> list[Incident]:
        return [each for each in self.incidents.values() if each.state != "closed"]

    def unclosed_since(self, at_s: float) -> list[Incident]:
        """Where nobody closes incidents they pile up, and old ones must cost little."""
        return [each for each in self.unclosed() if each.last_call_at_s >= at_s]

    def age_s(self, incident: Incident) -> float:
        return self.clock.monotonic_s() - incident.zero_s

    def item(self, finding_id: str) -> Item | None:
        return next((each for each in self.items.values() if each.finding.id == finding_id), None)

    def remember(self, item: Item) -> None:
        self.items[item.given_id] = item
        self.items.move_to_end(item.given_id)
        if len(self.items) > REMEMBERED_ITEMS:
            given_id, oldest = self.items.popitem(last=False)
            if oldest.incident_id:
                call = oldest.finding
                self.past_calls[given_id] = PastCall(
                    call.codeword, call.started_at_s, oldest.heard_at_s
                )

    def open(self, call: Finding, origin: str, by: str | None, has_audio: bool) -> Incident:
        """A new incident. Publish it once all that is known about it has been filled in."""
        incident_id = call.id
        while incident_id in self.used_ids:
            incident_id = derived_id(incident_id, call.started_at_s)
        incident = Incident(
            id=incident_id,
            origin=origin,
            calls=[call],
            opened_at_s=self.clock.now_s(),
            zero_s=self.clock.monotonic_s(),
            procedures=procedures_for(self.config, call),
            sounded_call_at_s=call.started_at_s,
            has_audio=has_audio,
        )
        self.incidents[incident_id] = incident
        self.used_ids.add(incident_id)
        how = {
            "radio": "Heard",
            "review": "Raised from the review list",
            "manual": "Raised by hand",
            "drill": "Drill started",
        }[origin]
        self.log(incident, "opened", f"{how}: {describe(call)}", by, call.transmission_id)
        self.gather_traffic(incident)
        return incident

    def publish_alert(self, incident: Incident, **extra: Any) -> None:
        self.changes.events.append({"type": "alert", **incident_json(incident), **extra})

    def touch(self, incident: Incident) -> None:
        incident.revision += 1
        self.changes.incidents[incident.id] = incident

    def log(
        self,
        incident: Incident,
        kind: str,
        text: str,
        by: str | None = None,
        transmission_id: str | None = None,
    ) -> None:
        incident.timeline.append(Entry(self.clock.now_s(), kind, text, by, transmission_id or None))
        self.touch(incident)

    def publish_update(self, incident: Incident, change: str, detail: str, **extra: Any) -> None:
        """Publishes an update. `change` names its kind, and `detail` is a sentence."""
        shown = incident_json(incident)
        self.changes.events.append(
            {"type": "update", **shown, "change": change, "detail": detail, **extra}
        )

    def record(
        self,
        incident: Incident,
        change: str,
        text: str,
        by: str | None = None,
        transmission_id: str | None = None,
    ) -> None:
        """Adds to the timeline and publishes an update."""
        self.log(incident, change, text, by, transmission_id)
        self.publish_update(incident, change, text)

    def leave_review(self, item: Item, verdict: str, by: str | None) -> None:
        """`verdict` is "promoted", "dismissed", or "risen" to an alert or notice by itself."""
        self.changes.items[item.finding.id] = item
        self.changes.events.append(
            {"type": "reviewed", "id": item.finding.id, "verdict": verdict, "by": by}
        )

    def gather_traffic(self, incident: Incident) -> None:
        for said, has_audio in self.recent:
            self.add_traffic(incident, said, has_audio)

    def add_traffic(self, incident: Incident, said: Transmission, has_audio: bool) -> None:
        settings = self.config.incidents
        if not any(
            call.channel == said.channel
            and call.started_at_s - settings.traffic_before_s <= ended_at_s(said)
            and said.started_at_s <= ended_at_s(call) + settings.traffic_after_s
            for call in incident.calls
        ):
            return
        shown = transmission_json(said, has_audio)
        others = [
            each
            for each in incident.traffic
            if (each["id"], each["start_s"]) != (shown["id"], shown["start_s"])
        ]
        if len(others) < MAX_TRAFFIC and shown not in incident.traffic:
            incident.traffic = [*others, shown]
            self.changes.incidents[incident.id] = incident


def describe(call: Finding) -> str:
    words = f' "{call.utterance}"' if call.utterance else ""
    return f"{call.label}, {call.unit or 'unit unknown'}, on {call.channel}.{words}"


def derived_id(base: str, at_s: float) -> str:
    return hashlib.sha256(f"{base}@{at_s:.3f}".encode()).hexdigest()[:12]
