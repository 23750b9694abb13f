"""What people and the passing of time do to incidents. All but `raise_manual` can be repeated."""

import secrets
from typing import cast, get_args

from spotter.core.errors import NotFoundError, RefusedError
from spotter.core.messages import Finding
from spotter.core.sanitise import one_line
from spotter.incidents.incident import NO_CHANNEL, Incident, Item, Outcome, Tick
from spotter.incidents.memory import Memory
from spotter.incidents.procedures import checklists, fill
from spotter.settings.codewords import Codeword
from spotter.settings.config import Config

MAX_NAME_CHARACTERS = 100
MAX_NOTE_CHARACTERS = 2000
MAX_AGO_S = 12 * 3600
_CLOSED_AS = {"real": "real", "false": "a false alarm", "drill": "a drill"}


def clean(text: str | None, what: str, limit: int = MAX_NAME_CHARACTERS) -> str:
    """One line of typed text."""
    if text and len(text) > limit:
        raise RefusedError(f"{what} can have {limit} characters at most.")
    return one_line(text or "")


def person(by: str) -> str:
    if name := clean(by, "A name"):
        return name
    raise RefusedError("Say who is doing this: the name is empty.")


def acknowledge(memory: Memory, incident: Incident, by: str) -> None:
    if incident.state == "open":
        incident.state = "acknowledged"
        incident.acknowledged_by, incident.acknowledged_at_s = by, memory.clock.now_s()
        memory.record(incident, "acknowledged", "Acknowledged.", by)


def close(memory: Memory, incident: Incident, by: str, outcome: str, note: str = "") -> None:
    """Closing again with another outcome corrects it."""
    if outcome not in get_args(Outcome):
        raise RefusedError("An incident is closed as real, false or drill.")
    if incident.origin == "drill" and outcome != "drill":
        raise RefusedError("A test alert can only be closed as a drill.")
    note = clean(note, "A note", MAX_NOTE_CHARACTERS)
    if incident.outcome == outcome:
        return
    how = "Outcome corrected to" if incident.outcome else "Closed as"
    if incident.state == "open":
        incident.acknowledged_by, incident.acknowledged_at_s = by, memory.clock.now_s()
    incident.state, incident.outcome = "closed", cast(Outcome, outcome)
    incident.closed_by, incident.closed_at_s = by, memory.clock.now_s()
    memory.record(incident, "closed", f"{how} {_CLOSED_AS[outcome]}. {note}".strip(), by)


def reopen(memory: Memory, incident: Incident, by: str) -> None:
    """Undoes a closing. Whoever does so has seen the alert, so it does not sound."""
    if incident.state == "closed":
        incident.state, incident.outcome = "acknowledged", None
        incident.closed_by = incident.closed_at_s = None
        memory.record(incident, "reopened", "Closing undone.", by)


def add_note(memory: Memory, incident: Incident, by: str, text: str) -> None:
    if not (text := clean(text, "A note", MAX_NOTE_CHARACTERS)):
        raise RefusedError("The note is empty.")
    last = incident.timeline[-1] if incident.timeline else None
    is_resent = (
        last is not None
        and (last.kind, last.by, last.text) == ("note", by, text)
        and abs(memory.clock.now_s() - last.at_s) < 10
    )
    if not is_resent:
        memory.record(incident, "note", text, by)


def set_unit(memory: Memory, incident: Incident, by: str, unit: str | None) -> None:
    unit = clean(unit, "A unit") or None
    if unit != (before := incident.merged_call().unit):
        incident.unit_corrected, incident.corrected_unit, incident.unit_spoke = True, unit, None
        text = f"Unit changed from {before or 'unknown'} to {unit or 'unknown'}."
        memory.record(incident, "unit", text, by)


# One event gets one decision: what is done to its leading incident is done to its parts.
FOR_WHOLE_EVENT: tuple[object, ...] = (acknowledge, close, reopen, set_unit)


def set_step(
    memory: Memory, incident: Incident, by: str, key: str, done: bool = True, ago_s: float = 0.0
) -> None:
    _require_unclosed(incident)
    if not 0 <= ago_s <= MAX_AGO_S:
        raise RefusedError(f"A step can be dated back by 0 to {MAX_AGO_S // 60} minutes.")
    for checklist in checklists(incident.procedures, incident.ticks):
        if step := dict(checklist.steps()).get(key):
            if done == (key in incident.ticks):
                return
            if done:
                incident.ticks[key] = Tick(by, memory.clock.now_s(), memory.age_s(incident) - ago_s)
            else:
                del incident.ticks[key]
            for timer_key, timer in checklist.timers():
                if step.id and timer.starts_on == step.id:  # marks already past are not called
                    incident.marks[timer_key] = checklist.marks_by(timer, memory.age_s(incident))
            ago = f" ({ago_s / 60:.0f} min ago)" if done and ago_s else ""
            words = fill(step.text, incident.merged_call())
            text = f"{'Done' if done else 'Not done'}{ago}: {words}"
            memory.record(incident, "step", text, by)
            return
    raise NotFoundError("This incident's checklist has no such step.")


