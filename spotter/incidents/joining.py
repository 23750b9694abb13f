"""Whether a call belongs to an incident. In doubt it does not: a second alert costs less.

Neighbouring agencies each have an "Engine 1", and can share radio IDs too. So neither says who is
speaking on another channel without more to go on.
"""

from collections.abc import Sequence

from rapidfuzz import fuzz, utils

from spotter.core.messages import Finding, Transmission
from spotter.incidents.incident import NO_CHANNEL, ExpectedCall, ended_at_s
from spotter.text.units import same_crew, same_unit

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
_LATE_COPY_S = 15.0
_SAME_LENGTH_S = 0.35
_SAME_WORDS_RATIO = 85

Speech = Finding | Transmission


def belongs(merged: Finding, calls: Sequence[Finding], call: Finding, within_s: float) -> bool:
    """`merged` and `calls` are the incident's; it takes nothing more than `within_s` from them."""
    if call.codeword != merged.codeword or is_another_caller(merged, call):
        return False
    if (gap_s := min(_gap_s(earlier, call) for earlier in calls)) > within_s:
        return False
    at_home = is_at_home(calls, call)
    names_hold = at_home or gap_s <= ELSEWHERE_WITHIN_S
    if call.relayed:  # a crew that reports a Mayday and names nobody may mean a second one
        on_channel = any(earlier.channel == call.channel for earlier in calls)
        is_soon_after = bool(call.dispatcher_proof) and on_channel and gap_s <= READ_BACK_WITHIN_S
        return is_soon_after or (names_hold and surely_same_unit(merged, call))
    return (
        (at_home and surely_same_unit(merged, call))
        or (names_hold and any(_same_radio(each, call) for each in calls if not each.relayed))
        or (gap_s <= ORDER_REPEATED_WITHIN_S and any(_same_order(each, call) for each in calls))
        or any(_same_call(earlier, call) for earlier in calls if not earlier.relayed)
    )


def may_share_agency(one: Speech, other: Speech) -> bool:
    return one.agency == other.agency or None in (one.agency, other.agency)


def is_at_home(calls: Sequence[Finding], said: Speech) -> bool:
    """Whether a call sign means the same here: in its own agency, or on a channel that it used."""
    own = [calls[0], *(each for each in calls if not each.relayed)]
    homes = {name for each in own for name in (each.channel, *each.other_channels)}
    is_own_agency = said.agency is not None and said.agency == calls[0].agency
    return is_own_agency or said.channel in homes or homes == {NO_CHANNEL}


def is_another_caller(merged: Finding, call: Finding) -> bool:
    """Another unit, or another radio of the same one: that is a second person."""
    are_keyed = all(each.radio_id and not each.is_passed_on for each in (merged, call))
    if not may_share_agency(merged, call) or (are_keyed and not _same_radio(merged, call)):
        return True
    # A radio ID can lag and name the previous speaker, so the voices must agree as well.
    do_agree = same_unit(merged.unit, call.unit) and same_unit(_voice(merged), _voice(call))
    return bool(merged.unit and call.unit) and not do_agree


def said_together(one: Finding, other: Finding) -> bool:
    """By one speaker, in one breath."""
    return (
        bool(one.transmission_id and one.utterance and other.utterance)
        and (one.transmission_id, one.channel) == (other.transmission_id, other.channel)
        and _gap_s(one, other) <= SAME_CALL_GAP_S
        and not is_another_caller(one, other)
    )


def why_duplicate(calls: Sequence[Finding], call: Finding) -> str | None:
    """The proof that this is an earlier call again, from a second feed or a file read twice."""
    for earlier in calls:
        if not earlier.transmission_id or earlier.dispatcher_proof:
            continue
        apart_s = abs(earlier.started_at_s - call.started_at_s)
        is_same_voice = _same_radio(earlier, call) or surely_same_unit(earlier, call)
        is_alike = _same_words(earlier, call)
        is_overlapping = apart_s <= _SIMULTANEOUS_S and _gap_s(earlier, call) <= 0
        if earlier.channel == call.channel:
            if apart_s <= 0.5 and earlier.transmission_id != call.transmission_id and is_alike:
                return "The same words were heard at the same moment on this channel."
        elif is_overlapping and (is_same_voice or is_alike):
            return f"The same call was heard at the same moment on {earlier.channel}."
        elif apart_s <= _LATE_COPY_S and is_alike and _same_radio(earlier, call):
            lengths_s = [each.end_s - each.start_s for each in (earlier, call)]
            if max(lengths_s) - min(lengths_s) <= _SAME_LENGTH_S:
                return f"The same radio, words and length came on {earlier.channel} just before."
    return None


