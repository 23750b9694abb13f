"""Whether a call belongs to an incident. In doubt it does not: a second alert costs less.

Neighbouring agencies each have an "Engine 1", and can share radio IDs too. So neither says who is
speaking on another channel without more to go on.
"""

from collections.abc import Sequence
from typing import Literal

from rapidfuzz import fuzz, utils

from spotter.incidents.incident import NO_CHANNEL, ended_at_s
from spotter.messages import Finding, Transmission

Reason = Literal["same-call", "same-unit", "same-radio", "read-back"]

SAME_CALL_GAP_S = 5.0
READ_BACK_WITHIN_S = 120.0  # when one side names no unit
ELSEWHERE_WITHIN_S = 120.0  # on another channel: a late feed, or a relay to other crews
OPEN_MICROPHONE_S = 45.0  # the 30 s window, and the button's own bursts before it
SAME_RADIO_DURESS_S = 300.0
_SIMULTANEOUS_S = 3.0
_SAME_WORDS_RATIO = 85


def reason_to_join(
    face: Finding, calls: Sequence[Finding], call: Finding, within_s: float
) -> Reason | None:
    """`face` and `calls` are the incident's; it takes nothing more than `within_s` from them."""
    if call.codeword != face.codeword or is_another_unit(face, call):
        return None
    gap_s = min(_gap_s(earlier, call) for earlier in calls)
    if gap_s > within_s:
        return None
    at_home = is_home_channel(calls, call.channel)
    names_hold = at_home or gap_s <= ELSEWHERE_WITHIN_S
    if call.relayed:
        if names_hold and surely_same_unit(face, call):
            return "read-back"
        on_channel = any(earlier.channel == call.channel for earlier in calls)
        return "read-back" if on_channel and gap_s <= READ_BACK_WITHIN_S else None
    own_calls = [earlier for earlier in calls if not earlier.relayed]
    if at_home and surely_same_unit(face, call):
        return "same-unit"
    if names_hold and call.radio_id and any(each.radio_id == call.radio_id for each in own_calls):
        return "same-radio"
    return "same-call" if any(_same_call(earlier, call) for earlier in own_calls) else None


def is_home_channel(calls: Sequence[Finding], channel: str) -> bool:
    """Whether the incident began on this channel, or its unit has called on it since."""
    homes = {calls[0].channel, *(each.channel for each in calls if not each.relayed)}
    return channel in homes or homes == {NO_CHANNEL}


def is_another_unit(face: Finding, call: Finding) -> bool:
    if face.unit and call.unit:
        # A radio ID can lag and name the previous speaker, so the voices must agree as well.
        return not (same_unit(face.unit, call.unit) and same_unit(_voice(face), _voice(call)))
    if face.relayed or call.relayed:
        return False
    return bool(face.radio_id and call.radio_id and face.radio_id != call.radio_id)


def follows_button(button: Finding, pressed_at_s: Sequence[float], call: Finding) -> bool:
    """Whether `call` came from the radio whose emergency button was pressed, soon after."""
    if call.relayed:
        return False
    same_radio = bool(button.radio_id) and button.radio_id == call.radio_id
    if same_radio or surely_same_unit(button, call):
        within_s = SAME_RADIO_DURESS_S
    elif button.channel == call.channel and not is_another_unit(button, call):
        within_s = OPEN_MICROPHONE_S
    else:
        return False
    return any(
        at_s <= ended_at_s(call) and call.started_at_s <= at_s + within_s for at_s in pressed_at_s
    )


def is_from_unit(face: Finding, calls: Sequence[Finding], said: Transmission) -> bool:
    """Only on direct evidence: "the crew has answered" must never be a guess."""
    at_home = is_home_channel(calls, said.channel)
    same_radio = bool(face.radio_id) and not face.relayed and face.radio_id == said.radio_id
    if same_radio and (at_home or said.source == face.source):
        return not (face.unit and said.unit) or same_unit(face.unit, said.unit)
    return at_home and said.unit_from in ("spoken", "radio") and same_unit(face.unit, said.unit)


def surely_same_unit(one: Finding, other: Finding) -> bool:
    """A unit taken from an earlier transmission is a guess, and another crew may be calling."""
    return "earlier" not in (one.unit_from, other.unit_from) and same_unit(one.unit, other.unit)


def same_unit(one: str | None, other: str | None) -> bool:
    return bool(one and other and unit_key(one) == unit_key(other))


def unit_key(unit: str) -> str:
    return "".join(unit.casefold().split())


def _voice(call: Finding) -> str | None:
    return (
        call.unit if call.relayed or call.unit_from == "manual" else call.spoken_unit or call.unit
    )


def _same_call(one: Finding, other: Finding) -> bool:
    if one.channel == other.channel:
        return one.transmission_id == other.transmission_id or _gap_s(one, other) <= SAME_CALL_GAP_S
    if abs(one.started_at_s - other.started_at_s) > _SIMULTANEOUS_S:
        return False
    return surely_same_unit(one, other) or (
        bool(one.transmission_id and one.span and other.span)  # both were spoken
        and fuzz.ratio(one.utterance, other.utterance, processor=utils.default_process)
        >= _SAME_WORDS_RATIO
    )


def _gap_s(one: Finding, other: Finding) -> float:
    return max(one.started_at_s - ended_at_s(other), other.started_at_s - ended_at_s(one), 0.0)
