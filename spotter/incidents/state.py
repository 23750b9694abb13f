"""All that is known, the facts that change it, and the pure function that applies them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeVar

from spotter.core.events import Json
from spotter.incidents.incident import Entry, ExpectedCall, Incident, Item, Said, Silence
from spotter.incidents.whereabouts import Whereabouts
from spotter.settings.config import Config

REMEMBERED_TRANSMISSIONS = 2000
REMEMBERED_ON_EACH_SHELF = 1000  # of items, and of silences

UnitKey = tuple[str | None, str]  # its agency, and its call sign in plain words
Key = TypeVar("Key")
Value = TypeVar("Value")


class Now(NamedTuple):
    unix_s: float
    monotonic_s: float
    trusted_s: float = 0.0  # Unix time, but for any jump of the clock that is still doubted

    @property
    def kept_from_s(self) -> float:
        """For retention: what is heard while the clock is behind must not look old afterwards."""
        return max(self.unix_s, self.trusted_s)


@dataclass(frozen=True, slots=True)
class State:
    """A snapshot: nothing in it is ever changed, so any thread may read it."""

    config: Config
    join_within_s: float = 0.0
    incidents: Mapping[str, Incident] = field(default_factory=dict)  # unclosed or lately closed
    items: Mapping[str, Item] = field(default_factory=dict)  # the latest, and all that await review
    # The codeword and time of every call that has alerted, to know it if its file is read again.
    alerted: Mapping[str, tuple[str, float]] = field(default_factory=dict)
    removed: frozenset[str] = frozenset()
    recent: tuple[Said, ...] = ()
    silences: Mapping[str, Silence] = field(default_factory=dict)
    units: Mapping[UnitKey, Whereabouts] = field(default_factory=dict)
    expected: tuple[ExpectedCall, ...] = ()

    def unclosed(self, called_since_s: float = float("-inf")) -> list[Incident]:
        return [
            each
            for each in self.incidents.values()
            if each.state != "closed" and each.last_call_at_s >= called_since_s
        ]


# In each fact, `event` holds the type and extra fields of the event that announces it, if any does.


@dataclass(frozen=True, slots=True)
class Opened:
    incident: Incident


@dataclass(frozen=True, slots=True)
class Changed:
    incident_id: str
    values: Mapping[str, Any]
    entry: Entry | None = None
    event: Json | None = None


@dataclass(frozen=True, slots=True)
class Judged:
    item: Item
    event: Json | None = None


@dataclass(frozen=True, slots=True)
class Transcribed:
    said: Said
    incident_ids: tuple[str, ...] = ()  # of those whose traffic it is


@dataclass(frozen=True, slots=True)
class KeptQuiet:
    silence: Silence


@dataclass(frozen=True, slots=True)
class Located:
    key: UnitKey
    whereabouts: Whereabouts | None


@dataclass(frozen=True, slots=True)
class Removed:
    incident: Incident
    by: str
    reason: str


@dataclass(frozen=True, slots=True)
class Remembered:
    """Changes what is held in memory, and nothing in the record."""

    values: Mapping[str, Any]


@dataclass(frozen=True, slots=True)
class Stale:
    """The request was for an alarm that has sounded again since."""


Fact = Opened | Changed | Judged | Transcribed | KeptQuiet | Located | Removed | Remembered | Stale


def apply(state: State, fact: Fact) -> State:
    match fact:
        case Opened(incident):
            first = incident.calls[0]
            state = replace(state, incidents={**state.incidents, incident.id: incident})
            return _with_alerted(state, incident.id, first.codeword, first.started_at_s)
        case Changed(incident_id, values, entry):
            before = state.incidents[incident_id]
            timeline = (*before.timeline, entry) if entry else before.timeline
            after = replace(before, **values, timeline=timeline, revision=before.revision + 1)
            return replace(state, incidents={**state.incidents, incident_id: after})
        case Judged(item):
            call = item.finding
            state = replace(state, items={**state.items, call.id: item})
            if item.incident_id:
                return _with_alerted(state, call.id, call.codeword, call.started_at_s)
        case Transcribed(said):
            new = said.transmission
            others = [
                each
                for each in state.recent
                if each.transmission.id != new.id or each.transmission.start_s != new.start_s
            ]
            return replace(state, recent=(*others, said)[-REMEMBERED_TRANSMISSIONS:])
        case KeptQuiet(silence):
            return replace(state, silences=_with(state.silences, silence.id, silence))
        case Located(key, whereabouts):
            return replace(state, units=_with(state.units, key, whereabouts))
        case Removed(incident):
            return _without(state, incident)
        case Remembered(values):
            return replace(state, **values)
    return state


def _without(state: State, incident: Incident) -> State:
    """Whatever quotes its calls goes too, unless it is another incident's."""
    own = {call.transmission_id for call in incident.calls} - {""}

    def stays(record: Item | Silence, transmission_id: str | None) -> bool:
        owner = record.incident_id
        return owner != incident.id if owner else transmission_id not in own

    return replace(
        state,
        incidents=_with(state.incidents, incident.id, None),
        items={k: v for k, v in state.items.items() if stays(v, v.finding.transmission_id)},
        silences={k: v for k, v in state.silences.items() if stays(v, v.what.transmission_id)},
        recent=tuple(each for each in state.recent if each.transmission.id not in own),
        removed=state.removed | {incident.id},
    )


def _with_alerted(state: State, call_id: str, codeword: str, at_s: float) -> State:
    if call_id in state.alerted:
        return state
    return replace(state, alerted={**state.alerted, call_id: (codeword, at_s)})


def _with(mapping: Mapping[Key, Value], key: Key, value: Value | None) -> dict[Key, Value]:
    """With the value last, or for None without it."""
    changed = dict(mapping)
    changed.pop(key, None)
    return changed if value is None else changed | {key: value}
