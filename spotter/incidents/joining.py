"""Whether a call belongs to an incident. In doubt it does not: a second alert costs less.

Neighbouring agencies each have an "Engine 1", and can share radio IDs too. So neither says who is
speaking on another channel without more to go on.
"""

from collections.abc import Sequence

from rapidfuzz import fuzz, utils

from spotter.core.messages import Finding, Transmission
from spotter.incidents.incident import NO_CHANNEL, ended_at_s

JOIN_LIVE_S = 3600.0
JOIN_REPLAY_S = 300.0
SAME_CALL_GAP_S = 5.0
READ_BACK_WITHIN_S = 120.0  # when one side names no unit
ELSEWHERE_WITHIN_S = 120.0  # on another channel: a late feed, or a relay to other crews
OPEN_MICROPHONE_S = 45.0  # the 30 s window, and the button's own bursts before it
SAME_RADIO_DURESS_S = 300.0
ORDER_REPEATED_WITHIN_S = 120.0
_ORDERS = ("abandon",)  # given to everyone on the channel, three times, and no crew's own call
_SIMULTANEOUS_S = 3.0
_SAME_WORDS_RATIO = 85


def belongs(merged: Finding, calls: Sequence[Finding], call: Finding, within_s: float) -> bool:
    """`merged` and `calls` are the incident's; it takes nothing more than `within_s` from them."""
    gap_s = min(_gap_s(earlier, call) for earlier in calls)
    if call.codeword != merged.codeword or is_another_caller(merged, call) or gap_s > within_s:
        return False
    at_home = is_home_channel(calls, call.channel)
    names_hold = at_home or gap_s <= ELSEWHERE_WITHIN_S
    if call.relayed:
        on_channel = any(earlier.channel == call.channel for earlier in calls)
        is_soon_after = on_channel and gap_s <= READ_BACK_WITHIN_S
        return is_soon_after or (names_hold and surely_same_unit(merged, call))
    own_calls = [earlier for earlier in calls if not earlier.relayed]
    is_same_radio = call.radio_id is not None and any(
        e.radio_id == call.radio_id for e in own_calls
    )
    return (
        (at_home and surely_same_unit(merged, call))
        or (names_hold and is_same_radio)
        or (gap_s <= ORDER_REPEATED_WITHIN_S and any(_same_order(each, call) for each in calls))
        or any(_same_call(earlier, call) for earlier in own_calls)
    )


def is_home_channel(calls: Sequence[Finding], channel: str) -> bool:
    """Whether the incident began on this channel, or its unit has called on it since."""
    homes = {calls[0].channel, *(each.channel for each in calls if not each.relayed)}
    return channel in homes or homes == {NO_CHANNEL}


def is_another_caller(merged: Finding, call: Finding) -> bool:
    """Another unit, or another radio of the same one: that is a second person."""
    radio_ids = {
        each.radio_id for each in (merged, call) if each.radio_id and not each.is_passed_on
    }
    if len(radio_ids) > 1 or not (merged.unit and call.unit):
        return len(radio_ids) > 1
    # A radio ID can lag and name the previous speaker, so the voices must agree as well.
    return not (same_unit(merged.unit, call.unit) and same_unit(_voice(merged), _voice(call)))


def said_together(one: Finding, other: Finding) -> bool:
    """By one speaker, in one breath."""
    return (
        bool(one.transmission_id and one.utterance and other.utterance)
        and (one.transmission_id, one.channel) == (other.transmission_id, other.channel)
        and _gap_s(one, other) <= SAME_CALL_GAP_S
        and not is_another_caller(one, other)
    )


def is_echo(calls: Sequence[Finding], call: Finding) -> bool:
    """The words of an earlier call again, from a second feed or from a file read twice."""
    return any(
        abs(earlier.started_at_s - call.started_at_s)
        <= (_SIMULTANEOUS_S if earlier.channel != call.channel else 0.5)
        and (earlier.transmission_id != call.transmission_id or earlier.id == call.id)
        for earlier in calls
    )


def follows_button(button: Finding, pressed_at_s: Sequence[float], call: Finding) -> bool:
    """Whether `call` came from the radio whose emergency button was pressed, soon after."""
    if call.relayed:
        return False
    same_radio = bool(button.radio_id) and button.radio_id == call.radio_id
    if same_radio or surely_same_unit(button, call):
        within_s = SAME_RADIO_DURESS_S
    elif button.channel == call.channel and not is_another_caller(button, call):
        within_s = OPEN_MICROPHONE_S
    else:
        return False
    return any(
        at_s <= ended_at_s(call) and call.started_at_s <= at_s + within_s for at_s in pressed_at_s
    )


def is_from_unit(merged: Finding, calls: Sequence[Finding], said: Transmission) -> bool:
    """Only on direct evidence: "the crew has answered" must never be a guess."""
    at_home = is_home_channel(calls, said.channel)
    own_radios = {each.radio_id for each in calls if each.radio_id and not each.is_passed_on}
    same_radio = said.radio_id in own_radios
    if same_radio and (at_home or said.source == merged.source):
        return not (merged.unit and said.unit) or same_unit(merged.unit, said.unit)
    is_sure = said.unit_from in ("spoken", "radio") and said.unit_is_sure
    return at_home and is_sure and same_unit(merged.unit, said.unit)


def surely_same_unit(one: Finding, other: Finding) -> bool:
    """A unit taken from an earlier transmission is a guess, and another crew may be calling."""
    return "earlier" not in (one.unit_from, other.unit_from) and same_unit(one.unit, other.unit)


def same_unit(one: str | None, other: str | None) -> bool:
    return bool(one and other and unit_key(one) == unit_key(other))


def unit_key(unit: str) -> str:
    return "".join(unit.casefold().split())


def _voice(call: Finding) -> str | None:
    is_given = call.is_passed_on or call.unit_from == "manual"
    return call.unit if is_given else call.spoken_unit or call.unit


def _same_order(one: Finding, other: Finding) -> bool:
    """An order that is repeated, or a call by a speaker that has no call sign, such as Command."""
    is_same_speaker = one.caller and one.caller == other.caller and not (one.unit or other.unit)
    return one.channel == other.channel and bool(one.codeword in _ORDERS or is_same_speaker)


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
