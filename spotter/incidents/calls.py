"""What becomes of a finding: an alert, a call joined to one, a review item or a scripted line."""

from collections.abc import Sequence
from dataclasses import replace

from spotter.core.messages import TIER_ORDER, Finding, Heard, PassedOver
from spotter.incidents import grouping, joining, locating
from spotter.incidents.draft import Draft, derived_id, describe, update
from spotter.incidents.incident import BUTTON, FOLLOW_S, Entry, Incident, Item, Silence
from spotter.incidents.procedures import procedures_for
from spotter.incidents.state import Changed, Judged, KeptQuiet, Opened, State

AFRESH_AFTER_S = 120.0  # a call this long after the last that sounded starts the escalation again
MAX_CALLS = 100  # a stuck emergency button repeats for ever
_SAME_FINDING_S = 120.0
_HOW_RAISED = {
    "radio": "Heard",
    "review": "Raised from the review list",
    "manual": "Raised by hand",
    "drill": "Drill started",
}


def take_findings(draft: Draft, heard: Heard) -> None:
    for finding in heard.findings:
        _take(draft, _with_own_id(draft.state, finding), bool(heard.segment and heard.segment.pcm))
    if heard.findings:
        grouping.detach_separate_parts(draft)


def _with_own_id(state: State, finding: Finding) -> Finding:
    """An id used again, as by a stream that restarts from zero, must not hide a new call."""
    item = state.items.get(finding.id)
    known = (item.finding.codeword, item.finding.started_at_s) if item else None
    codeword, at_s = known or state.alerted.get(finding.id) or (None, 0.0)
    is_same = codeword == finding.codeword and abs(at_s - finding.started_at_s) <= _SAME_FINDING_S
    if codeword is None or is_same:
        return finding
    return _with_own_id(state, replace(finding, id=derived_id(finding.id)))


def _take(draft: Draft, finding: Finding, has_audio: bool) -> None:
    state = draft.state
    before = state.items.get(finding.id)
    item = before or Item(finding, draft.now.kept_from_s)
    tier = max(item.finding.tier, finding.tier, key=TIER_ORDER.__getitem__)
    finding = replace(finding, tier=tier)
    item = replace(item, finding=finding, has_audio=item.has_audio or has_audio)
    if finding.id in state.alerted:  # it may say more now, even if it is a file being read again
        if before:
            draft.add(Judged(item))
        if incident := _to_revise(state, finding):
            _revise(draft, incident, finding)
        return
    if tier == "alert":
        item = replace(item, expected_id=_scripted_line(state, finding, before))
        if not item.expected_id and state.config.is_on_trial(finding.agency, draft.now.unix_s):
            item = replace(item, finding=replace(finding, tier="review"), would_alert=True)
    draft.add(Judged(item, _announcement(item, before)))
    if item.finding.tier == "alert" and not item.expected_id:
        place(draft, finding)
    elif finding.codeword == "abandon-tones" and not before:
        for incident in state.unclosed(finding.started_at_s - FOLLOW_S):
            if joining.may_share_agency(incident.call, finding):
                draft.record(incident, "tones", f"Hi-lo abandonment tones on {finding.channel}.")
    if before and before.awaits_verdict and not item.awaits_verdict:
        draft.leave_review(draft.state.items[finding.id], "risen", None)


def _to_revise(state: State, call: Finding) -> Incident | None:
    """Even a closed one, for a call that never sounded: more of it may show that it should."""
    for incident in state.incidents.values():
        is_recent = incident.last_call_at_s >= call.started_at_s - _SAME_FINDING_S
        can_change = is_recent and (incident.state != "closed" or call.id in state.silences)
        if can_change and any(each.id == call.id and each != call for each in incident.calls):
            return incident
    return None


def _announcement(item: Item, before: Item | None) -> dict[str, str] | None:
    call = item.finding
    if item.expected_id:
        is_news = not (call.dispatcher_proof or (before and before.expected_id))
        return {"type": "drill-call"} if is_news else None
    if call.tier in ("alert", "ignored"):
        return None
    if before is None or before.finding.tier != call.tier:
        return {"type": call.tier}
    shown = [(_who(e.finding), e.finding.utterance, e.would_alert) for e in (before, item)]
    return {"type": "revised"} if shown[0] != shown[1] else None


def _scripted_line(state: State, call: Finding, before: Item | None) -> str | None:
    """A crew reads each line once, and a dispatcher may read it back. Anything else is real."""
    if before and before.expected_id and _who(before.finding) == _who(call):
        return before.expected_id
    others = (each for name, each in state.items.items() if name != call.id)
    read = {each.expected_id for each in others if not each.finding.dispatcher_proof}
    lines = (line for line in state.expected if call.dispatcher_proof or line.id not in read)
    return next((line.id for line in lines if joining.is_scripted(line, call)), None)


