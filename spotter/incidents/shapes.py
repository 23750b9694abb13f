"""The JSON that the desk returns. Times are ISO 8601 in UTC; `source` is the channel.

Finding: the fields of `events.finding_event` (id, codeword, label, meaning, severity, score, unit,
    unit_from, spoken_unit, radio_unit, radio_id, utterance, span, source, start_s, end_s, time,
    why), and transmission_id.

Incident (also the body of `alert` and `update` events): a Finding, and
    state: "open" | "acknowledged" | "closed"      origin: "radio" | "review" | "manual" | "drill"
    drill, duress, relayed: bool                   linked: [incident id]
    escalation: 0, 1, ...                          alarms: times it has sounded, from 1
    calls: findings joined, from 1                 last_call_at, opened_at: time
    late_s: age of the call when it was raised     revision: grows with every change
    heard_on: [channel], of every call joined; the first is `source`
    acknowledged_by, acknowledged_at, closed_by, closed_at: or null
    outcome: "real" | "false" | "drill" | null
    utterance, span: the crew's newest words       first_utterance: the words that raised it
    later_calls: the last ten, as [{time, utterance, span, unit, radio_id, transmission_id}]
    part_of: id | null, the alert that leads the same event
    also: [{id, codeword, label, severity}], the parts of the event that this alert leads
    unit_spoke: null | {time, text, transmission_id}, the unit's latest words since the call
  An `update` adds `change` and `detail` (a sentence). `change` is one of unit, utterance, repeat,
  read-back, acknowledged, closed, escalated, duress, linked, split, timer, step, branch, note,
  all-clear, tones, unit-spoke, audio, grouped, reopened (a closing undone). A repeat has
  `sounds_again`: true when it has made the incident sound again.
  An `alert` published again at start has `restored: true`.

Detail: an Incident, and
    procedures: [Procedure]
    timeline: [{number, time, kind, by: name | null, text, transmission_id: id | null}]
    traffic: [Transmission + {relation: "before" | "call" | "after"}]
    has_audio: bool                                age_s: seconds since it was raised

Procedure, with the unit filled in and only the chosen branches' parts:
    agency, title, summary: str                    say, do_not: [str]
    steps: [{key, text, say: str | null, done: bool, by, time, asks_ago: bool}]
        (asks_ago: offer "how many minutes ago?", and pass it to `set_step` as `ago_s`)
    questions: [{question, answers: [{key, answer, chosen: bool}]}]
    timers: [{key, text, state: "waiting" | "running" | "due" | "stopped", after_s,
              remaining_s: number | null, repeats: bool, marks: times it has fallen due}]
    reference: [{title, lines: [str]}]
    watch_unit: bool, whether "has the unit spoken since" (`unit_spoke`) is part of it
    document: str | null, what citations refer to      next: key of the step to do now | null
    say_lines: [{text, cue: str | null, basis}]        do_not_lines: [{text, basis}]
  Steps, questions, timers and reference entries also have a `basis`, a step's words a `say_basis`,
  and the summary a `summary_basis`: {kind: "agency" | "suggestion" | "site" | "unrecorded", mark}.
  A question's `after_step` is the key of the step that it follows, or null.

Item (a review item, notice or tuning row): a Finding, and
    tier: "alert" | "review" | "notice" | "ignored"    alerts_from: number | null
    verdict: null | "promoted" | "dismissed"           verdict_by, incident_id: or null
    has_audio: bool                                    procedures: [Procedure], on notices only
  When an item leaves the review list, a `reviewed` event {id, verdict, by} is published; its
  verdict is "promoted", "dismissed", or "risen" when it became an alert or a notice by itself.
  When more is heard of a review item or notice, a `revised` event carries the Item again.

Transmission: {id, source, start_s, end_s, time, text, unit, unit_from, radio_id, has_audio}

Page: {items: [...], next: cursor | null}, newest first. Pass `next` as `before` for older ones.
"""

from dataclasses import dataclass
from typing import Any, Literal

from spotter.core.errors import SpotterError

Json = dict[str, Any]
State = Literal["open", "acknowledged", "closed"]
Outcome = Literal["real", "false", "drill"]

MAX_PAGE = 500
MAX_NAME_CHARACTERS = 100
MAX_NOTE_CHARACTERS = 2000


class NotFoundError(SpotterError):
    """No such incident, item, step or branch (HTTP 404)."""


class RefusedError(SpotterError):
    """The action or its arguments make no sense; the message says why (HTTP 400)."""


class StoreUnavailableError(SpotterError):
    """History cannot be read just now (HTTP 503). Live incidents never raise this."""


@dataclass(frozen=True, slots=True)
class Search:
    """Filters for history; all that are given must fit."""

    text: str = ""  # words, in any order, in what was said or the unit; "quotes" for a phrase
    channel: str | None = None
    unit: str | None = None
    from_s: float | None = None  # Unix time
    to_s: float | None = None
    codeword: str | None = None  # this and the next two apply to incidents only
    state: str | None = None
    outcome: str | None = None
    before: str | None = None  # the previous page's `next`
    limit: int = 50
