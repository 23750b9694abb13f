"""A call stays silent only on proof, which is recorded and can be overturned."""

from dataclasses import replace

import pytest

from spotter.core.errors import ConflictError
from spotter.core.messages import Heard, PassedOver
from spotter.incidents import actions
from tests.incidents.rig import START_S, pcm_of, sound

PATCHED = {"channel": "tac-2", "radio_id": "1"}


@pytest.fixture
def answered(rig):
    call = rig.call("mayday", radio_id="1")
    rig.manager.act(actions.acknowledge, call.id, "A")
    return call


def sounding(rig):
    return [each["id"] for each in rig.manager.active() if each["state"] == "open"]


@pytest.mark.parametrize("unit", [None, "Engine 7", "Ladder 1"])
def test_a_relay_with_no_proof_of_a_dispatcher_sounds(rig, answered, unit):
    rig.at(30).call("mayday", unit, relayed=True, dispatcher_proof="", radio_id="2")
    assert sounding(rig) and not rig.manager.passed_over()


def test_a_read_back_is_recorded_with_its_proof_and_can_be_overturned(rig, answered):
    reply = rig.at(10).call("mayday", relayed=True)
    (shown,) = rig.restart().manager.passed_over()
    assert (shown["kind"], shown["incident_id"], sounding(rig)) == ("read-back", answered.id, [])
    entry = rig.manager.incident(answered.id)["timeline"][-1]
    assert "radio 900 is a console" in entry["text"] and entry["passed_over_id"] == shown["id"]
    for by in "AB":
        assert rig.manager.overturn(shown["id"], by)["id"] == reply.id
    assert [each["overturned_by"] for each in rig.of("overturned")] == ["A"]
    assert (sounding(rig), rig.manager.incident(answered.id)["calls"]) == ([reply.id], 1)
    assert pcm_of(rig.manager.audio(reply.id)) == sound(2)


@pytest.mark.parametrize("late_s", [1, 5, 12])
def test_the_same_audio_on_a_second_talkgroup_is_one_call(rig, answered, late_s):
    rig.at(late_s).call("mayday", **PATCHED)
    (incident,) = rig.manager.active()
    assert (incident["state"], incident["unit_spoke"]) == ("acknowledged", None)
    assert [each["kind"] for each in rig.of("passed-over")] == ["duplicate"]


@pytest.mark.parametrize(
    "unlike", [{"utterance": "mayday, the roof is coming in"}, {"end_s": 9.0}, {"radio_id": None}]
)
def test_a_call_on_a_second_talkgroup_that_may_be_new_sounds(rig, answered, unlike):
    rig.at(5).call("mayday", **PATCHED | unlike)
    assert sounding(rig)


def test_a_cut_loop_gets_its_words_back(rig):
    said = rig.say("help, help")
    cut = PassedOver("loop", "It repeats.", "s", said.channel, START_S, "help " * 9, said.id)
    rig.manager.take(Heard(passed_over=(cut,)))
    rig.manager.overturn(rig.of("passed-over")[0]["id"], "A")
    assert [each["text"] for each in rig.restart().manager.recent_transmissions()] == [cut.text]


@pytest.mark.parametrize("was_answered", [False, True])
@pytest.mark.parametrize("how", [(actions.acknowledge,), (actions.close, "false", "Sent in error")])
def test_an_answer_to_an_earlier_alarm_leaves_the_new_one_sounding(rig, how, was_answered):
    call = rig.call()
    if was_answered:
        rig.manager.act(actions.acknowledge, call.id, "A", alarms=1)
    rig.at(20).call()
    for _ in range(2):
        with pytest.raises(ConflictError):
            rig.manager.act(how[0], call.id, "A", *how[1:], alarms=1)
    notes = [e["text"] for e in rig.manager.incident(call.id)["timeline"] if e["kind"] == "note"]
    assert (sounding(rig), notes) == ([call.id], list(how[2:]))
    rig.manager.act(how[0], call.id, "A", *how[1:], alarms=2)
    assert not sounding(rig)


def test_a_codeword_that_joins_an_event_later_is_not_answered_unseen(rig):
    leader = rig.call("mayday")
    rig.resend(replace(leader, id="part", codeword="emergency-traffic", severity="urgent"))
    with pytest.raises(ConflictError):
        rig.manager.act(actions.acknowledge, leader.id, "A", alarms=1)


def test_two_desks_that_close_at_once_each_keep_their_note_and_nobody_acknowledged(rig):
    call = rig.call()
    for by in "AB":
        closed = rig.manager.act(actions.close, call.id, by, "real", f"Note of {by}")
    texts = [entry["text"] for entry in rig.manager.incident(call.id)["timeline"][1:]]
    assert (texts, closed["acknowledged_at"]) == (["Closed as real. Note of A", "Note of B"], None)


def test_the_record_says_who_was_told_and_who_could_not_be(rig):
    call = rig.call()
    rig.manager.note_delivery(call.id, "chief", False, "the alert: it answered HTTP 503")
    rig.manager.note_delivery(call.id, "police", False, "the alert")
    rig.manager.act(actions.close, call.id, "A", "real")
    rig.restart().manager.note_delivery(call.id, "chief", True, "the alert")
    detail = rig.restart().manager.incident(call.id)
    told = [(each["destination"], each["delivered"]) for each in detail["told"]]
    assert told == [("chief", True), ("police", False)]
    assert detail["timeline"][1]["text"] == "Failed to reach chief: the alert: it answered HTTP 503"


def test_a_line_that_may_be_the_crews_is_shown_as_doubtful(rig):
    call = rig.call()
    said, segment = rig.at(9).heard("Engine 7, okay", "Engine 7")
    rig.manager.take(Heard((), replace(said, unit_is_sure=False), segment))
    detail = rig.manager.incident(call.id)
    assert (detail["unit_spoke"], detail["unit_maybe_spoke"]["text"]) == (None, said.text)


@pytest.mark.parametrize("is_closed", [False, True])
@pytest.mark.parametrize(
    ("at_first", "in_full"),
    [
        ({"relayed": True}, {"relayed": False, "dispatcher_proof": "", "unit_from": "spoken"}),
        ({"relayed": True, "unit": None}, {"unit": "Medic 2", "unit_from": "relayed"}),
        (PATCHED, {"utterance": "mayday Engine 7, the roof is coming in", "end_s": 12.0}),
    ],
)
def test_a_quiet_call_sounds_once_more_of_it_undoes_the_proof(
    rig, answered, at_first, in_full, is_closed
):
    call = rig.at(8).call("mayday", **at_first)
    assert not sounding(rig)
    if is_closed:
        rig.manager.act(actions.close, answered.id, "A", "real", alarms=1)
    rig.resend(replace(call, **in_full))
    (sounded,) = sounding(rig)
    assert [each["overturned_by"] for each in rig.manager.passed_over()] == ["spotter"]
    rig.manager.act(actions.acknowledge, sounded, "A")
    rig.resend(replace(call, **in_full, score=0.5))
    assert not sounding(rig)