def place(draft: Draft, call: Finding) -> Incident:
    """Joins the call to its incident, or opens one."""
    fits = [
        incident
        for incident in draft.state.unclosed(call.started_at_s - draft.state.join_within_s - 60)
        if incident.origin != "drill"
        and incident.call.codeword == call.codeword
        and _belongs(draft.state, incident, call)
    ]
    # A call that names its unit goes to that unit's incident. A read-back whose unit could be
    # any of several unknown callers gets an alert of its own.
    named = [fit for fit in fits if joining.surely_same_unit(fit.call, call)]
    if not (named or len(fits) == 1 or (fits and not (call.relayed and call.unit))):
        return raise_alert(draft, call, "radio")
    incident = max(
        named or fits, key=lambda fit: (joining.is_at_home(fit.calls, call), fit.last_call_at_s)
    )
    _join(draft, incident, call)
    return _settle(draft, incident, call)


def raise_alert(draft: Draft, call: Finding, origin: str, by: str | None = None) -> Incident:
    now, item = draft.now, draft.state.items.get(call.id)
    text = f"{_HOW_RAISED[origin]}: {describe(call)}"
    incident = Incident(
        call.id,
        origin,
        (call,),
        opened_at_s=now.unix_s,
        zero_s=now.monotonic_s,
        procedures=tuple(procedures_for(draft.state.config, call)),
        sounded_call_at_s=call.started_at_s,
        has_audio=bool(item and item.has_audio),
        timeline=(Entry(now.unix_s, "opened", text, by, call.transmission_id or None),),
    )
    draft.add(Opened(replace(incident, **locating.about_crew(draft, incident))))
    grouping.announce(draft, draft[call.id])
    return _settle(draft, incident, call)


def _settle(draft: Draft, incident: Incident, call: Finding) -> Incident:
    if item := draft.state.items.get(call.id):
        draft.add(Judged(replace(item, incident_id=incident.id)))
    grouping.link_duress(draft, draft[incident.id])
    return draft[incident.id]


def _belongs(state: State, incident: Incident, call: Finding) -> bool:
    leader = state.incidents.get(incident.part_of or "")
    # An event that is repeated stays one, even if only its leader could tell whose it is.
    if leader and any(joining.said_together(each, call) for each in leader.calls):
        return not joining.is_another_caller(incident.call, call)
    return joining.belongs(incident.call, incident.calls, call, state.join_within_s)


