"""What people do to incidents. All but `raise_manual` can be repeated."""

from dataclasses import replace
from typing import get_args

from spotter.core.errors import NotFoundError, RefusedError
from spotter.core.events import Json
from spotter.core.messages import Finding
from spotter.core.sanitise import one_line
from spotter.incidents import calls, grouping, locating
from spotter.incidents.draft import Draft, update
from spotter.incidents.incident import NO_CHANNEL, Entry, Incident, Item, Location, Outcome, Said
from spotter.incidents.procedures import Tick
from spotter.incidents.state import Changed, KeptQuiet, Removed, Stale, Transcribed
from spotter.settings.codewords import Codeword
from spotter.settings.config import Config

MAX_NAME_CHARACTERS = 100
MAX_LOCATION_CHARACTERS = 200
MAX_NOTE_CHARACTERS = 2000
MAX_AGO_S = 12 * 3600
_CLOSED_AS = {"real": "real", "false": "a false alarm", "drill": "a drill"}
_RESENT_WITHIN_S = 10.0


def clean(text: str | None, what: str, limit: int = MAX_NAME_CHARACTERS) -> str:
    """One line of typed text."""
    if text and len(text) > limit:
        raise RefusedError(f"{what} can have {limit} characters at most.")
    return one_line(text or "")


def person(by: str) -> str:
    if name := clean(by, "A name"):
        return name
    raise RefusedError("Say who is doing this: the name is empty.")


def _whole_event(draft: Draft, leader: Incident) -> list[Incident]:
    """One event gets one decision: what is done to its leading incident is done to its parts."""
    return [leader, *grouping.parts_of(draft, leader)]


def _is_stale(draft: Draft, incident: Incident, alarms: int | None) -> bool:
    if is_stale := alarms not in (None, incident.alarms):
        draft.add(Stale())
    return is_stale


def acknowledge(draft: Draft, incident: Incident, by: str, alarms: int | None = None) -> None:
    for each in () if _is_stale(draft, incident, alarms) else _whole_event(draft, incident):
        if each.state == "open":
            seen: Json = {"acknowledged_by": by, "acknowledged_at_s": draft.now.unix_s}
            draft.record(each, "acknowledged", "Acknowledged.", by, state="acknowledged", **seen)


def close(
    draft: Draft,
    incident: Incident,
    by: str,
    outcome: str,
    note: str = "",
    alarms: int | None = None,
) -> None:
    """Closing again with another outcome corrects it. The note is kept whatever happens."""
    if outcome not in get_args(Outcome):
        raise RefusedError("An incident is closed as real, false or drill.")
    if incident.origin == "drill" and outcome != "drill":
        raise RefusedError("A test alert can only be closed as a drill.")
    note = clean(note, "A note", MAX_NOTE_CHARACTERS)
    is_stale = _is_stale(draft, incident, alarms)
    own = (each.text for each in incident.timeline if each.by == by)
    is_noted = any(note in (text, text.partition(". ")[2]) for text in own)
    if note and not is_noted and (is_stale or incident.outcome == outcome):
        draft.record(incident, "note", note, by)
    for each in () if is_stale else _whole_event(draft, incident):
        if each.outcome != outcome:
            how = "Outcome corrected to" if each.outcome else "Closed as"
            text = f"{how} {_CLOSED_AS[outcome]}. {note}".strip()
            # A correction must not move the end, and so draw the traffic since into the record.
            closed_at_s = each.closed_at_s or draft.now.unix_s
            closing = {"outcome": outcome, "closed_by": by, "closed_at_s": closed_at_s}
            draft.record(each, "closed", text, by, None, state="closed", paused=False, **closing)


def reopen(draft: Draft, incident: Incident, by: str) -> None:
    """Undoes a closing. Whoever does so has seen the alert, so it does not sound."""
    for each in _whole_event(draft, incident):
        if each.state == "closed":
            draft.record(
                each,
                "reopened",
                "Closing undone.",
                by,
                state="acknowledged",
                outcome=None,
                closed_by=None,
                closed_at_s=None,
                acknowledged_by=each.acknowledged_by or by,
                acknowledged_at_s=each.acknowledged_at_s or draft.now.unix_s,
            )


