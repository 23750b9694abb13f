"""What the rest of the traffic means to the incidents that are not closed."""

import re

from spotter.core.clock import iso_time
from spotter.core.messages import Heard, Segment, Transmission
from spotter.incidents import joining
from spotter.incidents.draft import Draft, derived_id, update
from spotter.incidents.incident import (
    BUTTON,
    FOLLOW_S,
    NO_CHANNEL,
    Incident,
    Said,
    Silence,
    Stretch,
    ended_at_s,
    stretch_of,
)
from spotter.incidents.state import KeptQuiet, Transcribed
from spotter.settings.incidents import IncidentSettings

FOR_EVER_S = 1e12
_MOST_NAMED = 50  # incidents, in a transmission's event
_MOST_CREW_STRETCHES = 100
_ALL_CLEAR = re.compile(r"\ball[\s,-]+clear\b", re.IGNORECASE)


def evidence_of(incident: Incident, settings: IncidentSettings) -> list[Stretch]:
    """Its channels until it is closed, and what was said to and by its crew elsewhere."""
    after_s = max(settings.traffic_after_s, joining.OPEN_MICROPHONE_S)
    until_s = FOR_EVER_S if incident.closed_at_s is None else incident.closed_at_s
    stretches = list(incident.crew_traffic)
    for channel in incident.channels:
        calls = [call for call in incident.calls if call.channel == channel]
        from_s = min(call.started_at_s for call in calls) - settings.traffic_before_s
        to_s = max(until_s, *(ended_at_s(call) + after_s for call in calls))
        where = None if _is_everywhere(incident, channel) else channel
        stretches.append(Stretch(where, from_s, to_s))
    return stretches


def _is_everywhere(incident: Incident, channel: str) -> bool:
    return channel == NO_CHANNEL and incident.origin == "manual"


def take_traffic(draft: Draft, heard: Heard) -> None:
    segment, said = heard.segment, heard.transmission
    for each in heard.passed_over:
        silence_id = derived_id(each.kind, each.channel, each.transmission_id)
        draft.add(KeptQuiet(Silence(silence_id, each)))
    if segment and segment.stage != "early":
        _note_open_microphone(draft, segment)
    if said is None:
        return
    # All the lines of transcript that one long transmission makes share its keying's id.
    keying_id = segment.transmission_id if segment else said.id
    on_channel = [
        each.id
        for each in draft.state.unclosed()
        if said.channel in each.channels or _is_everywhere(each, each.channels[0])
    ]
    has_audio = bool(segment and segment.pcm)
    draft.add(Transcribed(Said(said, has_audio), tuple(on_channel[-_MOST_NAMED:])))
    for incident in draft.state.unclosed(said.started_at_s - FOLLOW_S):
        if said.started_at_s > incident.calls[0].started_at_s:
            _follow(draft, incident, said, keying_id)


def _follow(draft: Draft, incident: Incident, said: Transmission, keying_id: str) -> None:
    # Every desk sees an incident of no agency, so only its own radio may add an agency's words.
    is_shared = said.agency in (None, incident.call.agency)
    if not (is_shared or joining.is_crews_radio(incident.calls, said)):
        return
    is_crews = joining.is_from_unit(incident.call, incident.calls, said)
    if is_crews is not False and not _is_a_call_again(incident, said, keying_id):
        _note_crew(draft, incident, said, is_sure=bool(is_crews))
    is_near = is_crews or (is_shared and said.channel in incident.channels)
    noted = (each.transmission_id for each in incident.timeline if each.kind == "all-clear")
    if is_near and _ALL_CLEAR.search(said.text) and said.id not in noted:
        text = f'"All clear" was heard, which closes nothing: "{said.text}"'
        draft.record(incident, "all-clear", text, None, said.id)


def _is_a_call_again(incident: Incident, said: Transmission, keying_id: str) -> bool:
    """The first call, a read-back or a copy from another feed is no answer from the crew."""
    anywhere = Stretch(None, said.started_at_s, ended_at_s(said))
    return any(
        (call.transmission_id == keying_id and call.id not in incident.fresh_call_ids)
        or (call.channel != said.channel and anywhere.meets(stretch_of(call)))
        for call in incident.calls
        if call.transmission_id and call.codeword != BUTTON
    )


def _note_crew(draft: Draft, incident: Incident, said: Transmission, is_sure: bool) -> None:
    spoke = {"time": iso_time(said.started_at_s), "text": said.text, "transmission_id": said.id}
    name = incident.call.unit or "The same radio"
    if not is_sure:
        text = f'This may be {name}, or someone calling it: "{said.text}"'
        draft.change(incident, update("unit-maybe-spoke", text), unit_maybe_spoke=spoke)
        return
    if spoke == incident.unit_spoke:
        return
    text = f'{name} has spoken since: "{said.text}"'
    if said.channel not in incident.channels and len(incident.crew_traffic) < _MOST_CREW_STRETCHES:
        draft.change(incident, crew_traffic=(*incident.crew_traffic, stretch_of(said)))
    if incident.unit_spoke is None:
        draft.record(incident, "unit-spoke", text, None, said.id, unit_spoke=spoke)
    else:
        is_watched = any(procedure.watch_unit for procedure in incident.procedures)
        draft.change(incident, update("unit-spoke", text) if is_watched else None, unit_spoke=spoke)


def is_open_microphone(button: Incident, segment: Segment) -> bool:
    call = button.calls[0]
    is_soon_after = -2 <= segment.started_at_s - call.started_at_s <= joining.OPEN_MICROPHONE_S
    return is_soon_after and (call.codeword, call.channel) == (BUTTON, segment.channel)


def _note_open_microphone(draft: Draft, segment: Segment) -> None:
    for incident in draft.state.unclosed(segment.started_at_s - joining.OPEN_MICROPHONE_S):
        if not incident.has_audio and is_open_microphone(incident, segment):
            news = update("audio", "The open microphone can be heard.")
            draft.change(incident, news, has_audio=True)
