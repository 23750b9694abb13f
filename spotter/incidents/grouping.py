"""Shows one event as one: the codewords that one speaker said together, the gravest leading.

Each stays an incident of its own, with its procedure and its routing. The others are its parts.
"""

from spotter.core.messages import SEVERITY_ORDER, Finding
from spotter.incidents.board import Board
from spotter.incidents.incident import Incident
from spotter.incidents.joining import said_together


def parts_of(board: Board, leader: Incident) -> list[Incident]:
    ids = [each["id"] for each in leader.also]
    return [board.incidents[each] for each in ids if each in board.incidents]


def leader_for(board: Board, call: Finding) -> Incident | None:
    """The sounding incident that leads whatever else was said together with this call."""
    return next(
        (
            incident
            for incident in board.unclosed_since(call.started_at_s - 60)
            if incident.state == "open"
            and incident.part_of is None
            and incident.calls[0].codeword != call.codeword
            and any(said_together(earlier, call) for earlier in incident.calls)
        ),
        None,
    )


def announce(board: Board, incident: Incident) -> None:
    """Publishes a new incident, as a part of its event or as the new leader of it."""
    leader = leader_for(board, incident.calls[0])
    if leader is None:
        board.announce(incident)
    elif SEVERITY_ORDER[incident.face().severity] > SEVERITY_ORDER[leader.face().severity]:
        parts, leader.also = [leader, *parts_of(board, leader)], []
        for part in parts:
            _attach(part, incident)
        board.announce(incident)
        for part in parts:
            board.record(part, "grouped", f"Part of incident {incident.id}.")
    else:
        _attach(incident, leader)
        board.announce(incident)
        board.record(leader, "grouped", f"Also said: {incident.face().label}.")


def release_strays(board: Board) -> None:
    """A part that sounds while its leader does not, or is another crew's, must be seen alone."""
    for part in board.unclosed():
        leader = board.incidents.get(part.part_of or "")
        if leader is None:
            continue
        is_hidden = part.state == "open" and leader.state != "open"
        if is_hidden or not any(said_together(a, part.calls[0]) for a in leader.calls):
            part.part_of = None
            leader.also = [each for each in leader.also if each["id"] != part.id]
            board.record(part, "grouped", f"No longer part of incident {leader.id}.")
            board.record(leader, "grouped", f"{part.face().label} is now an alert of its own.")


def _attach(part: Incident, leader: Incident) -> None:
    face = part.face()
    part.part_of = leader.id
    said = {"id": part.id, "codeword": face.codeword, "label": face.label}
    leader.also = [*leader.also, said | {"severity": face.severity}]
