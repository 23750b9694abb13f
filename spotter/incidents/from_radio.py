"""What the radio does to incidents. Nothing here acknowledges or closes one."""

import re
from dataclasses import replace

from spotter.core.clock import iso_time
from spotter.core.messages import TIER_ORDER, Finding, Heard, Segment, Transmission
from spotter.incidents import grouping, joining
from spotter.incidents.as_json import item_json, transmission_json
from spotter.incidents.incident import BUTTON, Incident, Item, PastCall, Tick
from spotter.incidents.memory import Memory, derived_id, describe
from spotter.incidents.procedures import checklists

FOLLOW_S = 2 * 3600.0  # how long after its last call an incident takes note of other traffic
SOUND_AGAIN_AFTER_S = 120.0
MAX_CALLS = 100  # a stuck emergency button repeats for ever
_SAME_FINDING_S = 120.0
_ALL_CLEAR = re.compile(r"\ball[\s,-]+clear\b", re.IGNORECASE)
_TONES = "abandon-tones"


class RadioHandler:
    def __init__(self, memory: Memory, join_within_s: float) -> None:
        self._memory = memory
        self._join_within_s = join_within_s

    def take(self, heard: Heard) -> None:
        has_audio = bool(heard.segment and heard.segment.pcm)
        for finding in heard.findings:
            self._take_finding(finding, has_audio)
        if heard.findings:
            grouping.detach_separate_parts(self._memory)
        if heard.transmission:
            keying_id = heard.segment.transmission_id if heard.segment else heard.transmission.id
            self._take_transmission(heard.transmission, keying_id, has_audio)

    def _take_finding(self, finding: Finding, has_audio: bool) -> None:
        memory = self._memory
        item, before = self._item_for(finding)
        past = memory.past_calls.get(finding.id)
        if before is None and past and _is_same_finding(past, finding):
            self._take_past_call(finding)
            return
        item.has_audio |= has_audio
        memory.remember(item)
        memory.changes.items[item.finding.id] = item
        finding = item.finding
        is_new_tier = before is None or before.tier != finding.tier
        if item.incident_id:
            incident = memory.incidents.get(item.incident_id)
            if incident and incident.state != "closed" and finding != before:
                self._revise(incident, finding)
        elif finding.tier == "alert":
            self._place(finding, item)
        elif finding.tier != "ignored" and is_new_tier:
            memory.changes.events.append({"type": finding.tier, **item_json(item)})
            if finding.codeword == _TONES:
                self._note_tones(finding)
        elif finding.tier != "ignored" and before and _displayed(before) != _displayed(finding):
            memory.changes.events.append({"type": "revised", **item_json(item)})
        if before and before.tier == "review" and is_new_tier and item.verdict is None:
            memory.leave_review(item, "risen", None)

    def _take_past_call(self, call: Finding) -> None:
        """It has alerted already, but may say more than it did when a crash cut it short."""
        for incident in self._memory.unclosed():
            known = next((each for each in incident.calls if each.id == call.id), None)
            if known and known != call and _is_same_finding(known, call):
                self._revise(incident, call)

    def _item_for(self, finding: Finding) -> tuple[Item, Finding | None]:
        """The finding's item, brought up to date, and what it held before."""
        memory = self._memory
        item = memory.items.get(finding.id)
        if item is None:
            return Item(finding, finding.id, memory.clock.now_s()), None
        before = item.finding
        if not _is_same_finding(before, finding):
            renamed = replace(finding, id=derived_id(finding.id, finding.started_at_s))
            return Item(renamed, finding.id, memory.clock.now_s()), None
        tier = max(before.tier, finding.tier, key=TIER_ORDER.__getitem__)
        item.finding = replace(finding, id=before.id, tier=tier)
        return item, before

    def _place(self, call: Finding, item: Item | None) -> Incident:
        """Joins the call to its incident, or opens one."""
        memory = self._memory
        fits = [
            incident
            for incident in memory.unclosed_since(call.started_at_s - FOLLOW_S)
            if incident.origin != "drill"
            and incident.calls[0].codeword == call.codeword
            and self._belongs(incident, incident.calls, call)
        ]
        # A call that names its unit goes to that unit's incident. A read-back whose unit could be
        # any of several unknown callers gets an alert of its own.
        named = [fit for fit in fits if joining.surely_same_unit(fit.merged_call(), call)]
        if named or len(fits) == 1 or (fits and not (call.relayed and call.unit)):
            incident = max(named or fits, key=lambda fit: _nearness(fit, call))
            self._join(incident, call)
        else:
            incident = memory.open(call, "radio", None, bool(item and item.has_audio))
            grouping.announce(memory, incident)
        self.link_duress(incident)
        if item:
            item.incident_id = incident.id
            memory.changes.items[item.finding.id] = item
        return incident

    def _belongs(self, incident: Incident, calls: list[Finding], call: Finding) -> bool:
        merged = incident.merged_call(calls)
        leader = self._memory.incidents.get(incident.part_of or "")
        # An event that is repeated stays one, even if only its leader could tell whose it is.
        if leader and any(joining.said_together(each, call) for each in leader.calls):
            return not joining.is_another_caller(merged, call)
        return joining.belongs(merged, calls, call, self._join_within_s)

    def _join(self, incident: Incident, call: Finding) -> None:
        memory = self._memory
        unit_before = incident.merged_call().unit
        is_crews_radio = any(
            each.radio_id == call.radio_id
            for each in incident.calls
            if each.radio_id and not each.relayed
        )
        if call.relayed and is_crews_radio:  # whatever the words sounded like
            call = replace(call, relayed=False)
        is_fresh = not call.relayed and not joining.is_echo(incident.calls, call)
        if is_fresh and call.utterance:
            incident.fresh_call_ids = [*incident.fresh_call_ids[-MAX_CALLS:], call.id]
        incident.calls.append(call)
        incident.call_count += 1
        is_flood = len(incident.calls) > MAX_CALLS
        if is_flood:
            del incident.calls[MAX_CALLS // 2]
        memory.gather_traffic(incident)
        sounds_again = is_fresh and self._is_due_to_sound(incident, call)
        if sounds_again:
            incident.state = "open"
            incident.acknowledged_by = incident.acknowledged_at_s = None
            incident.alarms += 1
            incident.sounded_call_at_s = call.started_at_s
            incident.waiting_since_age_s = memory.age_s(incident)
            incident.escalations_this_alarm = 0
        change = "read-back" if call.relayed else "repeat"
        how = "Read back" if call.relayed else "Called again" if sounds_again else "Repeated"
        text = f"{how}: {describe(call)}"
        if is_flood and not sounds_again:
            memory.touch(incident)
        else:
            memory.log(incident, change, text, None, call.transmission_id)
        memory.publish_update(incident, change, text, sounds_again=sounds_again)
        if incident.merged_call().unit != unit_before:
            self._record_unit(incident)

    def _is_due_to_sound(self, incident: Incident, call: Finding) -> bool:
        after_s = self._memory.config.incidents.sound_again_after_s
        if after_s is None:
            # A radio in emergency sends its button's signal over and over by itself.
            is_silenced = incident.state != "open" and call.codeword != BUTTON
            after_s = 0.0 if is_silenced else SOUND_AGAIN_AFTER_S
        # Either way round: once a clock has been set back, a new call looks like an old one.
        return abs(call.started_at_s - incident.sounded_call_at_s) >= after_s

    def _revise(self, incident: Incident, call: Finding) -> None:
        memory = self._memory
        before, words_before = incident.merged_call(), _words(incident)
        was_read_back = any(each.id == call.id and each.relayed for each in incident.calls[1:])
        if was_read_back and not call.relayed:  # more of it shows a crew's call, which must sound
            incident.calls = [each for each in incident.calls if each.id != call.id]
            incident.call_count -= 1
            memory.touch(incident)
            self._place(call, memory.item(call.id))
            return
        incident.calls = [call if each.id == call.id else each for each in incident.calls]
        removed = self._remove_other_callers(incident, call)
        memory.touch(incident)
        if _who(before) != _who(incident.merged_call()):
            self._record_unit(incident)
        elif words_before != _words(incident):
            memory.publish_update(incident, "utterance", "More of the call was heard.")
        for moved in removed:
            other = self._place(moved, memory.item(moved.id))
            text = f"A call joined here was another caller's, and is now incident {other.id}."
            memory.record(incident, "split", text, None, moved.transmission_id)
        self.link_duress(incident)

    def _remove_other_callers(self, incident: Incident, revised: Finding) -> list[Finding]:
        """Takes out calls that were joined before it was known whose they were."""
        kept = incident.calls[:1]
        removed: list[Finding] = []
        for call in incident.calls[1:]:
            if call.id == revised.id:
                others = [each for each in incident.calls if each not in (call, *removed)]
                belongs = self._belongs(incident, others, call)
            else:
                belongs = not joining.is_another_caller(incident.merged_call(kept), call)
            (kept if belongs else removed).append(call)
        incident.calls = kept
        incident.call_count -= len(removed)
        return removed

    def _record_unit(self, incident: Incident) -> None:
        merged = incident.merged_call()
        origin = f" ({merged.unit_from})" if merged.unit_from else ""
        radio = f", radio {merged.radio_id}" if merged.radio_id else ""
        incident.unit_spoke = None  # it may have been about another unit
        self._memory.record(incident, "unit", f"Unit: {merged.unit or 'unknown'}{origin}{radio}.")

    def link_duress(self, incident: Incident) -> None:
        """Ties an emergency button to what its open microphone carried, in either order."""
        is_button = incident.calls[0].codeword == BUTTON
        for other in self._memory.unclosed_since(incident.last_call_at_s - FOLLOW_S):
            if (other.calls[0].codeword == BUTTON) == is_button or other.id in incident.linked:
                continue
            button, spoken = (incident, other) if is_button else (other, incident)
            pressed_at_s = [call.started_at_s for call in button.calls]
            if "drill" not in (button.origin, spoken.origin) and any(
                joining.follows_button(button.merged_call(), pressed_at_s, call)
                for call in spoken.calls
            ):
                self._mark_duress(button, spoken)

    def _mark_duress(self, button: Incident, spoken: Incident) -> None:
        memory = self._memory
        button.duress = spoken.duress = True
        button.linked.append(spoken.id)
        spoken.linked.append(button.id)
        for checklist in checklists(button.procedures, button.ticks):
            for key, branch in list(checklist.branches()):
                if branch.on_duress and key not in button.ticks:
                    checklist.choose(branch, Tick(None, memory.clock.now_s(), memory.age_s(button)))
        call = spoken.merged_call()
        text = f"Duress on the open microphone: {describe(call)}"
        memory.record(button, "duress", text, None, call.transmission_id)
        memory.record(spoken, "linked", f"Follows the emergency button of incident {button.id}.")

    def _note_tones(self, tones: Finding) -> None:
        for incident in self._memory.unclosed_since(tones.started_at_s - FOLLOW_S):
            self._memory.record(incident, "tones", f"Hi-lo abandonment tones on {tones.channel}.")

    def _take_transmission(self, said: Transmission, keying_id: str, has_audio: bool) -> None:
        """`keying_id` is shared by all the lines of transcript that one long transmission makes."""
        memory = self._memory
        for position, (known, had_audio) in enumerate(memory.recent):
            if (known.id, known.start_s) == (said.id, said.start_s):
                has_audio |= had_audio
                memory.recent[position] = (said, has_audio)
                break
        else:
            memory.recent.append((said, has_audio))
        shown = transmission_json(said, has_audio)
        memory.changes.events.append({"type": "transmission", **shown})
        for incident in memory.incidents.values():
            if said.started_at_s - incident.last_call_at_s > FOLLOW_S:
                continue
            memory.add_traffic(incident, said, has_audio)
            if incident.state != "closed" and said.started_at_s > incident.calls[0].started_at_s:
                self._follow(incident, said, keying_id)

    def _follow(self, incident: Incident, said: Transmission, keying_id: str) -> None:
        memory = self._memory
        merged = incident.merged_call()
        is_read_back = any(c.relayed and c.transmission_id == keying_id for c in incident.calls)
        from_unit = not is_read_back and joining.is_from_unit(merged, incident.calls, said)
        spoke = {"time": iso_time(said.started_at_s), "text": said.text, "transmission_id": said.id}
        if from_unit and keying_id != merged.transmission_id and spoke != incident.unit_spoke:
            is_first = incident.unit_spoke is None
            incident.unit_spoke = spoke
            text = f'{merged.unit or "The same radio"} has spoken since: "{said.text}"'
            if is_first:
                memory.log(incident, "unit-spoke", text, None, said.id)
            else:
                memory.touch(incident)
            if is_first or any(procedure.watch_unit for procedure in incident.procedures):
                memory.publish_update(incident, "unit-spoke", text)
        if (
            _ALL_CLEAR.search(said.text)
            and (from_unit or any(call.channel == said.channel for call in incident.calls))
            and not any(
                (entry.kind, entry.transmission_id) == ("all-clear", said.id)
                for entry in incident.timeline
            )
        ):
            text = f'"All clear" was heard, which closes nothing: "{said.text}"'
            memory.record(incident, "all-clear", text, None, said.id)

    def note_open_microphone(self, segment: Segment | None) -> bool:
        """Whether the segment falls in the window after an emergency button."""
        if segment is None or segment.stage == "early":
            return False
        found = False
        for incident in self._memory.unclosed():
            button = incident.calls[0]
            if (button.codeword, button.channel) != (BUTTON, segment.channel):
                continue
            if -2 <= segment.started_at_s - button.started_at_s <= joining.OPEN_MICROPHONE_S:
                found = True
                if not incident.has_audio:
                    incident.has_audio = True
                    self._memory.touch(incident)
                    self._memory.publish_update(
                        incident, "audio", "The open microphone can be heard."
                    )
        return found


def _is_same_finding(before: Finding | PastCall, finding: Finding) -> bool:
    """An id used again, as by a stream that restarts from zero, must not hide a new call."""
    apart_s = abs(before.started_at_s - finding.started_at_s)
    return apart_s <= _SAME_FINDING_S and before.codeword == finding.codeword


def _nearness(incident: Incident, call: Finding) -> tuple[bool, float]:
    return joining.is_home_channel(incident.calls, call.channel), incident.last_call_at_s


def _words(incident: Incident) -> list[str]:
    return [call.utterance for call in (incident.calls[0], *incident.later_calls)]


def _who(call: Finding) -> tuple[str | None, ...]:
    return call.unit, call.unit_from, call.radio_id, call.spoken_unit, call.radio_unit


def _displayed(call: Finding) -> tuple[str | None, ...]:
    return *_who(call), call.utterance
