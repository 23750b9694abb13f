"""Ties incidents together: codewords said in one breath, and a button with what followed it.

Each stays an incident of its own, with its procedure and its routing.
"""

from spotter.incidents.draft import Draft, describe, update
from spotter.incidents.incident import BUTTON, Incident
from spotter.incidents.joining import SAME_RADIO_DURESS_S, follows_button, said_together
from spotter.incidents.procedures import Tick


def parts_of(draft: Draft, leader: Incident) -> list[Incident]:
    return [draft[each["id"]] for each in leader.also if each["id"] in draft.state.incidents]


def announce(draft: Draft, incident: Incident) -> None:
    """Sounds a new incident. Of those that were said together, the gravest leads."""
    call, alert = incident.calls[0], {"type": "alert"}
    together = (
        other
        for other in draft.state.unclosed(call.started_at_s - 60)
        if (other.state, other.part_of, other.paused) == ("open", None, False)
        and other.call.codeword != call.codeword
        and any(said_together(earlier, call) for earlier in other.calls)
    )
    if (leader := next(together, None)) is None:
        draft.change(incident, alert)
    elif incident.severity_order > leader.severity_order:
        parts = [leader, *parts_of(draft, leader)]
        draft.change(incident, alert, also=tuple(map(_as_part, parts)))
        for part in parts:
            text = f"Part of incident {incident.id}."
            draft.record(part, "grouped", text, part_of=incident.id, also=())
    else:
        sound_leader(draft, draft.change(incident, alert, part_of=leader.id))
        also = (*leader.also, _as_part(incident))
        draft.record(leader, "grouped", f"Also said: {call.label}.", also=also)


def sound_leader(draft: Draft, part: Incident) -> None:
    """Answering a leader answers its parts, so a part's new alarm counts as the leader's too."""
    leader = draft.before.incidents.get(part.part_of or "")
    if leader and leader.state == "open" and draft[leader.id].alarms == leader.alarms:
        event = update("grouped", f"{part.call.label} has sounded as a part of it.")
        draft.change(leader, event, alarms=leader.alarms + 1)


def detach_separate_parts(draft: Draft) -> None:
    """A part that sounds while its leader does not, or is another crew's, must be seen alone."""
    for part in [each for each in draft.state.unclosed() if each.part_of]:
        if (leader := draft.state.incidents.get(part.part_of or "")) is None:
            continue
        is_hidden = part.state == "open" and (leader.state != "open" or leader.paused > part.paused)
        if is_hidden or not any(said_together(each, part.calls[0]) for each in leader.calls):
            draft.record(part, "grouped", f"No longer part of incident {leader.id}.", part_of=None)
            also = tuple(each for each in leader.also if each["id"] != part.id)
            text = f"{part.call.label} is now an alert of its own."
            draft.record(leader, "grouped", text, also=also)


def _as_part(part: Incident) -> dict[str, str]:
    return {name: getattr(part.call, name) for name in ("id", "codeword", "label", "severity")}


def link_duress(draft: Draft, incident: Incident) -> None:
    """Ties an emergency button to what its open microphone carried, in either order."""
    is_button = incident.call.codeword == BUTTON
    for other in draft.state.unclosed(incident.last_call_at_s - 2 * SAME_RADIO_DURESS_S):
        if (other.call.codeword == BUTTON) == is_button or other.id in incident.linked:
            continue
        button, spoken = (incident, other) if is_button else (other, incident)
        pressed_at_s = [call.started_at_s for call in button.calls]
        if "drill" not in (button.origin, spoken.origin) and any(
            follows_button(button.call, pressed_at_s, call) for call in spoken.calls
        ):
            _mark_duress(draft, draft[button.id], draft[spoken.id])


def _mark_duress(draft: Draft, button: Incident, spoken: Incident) -> None:
    ticks, tick = button.ticks, Tick(None, draft.now.unix_s, draft.age_s(button))
    for checklist in button.checklists:
        for key, branch in checklist.branches():
            if branch.on_duress and key not in ticks:
                ticks = checklist.with_answer(ticks, branch, tick)
    text = f"Duress on the open microphone: {describe(spoken.call)}"
    said_id, linked = spoken.call.transmission_id, (*button.linked, spoken.id)
    draft.record(button, "duress", text, None, said_id, duress=True, linked=linked, ticks=ticks)
    text = f"Follows the emergency button of incident {button.id}."
    draft.record(spoken, "linked", text, duress=True, linked=(*spoken.linked, button.id))
