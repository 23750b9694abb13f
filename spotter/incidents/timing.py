"""What the passing of time does: escalation, reminders and forgetting."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

from spotter.incidents.draft import Draft
from spotter.incidents.incident import FOLLOW_S, UNDO_S, Entry, Incident, Said
from spotter.incidents.state import REMEMBERED_ON_EACH_SHELF, Changed, Remembered

_MOST_AT_ONCE = 25  # the rest wait for the next tick, so that no alarm waits for them


def pass_time(draft: Draft) -> None:
    """After a long gap each thing happens once, not once for each interval."""
    unclosed = [each for each in draft.state.unclosed() if not each.paused]
    for incident in unclosed:
        if not incident.is_announced and incident.state == "open":
            entry = Entry(draft.now.unix_s, "restored", "Still unacknowledged after a restart.")
            event = {"type": "alert", "restored": True}
            draft.add(Changed(incident.id, {"is_announced": True}, entry, event))
    due = [e for e in unclosed if _is_overdue(draft, e) or draft.age_s(e) >= e.timer_due_age_s]
    for incident in due[-_MOST_AT_ONCE:]:
        if _is_overdue(draft, incident):
            draft.record(
                incident,
                "escalated",
                f"Not acknowledged: escalated to level {incident.escalation + 1}.",
                escalation=incident.escalation + 1,
                escalations_this_alarm=incident.escalations_this_alarm + 1,
                waiting_since_age_s=draft.age_s(incident),
            )
        _remind(draft, incident)


def _is_overdue(draft: Draft, incident: Incident) -> bool:
    settings = draft.state.config.incidents
    return (
        incident.state == "open"
        and incident.escalations_this_alarm < settings.escalation_levels
        and draft.age_s(incident) - incident.waiting_since_age_s >= settings.escalate_after_s
    )


def _remind(draft: Draft, incident: Incident) -> None:
    for checklist in incident.checklists:
        for key, timer in checklist.timers():
            marks = checklist.marks_by(timer, draft.age_s(incident))
            if marks > incident.marks.get(key, 0) and not checklist.is_stopped(timer):
                text = checklist.fill(timer.text, marks * timer.after_s / 60)
                if len(incident.procedures) > 1:
                    text = f"{checklist.procedure.agency}: {text}"
                draft.record(incident, "timer", text, marks=draft[incident.id].marks | {key: marks})


def recall(draft: Draft, recent: tuple[Said, ...] = (), **stored: Mapping[Any, object]) -> None:
    """What is in memory already is the newer."""
    state = draft.state
    values: dict[str, object] = {"recent": state.recent or recent}
    for name, records in stored.items():
        held = getattr(state, name)
        if new := {k: v for k, v in records.items() if k not in held and k not in state.removed}:
            values[name] = new | held
    draft.add(Remembered(values))


def forget(draft: Draft, trusted_s: float, is_stored: bool) -> None:
    """Lets go of what has expired, and of what can be read from the store."""
    state, settings, now_s = draft.state, draft.state.config.incidents, draft.now.unix_s
    items, shelves = [], Counter[str]()
    for name, item in reversed(list(state.items.items())):
        shelves[item.shelf] += 1
        has_room = item.awaits_verdict or shelves[item.shelf] <= REMEMBERED_ON_EACH_SHELF
        if has_room and trusted_s - item.heard_at_s <= settings.keep_s(item.shelf):
            items.append((name, item))
    oldest_s = trusted_s - settings.keep_s("text")
    silences = [each for each in state.silences.items() if each[1].what.at_s >= oldest_s]
    incidents = {
        name: each
        for name, each in state.incidents.items()
        if not is_stored or abs(now_s - (each.closed_at_s or now_s)) <= UNDO_S
    }
    kept = {
        "incidents": incidents,
        "items": dict(reversed(items)),
        "silences": dict(silences[-REMEMBERED_ON_EACH_SHELF:]),
        "recent": tuple(e for e in state.recent if e.transmission.started_at_s >= oldest_s),
        "units": {key: each for key, each in state.units.items() if each.at_s >= oldest_s},
    }
    draft.add(Remembered(kept))


def leave_behind(draft: Draft) -> None:
    """In a replay, where nobody closes an incident."""
    followed = draft.state.unclosed(draft.now.unix_s - FOLLOW_S)
    draft.add(Remembered({"incidents": {each.id: each for each in followed}}))
