"""Shows one event as one: the codewords that one speaker said together, the gravest leading.

Each stays an incident of its own, with its procedure and its routing. The others are its parts.
"""

from spotter.core.messages import Finding
from spotter.incidents.incident import Incident
from spotter.incidents.joining import said_together
from spotter.incidents.memory import Memory


def parts_of(memory: Memory, leader: Incident) -> list[Incident]:
    ids = [each["id"] for each in leader.also]
    return [memory.incidents[each] for each in ids if each in memory.incidents]


def leader_for(memory: Memory, call: Finding) -> Incident | None:
    """The sounding incident that leads whatever else was said together with this call."""
    return next(
        (
            incident
            for incident in memory.unclosed_since(call.started_at_s - 60)
            if incident.state == "open"
            and incident.part_of is None
            and incident.calls[0].codeword != call.codeword
            and any(said_together(earlier, call) for earlier in incident.calls)
        ),
        None,
    )


def announce(memory: Memory, incident: Incident) -> None:
    """Publishes a new incident, as a part of its event or as the new leader of it."""
    leader = leader_for(memory, incident.calls[0])
    if leader is None:
        memory.publish_alert(incident)
    elif incident.severity_order > leader.severity_order:
        parts, leader.also = [leader, *parts_of(memory, leader)], []
        for part in parts:
            _attach(part, incident)
        memory.publish_alert(incident)
        for part in parts:
            memory.record(part, "grouped", f"Part of incident {incident.id}.")
    else:
        _attach(incident, leader)
        memory.publish_alert(incident)
        memory.record(leader, "grouped", f"Also said: {incident.merged_call().label}.")


def detach_separate_parts(memory: Memory) -> None:
    """A part that sounds while its leader does not, or is another crew's, must be seen alone."""
    for part in memory.unclosed():
        leader = memory.incidents.get(part.part_of or "")
        if leader is None:
            continue
        is_hidden = part.state == "open" and leader.state != "open"
        if is_hidden or not any(said_together(a, part.calls[0]) for a in leader.calls):
            part.part_of = None
            leader.also = [each for each in leader.also if each["id"] != part.id]
            memory.record(part, "grouped", f"No longer part of incident {leader.id}.")
            text = f"{part.merged_call().label} is now an alert of its own."
            memory.record(leader, "grouped", text)


def _attach(part: Incident, leader: Incident) -> None:
    merged = part.merged_call()
    part.part_of = leader.id
    said = {"id": part.id, "codeword": merged.codeword, "label": merged.label}
    leader.also = [*leader.also, said | {"severity": merged.severity}]