def resume(draft: Draft, incident: Incident, by: str) -> None:
    """An emergency from a backup still stands, so it sounds and pages again."""
    for each in _whole_event(draft, incident):
        if each.paused:
            values = calls.sounding(draft, each) | {"alarms": each.alarms + 1}
            entry = Entry(draft.now.unix_s, "resumed", "Sounded again after a restore.", by)
            draft.add(Changed(each.id, values, entry, {"type": "alert", "restored": True}))


def add_note(draft: Draft, incident: Incident, by: str, text: str) -> None:
    if not (text := clean(text, "A note", MAX_NOTE_CHARACTERS)):
        raise RefusedError("The note is empty.")
    lately = [e for e in incident.timeline if abs(draft.now.unix_s - e.at_s) < _RESENT_WITHIN_S]
    if not any((each.kind, each.by, each.text) == ("note", by, text) for each in lately):
        draft.record(incident, "note", text, by)


def set_unit(draft: Draft, incident: Incident, by: str, unit: str | None) -> None:
    unit = clean(unit, "A unit") or None
    for each in _whole_event(draft, incident):
        if unit != each.call.unit:
            text = f"Unit changed from {each.call.unit or 'unknown'} to {unit or 'unknown'}."
            corrected = draft.change(each, unit_corrected=True, corrected_unit=unit)
            draft.record(corrected, "unit", text, by, **locating.about_crew(draft, corrected))


def set_location(draft: Draft, incident: Incident, by: str, location: str | None) -> None:
    location = clean(location, "A location", MAX_LOCATION_CHARACTERS) or None
    for each in _whole_event(draft, incident):
        if location != each.place:
            text = f"Location changed from {each.place or 'unknown'} to {location or 'unknown'}."
            typed = Location(location, "manual", draft.now.unix_s)
            draft.record(each, "location", text, by, location=typed)


def set_hold(draft: Draft, incident: Incident, by: str, held: bool = True) -> None:
    if held != incident.held:
        text = "Put on hold, so that it cannot be deleted." if held else "Hold lifted."
        draft.record(incident, "hold", text, by, held=held)


def remove(draft: Draft, incident: Incident, by: str, reason: str = "") -> None:
    if incident.state != "closed":
        raise RefusedError("Close the incident before removing it.")
    if incident.held:
        raise RefusedError("This incident is on hold. Lift the hold before removing it.")
    draft.add(Removed(incident, by, clean(reason, "A reason", MAX_NOTE_CHARACTERS)))


def set_step(
    draft: Draft, incident: Incident, by: str, key: str, done: bool = True, ago_s: float = 0.0
) -> None:
    _require_unclosed(incident)
    if not 0 <= ago_s <= MAX_AGO_S:
        raise RefusedError(f"A step can be dated back by 0 to {MAX_AGO_S // 60} minutes.")
    found = [(each, step) for each in incident.checklists for k, step in each.steps() if k == key]
    if not found:
        raise NotFoundError("This incident's checklist has no such step.")
    if done == (key in incident.ticks):
        return
    (checklist, step), age_s = found[0], draft.age_s(incident)
    ticks = {name: tick for name, tick in incident.ticks.items() if name != key}
    ticks |= {key: Tick(by, draft.now.unix_s, age_s - ago_s)} if done else {}
    checklist = replace(checklist, ticks=ticks)
    marks = incident.marks | {  # those already past are not called
        name: checklist.marks_by(timer, age_s)
        for name, timer in checklist.timers()
        if step.id and timer.starts_on == step.id
    }
    ago = f" ({ago_s / 60:.0f} min ago)" if done and ago_s else ""
    text = f"{'Done' if done else 'Not done'}{ago}: {checklist.fill(step.text)}"
    draft.record(incident, "step", text, by, ticks=ticks, marks=marks)


def choose_branch(draft: Draft, incident: Incident, by: str, key: str) -> None:
    _require_unclosed(incident)
    found = [(each, b) for each in incident.checklists for k, b in each.branches() if k == key]
    if not found:
        raise NotFoundError("This incident's procedure has no such branch.")
    if key in incident.ticks:
        return
    checklist, branch = found[0]
    tick = Tick(by, draft.now.unix_s, draft.age_s(incident))
    ticks = checklist.with_answer(incident.ticks, branch, tick)
    marks = incident.marks | {
        name: 0
        for name, timer in replace(checklist, ticks=ticks).timers()
        if (timer.starts_on or timer.when) == branch.id
    }
    text = checklist.fill(f"{branch.question} {branch.answer}")
    draft.record(incident, "branch", text, by, ticks=ticks, marks=marks)


