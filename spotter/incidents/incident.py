"""What is known about an incident, and about a finding. Changed only under the manager's lock."""

from dataclasses import dataclass, field, replace
from typing import Literal

from spotter.core.events import Json
from spotter.core.messages import SEVERITY_ORDER, Finding, Transmission
from spotter.settings.procedures import Procedure

State = Literal["open", "acknowledged", "closed"]
Outcome = Literal["real", "false", "drill"]

BUTTON = "emergency-button"
NO_CHANNEL = "console"  # of an alert raised by hand, when the dispatcher names none


@dataclass(frozen=True, slots=True)
class Entry:
    """A line of the timeline."""

    at_s: float
    kind: str
    text: str
    by: str | None = None
    transmission_id: str | None = None


@dataclass(frozen=True, slots=True)
class Tick:
    """The tick in a checklist: a step done or a branch chosen."""

    by: str | None
    at_s: float
    age_s: float  # of the incident, at the moment from which its timers count


@dataclass(slots=True)
class Item:
    """A finding of any tier, and what became of it."""

    finding: Finding  # under an id that is unique in the store
    given_id: str  # the id that the finding came with
    heard_at_s: float
    has_audio: bool = False
    incident_id: str | None = None
    verdict: str | None = None
    verdict_by: str | None = None

    @property
    def awaits_verdict(self) -> bool:
        return self.finding.tier == "review" and self.verdict is None


@dataclass(frozen=True, slots=True)
class PastCall:
    """Enough of an incident's item to know the call if its recording is read again."""

    codeword: str
    started_at_s: float
    heard_at_s: float


@dataclass(slots=True)
class Incident:
    id: str
    origin: str
    calls: list[Finding]  # the first raised it
    opened_at_s: float
    # The monotonic time at which its age was zero. Deadlines are ages, so no clock step moves them.
    zero_s: float
    procedures: list[Procedure]  # as they stood when it was raised
    sounded_call_at_s: float
    state: State = "open"
    outcome: Outcome | None = None
    has_audio: bool = False
    revision: int = 0
    call_count: int = 1
    alarms: int = 1
    escalation: int = 0
    escalations_this_alarm: int = 0
    waiting_since_age_s: float = 0.0
    duress: bool = False
    linked: list[str] = field(default_factory=list)
    fresh_call_ids: list[str] = field(default_factory=list)
    part_of: str | None = None  # the incident that leads the same event
    also: list[Json] = field(default_factory=list)  # the parts, if this one leads
    unit_corrected: bool = False
    corrected_unit: str | None = None
    acknowledged_by: str | None = None
    acknowledged_at_s: float | None = None
    closed_by: str | None = None
    closed_at_s: float | None = None
    unit_spoke: Json | None = None
    ticks: dict[str, Tick] = field(default_factory=dict)
    marks: dict[str, int] = field(default_factory=dict)  # times that each timer has fallen due
    traffic: list[Json] = field(default_factory=list)
    timeline: list[Entry] = field(default_factory=list)

    @property
    def is_drill(self) -> bool:
        return self.origin == "drill" or self.outcome == "drill"

    @property
    def severity_order(self) -> int:
        return SEVERITY_ORDER[self.merged_call().severity]

    @property
    def last_call_at_s(self) -> float:
        return max(call.started_at_s for call in self.calls)

    @property
    def later_calls(self) -> list[Finding]:
        """What crews have said since the first call, leaving out echoes from other feeds."""
        return [call for call in self.calls[1:] if call.id in self.fresh_call_ids]

    def merged_call(self, calls: list[Finding] | None = None) -> Finding:
        """The first call, with whatever the later ones and the dispatcher add about the unit."""
        calls = calls or self.calls
        merged = calls[0]
        surest_first = sorted(
            calls, key=lambda call: (call.unit_from == "earlier", call.is_passed_on)
        )
        if named := next((call for call in surest_first if call.unit), None):
            merged = replace(
                merged,
                unit=named.unit,
                unit_from=named.unit_from,
                spoken_unit=named.spoken_unit,
                radio_unit=named.radio_unit,
            )
        if keyed := next((call for call in calls if call.radio_id and not call.is_passed_on), None):
            merged = replace(merged, radio_id=keyed.radio_id)
        if self.unit_corrected:
            unit = self.corrected_unit
            merged = replace(merged, unit=unit, unit_from="manual" if unit else None)
        if merged.severity == "advisory":  # a person made an alert of it
            merged = replace(merged, severity="urgent")
        return replace(merged, relayed=all(call.relayed for call in calls))


def ended_at_s(said: Finding | Transmission) -> float:
    return said.started_at_s + said.end_s - said.start_s