def choose_branch(memory: Memory, incident: Incident, by: str, key: str) -> None:
    _require_unclosed(incident)
    for checklist in checklists(incident.procedures, incident.ticks):
        if branch := dict(checklist.branches()).get(key):
            if key not in incident.ticks:
                checklist.choose(branch, Tick(by, memory.clock.now_s(), memory.age_s(incident)))
                for timer_key, timer in checklist.timers():
                    if (timer.starts_on or timer.when) == branch.id:
                        incident.marks.pop(timer_key, None)
                text = fill(f"{branch.question} {branch.answer}", incident.merged_call())
                memory.record(incident, "branch", text, by)
            return
    raise NotFoundError("This incident's procedure has no such branch.")


def _require_unclosed(incident: Incident) -> None:
    if incident.state == "closed":
        raise RefusedError("This incident is closed. A note can still be added.")


def all_codewords(config: Config) -> dict[str, tuple[Codeword, str]]:
    """Each codeword in use, and a source that listens for it ("" if the site as a whole does)."""
    found: dict[str, tuple[Codeword, str]] = {}
    for source in ("", *config.named_sources()):
        for codeword in config.codewords_for(source or None):
            found.setdefault(codeword.id, (codeword, source))
    return found


def raise_manual(
    memory: Memory,
    by: str,
    codeword_id: str | None,
    unit: str | None,
    channel: str | None,
    note: str,
    drill: bool,
) -> Incident:
    origin = "drill" if drill else "manual"
    if drill:
        codeword = Codeword("drill", "Test alert", "A drill. Nobody is in danger.", "urgent", (), 0)
    else:
        codeword = Codeword("manual", "Manual alert", "A crew needs help.", "emergency", (), 0)
    source = ""
    if codeword_id and codeword_id != codeword.id:
        known = all_codewords(memory.config)
        if codeword_id not in known:
            raise RefusedError(f"No such codeword is in use. Choose from: {', '.join(known)}.")
        codeword, source = known[codeword_id]
    unit = clean(unit, "A unit") or None
    channel = clean(channel, "A channel") or NO_CHANNEL
    source = memory.config.source_of(channel) or source
    call = Finding(
        id=secrets.token_hex(6),
        tier="alert",
        codeword=codeword.id,
        label=codeword.label,
        meaning=codeword.meaning,
        severity=codeword.severity,
        score=1.0,
        alerts_from=None,
        utterance=clean(note, "A note", MAX_NOTE_CHARACTERS),
        transmission_id="",
        source=source,
        channel=channel,
        start_s=0.0,
        end_s=0.0,
        started_at_s=memory.clock.now_s(),
        unit=unit,
        unit_from="manual" if unit else None,
        rule=f"{'A drill started' if drill else 'Raised by hand'} by {by}.",
    )
    incident = memory.open(call, origin, by, has_audio=False)
    memory.publish_alert(incident)
    return incident


def promote(memory: Memory, item: Item, by: str) -> Incident:
    incident = memory.open(item.finding, "review", by, item.has_audio)
    item.verdict, item.verdict_by, item.incident_id = "promoted", by, incident.id
    memory.publish_alert(incident)
    memory.leave_review(item, "promoted", by)
    return incident


def dismiss(memory: Memory, item: Item, by: str) -> None:
    if item.incident_id:
        raise RefusedError("This has become an alert. Close its incident instead.")
    if item.verdict is None:
        item.verdict, item.verdict_by = "dismissed", by
        memory.leave_review(item, "dismissed", by)


def pass_time(memory: Memory, incident: Incident) -> None:
    """Escalates and calls timers. After a long gap each happens once, not once per interval."""
    settings = memory.config.incidents
    age_s = memory.age_s(incident)
    if (
        incident.state == "open"
        and incident.escalations_this_alarm < settings.escalation_levels
        and age_s - incident.waiting_since_age_s >= settings.escalate_after_s
    ):
        incident.escalation += 1
        incident.escalations_this_alarm += 1
        incident.waiting_since_age_s = age_s
        text = f"Not acknowledged: escalated to level {incident.escalation}."
        memory.record(incident, "escalated", text)
    for checklist in checklists(incident.procedures, incident.ticks):
        for key, timer in checklist.timers():
            marks = checklist.marks_by(timer, age_s)
            if marks > incident.marks.get(key, 0) and not checklist.is_stopped(timer):
                incident.marks[key] = marks
                text = fill(timer.text, incident.merged_call(), marks * timer.after_s / 60)
                if len(incident.procedures) > 1:
                    text = f"{checklist.procedure.agency}: {text}"
                memory.record(incident, "timer", text)