def _require_unclosed(incident: Incident) -> None:
    if incident.state == "closed":
        raise RefusedError("This incident is closed. A note can still be added.")


def note_delivery(
    draft: Draft, incident: Incident, destination: str, delivered: bool, detail: str
) -> None:
    how = f"Delivered to {destination}" if delivered else f"Failed to reach {destination}"
    text = f"{how}: {one_line(detail)}" if detail else f"{how}."
    entry = Entry(draft.now.unix_s, "delivery", text, None, None, destination, delivered)
    draft.add(Changed(incident.id, {}, entry, update("delivery", text)))


def all_codewords(config: Config) -> dict[str, tuple[Codeword, str]]:
    """Each codeword in use, and a source that listens for it ("" if the site as a whole does)."""
    found: dict[str, tuple[Codeword, str]] = {}
    for source in ("", *config.named_sources()):
        for codeword in config.codewords_for(source or None):
            found.setdefault(codeword.id, (codeword, source))
    return found


def raise_manual(
    draft: Draft,
    new_id: str,
    by: str,
    codeword_id: str | None,
    unit: str | None,
    channel: str | None,
    note: str,
    drill: bool,
    agency: str | None,
) -> None:
    config, source = draft.state.config.for_agency(agency), ""
    if drill:
        codeword = Codeword("drill", "Test alert", "A drill. Nobody is in danger.", "urgent", (), 0)
    else:
        codeword = Codeword("manual", "Manual alert", "A crew needs help.", "emergency", (), 0)
    if codeword_id and codeword_id != codeword.id:
        known = all_codewords(config)
        if codeword_id not in known:
            raise RefusedError(f"No such codeword is in use. Choose from: {', '.join(known)}.")
        codeword, source = known[codeword_id]
    unit = clean(unit, "A unit") or None
    channel = clean(channel, "A channel") or NO_CHANNEL
    call = Finding(
        new_id,
        "alert",
        *(codeword.id, codeword.label, codeword.meaning, codeword.severity),
        score=1.0,
        alerts_from=None,
        utterance=clean(note, "A note", MAX_NOTE_CHARACTERS),
        transmission_id="",
        source=config.source_of(channel) or source,
        channel=channel,
        start_s=0.0,
        end_s=0.0,
        started_at_s=draft.now.unix_s,
        unit=unit,
        unit_from="manual" if unit else None,
        rule=f"{'A drill started' if drill else 'Raised by hand'} by {by}.",
        agency=agency,
    )
    calls.raise_alert(draft, call, "drill" if drill else "manual", by)


def judge(draft: Draft, item: Item, by: str, verdict: str) -> None:
    """`verdict` is "promoted" to an alert, "confirmed" as a call with no alert, or "dismissed"."""
    item_id = item.finding.id
    if item.incident_id and verdict != "promoted":
        raise RefusedError("This has become an alert. Close its incident instead.")
    if item.incident_id or item.verdict == verdict:
        return
    if verdict == "promoted":
        calls.raise_alert(draft, item.finding, "review", by)
    judged = replace(draft.state.items[item_id], verdict=verdict, verdict_by=by)
    draft.leave_review(judged, verdict, by)


def overturn(draft: Draft, silence_id: str, by: str) -> None:
    """A call gets an alert of its own, and a loop its words back. Sources listen for the event."""
    silence = draft.state.silences[silence_id]
    if silence.overturned_by:
        return
    if silence.incident_id:
        incident = draft[silence.incident_id]
        if (call := next((e for e in incident.calls[1:] if e.id == silence_id), None)) is None:
            raise RefusedError("This call is no longer kept. Raise a manual alert instead.")
        text = f"A call that was passed over is now incident {call.id}."
        draft.record(calls.take_out(draft, incident, call.id), "split", text, by)
        calls.raise_alert(draft, replace(call, dispatcher_proof=""), "radio", by)
    for said, has_audio in draft.state.recent if silence.what.kind == "loop" else ():
        if said.id == silence.what.transmission_id:
            draft.add(Transcribed(Said(replace(said, text=silence.what.text), has_audio)))
    draft.add(KeptQuiet(replace(silence, overturned_by=by)))
