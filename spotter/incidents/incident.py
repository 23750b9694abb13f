"""An incident, a finding and a silence, as they stand at one moment. None is ever changed."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, NamedTuple

from spotter.core.events import Json
from spotter.core.messages import (
    SEVERITY_ORDER,
    Finding,
    LocationOrigin,
    PassedOver,
    Transmission,
)
from spotter.incidents.procedures import Checklist, Tick, checklists
from spotter.settings.procedures import Procedure

Stage = Literal["open", "acknowledged", "closed"]
Outcome = Literal["real", "false", "drill"]

BUTTON = "emergency-button"
NO_CHANNEL = "console"  # of an alert raised by hand, when the dispatcher names none
FOLLOW_S = 2 * 3600.0  # how long after its last call an incident takes note of other traffic
UNDO_S = 300.0  # for which consoles still show a closed incident


class Entry(NamedTuple):
    """A line of the timeline."""

    at_s: float
    kind: str
    text: str
    by: str | None = None
    transmission_id: str | None = None
    destination: str | None = None
    delivered: bool | None = None
    passed_over_id: str | None = None


class Stretch(NamedTuple):
    """Of one channel's traffic, or with None of every channel's."""

    channel: str | None
    from_s: float
    to_s: float

    def meets(self, other: "Stretch") -> bool:
        is_on_channel = self.channel in (None, other.channel)
        return is_on_channel and self.from_s <= other.to_s and other.from_s <= self.to_s


class Said(NamedTuple):
    transmission: Transmission
    has_audio: bool


@dataclass(frozen=True, slots=True)
class Location:
    text: str | None  # None where it was not heard, or a dispatcher has struck it out
    origin: LocationOrigin
    at_s: float
    transmission_id: str | None = None


@dataclass(frozen=True, slots=True)
class ExpectedCall:
    """A line of an on-air test's script."""

    id: str
    codeword: str
    unit: str
    channel: str
    agency: str | None
    from_s: float
    until_s: float


@dataclass(frozen=True, slots=True)
class Item:
    """A finding of any tier, and what became of it."""

    finding: Finding
    heard_at_s: float
    has_audio: bool = False
    incident_id: str | None = None
    verdict: str | None = None
    verdict_by: str | None = None
    would_alert: bool = False  # but for a silent trial
    expected_id: str | None = None  # of the line that it is, in an on-air test

    @property
    def awaits_verdict(self) -> bool:
        return self.finding.tier == "review" and self.verdict is None

    @property
    def shelf(self) -> str:
        """What decides how long it is kept."""
        return "trial" if self.would_alert else self.finding.tier


@dataclass(frozen=True, slots=True)
class Silence:
    """Something passed over. A call's has that call's id."""

    id: str
    what: PassedOver
    incident_id: str | None = None
    overturned_by: str | None = None


@dataclass(frozen=True)
class Incident:
    id: str  # its first call's
    origin: str
    calls: tuple[Finding, ...]
    opened_at_s: float
    # The monotonic time at which its age was zero. Deadlines are ages, so no clock step moves them.
    zero_s: float
    procedures: tuple[Procedure, ...]  # as they stood when it was raised
    sounded_call_at_s: float
    state: Stage = "open"
    outcome: Outcome | None = None
    has_audio: bool = False
    revision: int = 0
    call_count: int = 1
    alarms: int = 1
    escalation: int = 0
    escalations_this_alarm: int = 0
    waiting_since_age_s: float = 0.0
    is_announced: bool = True  # not yet, if it was sounding when spotter last stopped
    paused: bool = False  # it came out of a backup, and nobody has said that it still stands
    held: bool = False
    duress: bool = False
    linked: tuple[str, ...] = ()
    fresh_call_ids: tuple[str, ...] = ()
    part_of: str | None = None  # the incident that leads the same event
    also: tuple[Json, ...] = ()  # the parts, if this one leads
    unit_corrected: bool = False
    corrected_unit: str | None = None
    location: Location | None = None
    crew_traffic: tuple[Stretch, ...] = ()  # to and from the crew, wherever it was said
    acknowledged_by: str | None = None
    acknowledged_at_s: float | None = None
    closed_by: str | None = None
    closed_at_s: float | None = None
    unit_spoke: Json | None = None
    unit_maybe_spoke: Json | None = None
    ticks: dict[str, Tick] = field(default_factory=dict)
    marks: dict[str, int] = field(default_factory=dict)  # times that each timer has fallen due
    timeline: tuple[Entry, ...] = ()

    @property
    def is_drill(self) -> bool:
        return self.origin == "drill" or self.outcome == "drill"

    @property
    def severity_order(self) -> int:
        return SEVERITY_ORDER[self.call.severity]

    @property
    def later_calls(self) -> list[Finding]:
        """What crews have said since the first call, leaving out what was passed over."""
        return [call for call in self.calls[1:] if call.id in self.fresh_call_ids]

    @property
    def checklists(self) -> list[Checklist]:
        return checklists(self.procedures, self.ticks, self.call, self.place)

    @property
    def place(self) -> str | None:
        return self.location.text if self.location else None

    # Where nobody closes incidents they pile up, so what is asked of them all is worked out once.

    @cached_property
    def last_call_at_s(self) -> float:
        return max(call.started_at_s for call in self.calls)

    @cached_property
    def channels(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(call.channel for call in self.calls))

    @cached_property
    def timer_due_age_s(self) -> float:
        return min((each.due_age_s(self.marks) for each in self.checklists), default=float("inf"))

    @cached_property
    def timer_due(self) -> str | None:
        """The words of a reminder that has come and that nothing has stopped."""
        due = (
            each.fill(timer.text, timer.after_s / 60)
            for each in (self.checklists if self.marks and self.state != "closed" else ())
            for key, timer in each.timers()
            if self.marks.get(key) and not (timer.repeats or each.is_stopped(timer))
        )
        return next(due, None)

    @cached_property
    def call(self) -> Finding:
        """The first call, with whatever the later ones and the dispatcher add about the unit."""
        calls, merged = self.calls, self.calls[0]
        surest_first = sorted(calls, key=lambda e: (e.unit_from == "earlier", e.is_passed_on))
        if named := next((call for call in surest_first if call.unit), None):
            merged = replace(
                merged,
                unit=named.unit,
                unit_from=named.unit_from,
                spoken_unit=named.spoken_unit,
                radio_unit=named.radio_unit,
            )
        if keyed := next((call for call in calls if call.radio_id and not call.is_passed_on), None):
            merged = replace(merged, radio_id=keyed.radio_id, system=keyed.system)
        if self.unit_corrected:
            unit = self.corrected_unit
            merged = replace(merged, unit=unit, unit_from="manual" if unit else None)
        if merged.severity == "advisory":  # a person made an alert of it
            merged = replace(merged, severity="urgent")
        others = tuple(dict.fromkeys(name for call in calls for name in call.other_channels))
        return replace(merged, relayed=all(call.relayed for call in calls), other_channels=others)


def ended_at_s(said: Finding | Transmission) -> float:
    return said.started_at_s + said.end_s - said.start_s


def stretch_of(said: Finding | Transmission) -> Stretch:
    return Stretch(said.channel, said.started_at_s, ended_at_s(said))