def _join(draft: Draft, incident: Incident, call: Finding) -> None:
    if call.relayed and joining.is_crews_radio(incident.calls, call):  # however the words sounded
        call = replace(call, relayed=False, dispatcher_proof="")
    calls = [*incident.calls, call]
    is_flood = len(calls) > MAX_CALLS
    if is_flood:
        del calls[MAX_CALLS // 2]
    values = {"calls": tuple(calls), "call_count": incident.call_count + 1}
    # Either way round: once a clock has been set back, a new call looks like an old one.
    since_s = abs(call.started_at_s - incident.sounded_call_at_s)
    is_afresh = incident.state != "open" or incident.paused or since_s >= AFRESH_AFTER_S
    quiet = _why_quiet(draft.state, incident, call, since_s)
    sounds_again = is_afresh and not quiet
    change = "read-back" if call.dispatcher_proof else "repeat"
    how = "Read back" if call.dispatcher_proof else "Called again" if sounds_again else "Repeated"
    text = f"{how}: {describe(call)} {quiet.reason if quiet else ''}".strip()
    entry = Entry(draft.now.unix_s, change, text, None, call.transmission_id or None)
    if quiet and not is_flood:
        draft.add(KeptQuiet(Silence(call.id, quiet, incident.id)))
        entry = entry._replace(passed_over_id=call.id)
    if not quiet:  # even while it still sounds, so that an acknowledgement on its way misses this
        values["alarms"] = incident.alarms + 1
    if call.utterance and not _is_an_echo(incident.calls, call):
        values["fresh_call_ids"] = (*incident.fresh_call_ids[-MAX_CALLS:], call.id)
    if sounds_again:
        values |= sounding(draft, incident) | {"sounded_call_at_s": call.started_at_s}
    event = update(change, text, sounds_again=sounds_again)
    draft.add(Changed(incident.id, values, None if is_flood and quiet else entry, event))
    if not quiet:
        grouping.sound_leader(draft, incident)
    if draft[incident.id].call.unit != incident.call.unit:
        _record_unit(draft, draft[incident.id])


def _is_an_echo(earlier: Sequence[Finding], call: Finding) -> bool:
    return bool(call.dispatcher_proof or joining.why_duplicate(earlier, call))


def sounding(draft: Draft, incident: Incident) -> dict[str, object]:
    """The values with which an incident sounds, and escalates, afresh."""
    return {
        "state": "open",
        "paused": False,
        "is_announced": True,
        "acknowledged_by": None,
        "acknowledged_at_s": None,
        "waiting_since_age_s": draft.age_s(incident),
        "escalations_this_alarm": 0,
    }


def _why_quiet(
    state: State, incident: Incident, call: Finding, since_s: float
) -> PassedOver | None:
    """Every way in which a call can join without sounding."""
    wait_s = state.config.incidents.sound_again_after_s
    if call.dispatcher_proof:
        reason = f"A dispatcher was speaking: {call.dispatcher_proof.rstrip('.')}."
    elif duplicate := joining.why_duplicate(incident.calls, call):
        reason = duplicate
    elif wait_s is None and call.codeword == BUTTON and since_s < AFRESH_AFTER_S:
        reason = "A radio in emergency repeats its signal by itself."
    elif wait_s is not None and since_s < wait_s:
        reason = f"This site has a repeated call sound again only after {wait_s:g} s."
    else:
        return None
    where = call.source, call.channel, call.started_at_s
    what = call.utterance, call.transmission_id, call.agency
    return PassedOver("read-back" if call.dispatcher_proof else "duplicate", reason, *where, *what)


def take_out(draft: Draft, incident: Incident, call_id: str) -> Incident:
    calls = tuple(each for each in incident.calls if each.id != call_id)
    return draft.change(incident, calls=calls, call_count=incident.call_count - 1)


def _revise(draft: Draft, before: Incident, call: Finding) -> None:
    position = [each.id for each in before.calls].index(call.id)
    earlier, first_heard = before.calls[:position], before.calls[position]
    if earlier and _is_an_echo(earlier, first_heard) and not _is_an_echo(earlier, call):
        take_out(draft, before, call.id)  # more of it shows a crew's call, which must sound
        _withdraw_silence(draft, call.id)
        place(draft, call)
        return
    revised = replace(before, calls=tuple(call if e.id == call.id else e for e in before.calls))
    moved = _other_callers(draft.state, revised, call)
    kept = tuple(each for each in revised.calls if each not in moved)
    incident = draft.change(before, calls=kept, call_count=before.call_count - len(moved))
    if _who(before.call) != _who(incident.call):
        _record_unit(draft, incident)
    elif _words(before) != _words(incident):
        draft.change(incident, update("utterance", "More of the call was heard."))
    for each in moved:
        _withdraw_silence(draft, each.id)
        other = place(draft, each)
        text = f"A call joined here was another caller's, and is now incident {other.id}."
        draft.record(incident, "split", text, None, each.transmission_id)
    if incident.state != "closed":
        grouping.link_duress(draft, draft[incident.id])


def _withdraw_silence(draft: Draft, call_id: str) -> None:
    if silence := draft.state.silences.get(call_id):
        draft.add(KeptQuiet(replace(silence, overturned_by="spotter")))


def _other_callers(state: State, incident: Incident, revised: Finding) -> list[Finding]:
    """Calls that were joined before it was known whose they were."""
    kept = [incident.calls[0]]
    moved: list[Finding] = []
    for call in incident.calls[1:]:
        if call.id == revised.id:
            others = tuple(each for each in incident.calls if each not in (call, *moved))
            belongs = _belongs(state, replace(incident, calls=others), call)
        else:
            belongs = not joining.is_another_caller(replace(incident, calls=tuple(kept)).call, call)
        (kept if belongs else moved).append(call)
    return moved


def _record_unit(draft: Draft, incident: Incident) -> None:
    call = incident.call
    origin = f" ({call.unit_from})" if call.unit_from else ""
    radio = f", radio {call.radio_id}" if call.radio_id else ""
    text = f"Unit: {call.unit or 'unknown'}{origin}{radio}."
    draft.record(incident, "unit", text, **locating.about_crew(draft, incident))


def _words(incident: Incident) -> list[str]:
    return [call.utterance for call in (incident.calls[0], *incident.later_calls)]


def _who(call: Finding) -> tuple[str | None, ...]:
    return call.unit, call.unit_from, call.radio_id, call.spoken_unit, call.radio_unit, call.agency
