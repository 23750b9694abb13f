"""The facts of one decision, as its rules add them."""

import hashlib
from typing import Any

from spotter.core.events import Json
from spotter.core.messages import Finding
from spotter.incidents.incident import Entry, Incident, Item
from spotter.incidents.state import Changed, Fact, Judged, Now, State, apply


class Draft:
    """`state` is what the facts so far would make of `before`, which each rule reads."""

    def __init__(self, state: State, now: Now) -> None:
        self.before = self.state = state
        self.now = now
        self.facts: list[Fact] = []

    def __getitem__(self, incident_id: str) -> Incident:
        return self.state.incidents[incident_id]

    def add(self, fact: Fact) -> None:
        self.facts.append(fact)
        self.state = apply(self.state, fact)

    def age_s(self, incident: Incident) -> float:
        return self.now.monotonic_s - incident.zero_s

    def change(self, incident: Incident, event: Json | None = None, **values: Any) -> Incident:
        """With nothing on the timeline."""
        self.add(Changed(incident.id, values, None, event))
        return self[incident.id]

    def record(
        self,
        incident: Incident,
        kind: str,
        text: str,
        by: str | None = None,
        transmission_id: str | None = None,
        **values: Any,
    ) -> Incident:
        """With a line on the timeline, and an update that says the same."""
        entry = Entry(self.now.unix_s, kind, text, by, transmission_id or None)
        self.add(Changed(incident.id, values, entry, update(kind, text)))
        return self[incident.id]

    def leave_review(self, item: Item, verdict: str, by: str | None) -> None:
        """The verdict is a person's, or "risen" if it became an alert or notice by itself."""
        self.add(Judged(item, {"type": "reviewed", "verdict": verdict, "by": by}))


def update(change: str, detail: str, **extra: Any) -> Json:
    return {"type": "update", "change": change, "detail": detail, **extra}


def describe(call: Finding) -> str:
    words = f' "{call.utterance}"' if call.utterance else ""
    return f"{call.label}, {call.unit or 'unit unknown'}, on {call.channel}.{words}"


def derived_id(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:12]