def follows_button(button: Finding, pressed_at_s: Sequence[float], call: Finding) -> bool:
    """Whether `call` came from the crew whose emergency button was pressed, soon after."""
    if call.relayed or not may_share_agency(button, call):
        return False
    is_same_caller = not is_another_caller(button, call)
    names_hold = is_same_caller or is_at_home([button], call)
    if _same_radio(button, call) or (names_hold and surely_same_unit(button, call)):
        within_s = SAME_RADIO_DURESS_S
    elif button.channel == call.channel and is_same_caller:
        within_s = OPEN_MICROPHONE_S
    else:
        return False
    return any(
        at_s <= ended_at_s(call) and call.started_at_s <= at_s + within_s for at_s in pressed_at_s
    )


def is_from_unit(merged: Finding, calls: Sequence[Finding], said: Transmission) -> bool | None:
    """None if it may only have been spoken to: "the crew has answered" must never be a guess."""
    is_same_radio, is_named = is_crews_radio(calls, said), same_crew(merged.unit, said.unit)
    if not ((is_same_radio or is_named) and may_share_agency(merged, said)):
        return False
    at_home = is_at_home(calls, said)
    if is_same_radio and (at_home or said.source == merged.source):
        return is_named or not (merged.unit and said.unit)
    if not (at_home and is_named):
        return False
    return (said.unit_from in ("spoken", "radio") and said.unit_is_sure) or None


def is_crews(call: Finding, said: Transmission) -> bool:
    """On any channel. It is enough to show a line beside the call, but not to act on."""
    is_same_radio = not call.is_passed_on and _same_radio(call, said)
    return may_share_agency(call, said) and (is_same_radio or same_crew(call.unit, said.unit))


def is_crews_radio(calls: Sequence[Finding], said: Speech) -> bool:
    return any(_same_radio(each, said) and not each.is_passed_on for each in calls)


def is_scripted(line: ExpectedCall, call: Finding) -> bool:
    return (
        line.codeword == call.codeword
        and line.from_s <= call.started_at_s <= line.until_s
        and line.channel in (call.channel, *call.other_channels)
        and line.agency in (None, call.agency)
        and is_sure_of_unit(call)
        and same_unit(line.unit, call.unit)
    )


def is_sure_of_unit(call: Finding) -> bool:
    """It is no guess, and the voice and the radio do not disagree."""
    spoken, radio = call.spoken_unit, call.radio_unit
    is_disputed = spoken and radio and not same_crew(spoken, radio)
    return call.unit_from != "earlier" and (_is_unit_given(call) or not is_disputed)


def surely_same_unit(one: Finding, other: Finding) -> bool:
    """A unit taken from an earlier transmission is a guess, and another crew may be calling."""
    return "earlier" not in (one.unit_from, other.unit_from) and same_unit(one.unit, other.unit)


def _is_unit_given(call: Finding) -> bool:
    return call.is_passed_on or call.unit_from == "manual"


def _voice(call: Finding) -> str | None:
    return call.unit if _is_unit_given(call) else call.spoken_unit or call.unit


def _same_radio(one: Speech, other: Speech) -> bool:
    is_same_id = one.radio_id is not None and one.radio_id == other.radio_id
    return is_same_id and (one.system == other.system or None in (one.system, other.system))


def _same_words(one: Finding, other: Finding) -> bool:
    likeness = fuzz.ratio(one.utterance, other.utterance, processor=utils.default_process)
    return bool(one.span and other.span) and likeness >= _SAME_WORDS_RATIO


def _same_order(one: Finding, other: Finding) -> bool:
    """An order that is repeated, or a call by a speaker that has no call sign, such as Command."""
    is_same_speaker = one.caller and one.caller == other.caller and not (one.unit or other.unit)
    return one.channel == other.channel and bool(one.codeword in _ORDERS or is_same_speaker)


def _same_call(one: Finding, other: Finding) -> bool:
    if one.channel == other.channel:
        return one.transmission_id == other.transmission_id or _gap_s(one, other) <= SAME_CALL_GAP_S
    is_simultaneous = abs(one.started_at_s - other.started_at_s) <= _SIMULTANEOUS_S
    return is_simultaneous and (surely_same_unit(one, other) or _same_words(one, other))


def _gap_s(one: Finding, other: Finding) -> float:
    return max(one.started_at_s - ended_at_s(other), other.started_at_s - ended_at_s(one), 0.0)
