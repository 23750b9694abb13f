import random
from dataclasses import replace

import pytest

from spotter.incidents import actions
from tests.incidents.rig import Rig, pcm_of, sound

NOBODY = {"unit": None}
RELAY = {"relayed": True}
GUESS = {"unit_from": "earlier"}
ELSEWHERE = {"source": "county", "channel": "county"}
WORDS = {"unit": None, "utterance": "Utah, we have arrived at the house"}


@pytest.mark.parametrize(
    ("first", "after_s", "second", "joins"),
    [
        ({}, 30, {}, True),
        ({}, 30, {"unit": "engine  7"}, True),
        ({}, 1, ELSEWHERE | {"utterance": "Utah, and the rest in other words"}, True),
        ({"radio_id": "1"}, 30, ELSEWHERE | {"radio_id": "1"}, True),
        ({}, 30, ELSEWHERE | RELAY, True),
        ({"radio_id": "1"}, 30, {"radio_id": "2", "unit_from": "relayed"}, True),
        (NOBODY | {"caller": "Command"}, 30, NOBODY | {"caller": "Command"}, True),
        (NOBODY | {"codeword": "abandon"}, 30, NOBODY | {"codeword": "abandon"}, True),
        ({"radio_id": "1"}, 30, NOBODY | {"radio_id": "1"}, True),
        ({}, 10, RELAY, True),
        ({}, 10, RELAY | NOBODY, True),
        (NOBODY | {"radio_id": "1"}, 10, RELAY | {"radio_id": "console"}, True),
        (RELAY, 20, {}, True),
        (NOBODY, 4, NOBODY, True),
        (WORDS, 1, WORDS | {"channel": "stream"}, True),
        ({}, 300, {}, True),
        ({}, 1, {"unit": "Engine 17"}, False),
        ({"radio_id": "1"}, 30, {"radio_id": "2"}, False),
        ({"codeword": "abandon"}, 30, {"codeword": "abandon", "unit": "Medic 2"}, False),
        ({}, 30, ELSEWHERE, False),
        ({}, 30, {"channel": "fire-main/County (102)"}, False),
        ({"radio_id": "1"}, 30, ELSEWHERE | {"radio_id": "2"}, False),
        ({"radio_id": "1"}, 200, ELSEWHERE | {"radio_id": "1"}, False),
        ({}, 200, ELSEWHERE | RELAY, False),
        (RELAY, 20, ELSEWHERE, False),
        ({"radio_id": "1"}, 3, {"unit": "Medic 2", "radio_id": "1"}, False),
        ({"radio_id": "1"}, 3, {"spoken_unit": "Medic 2", "radio_id": "1"}, False),
        (NOBODY | {"radio_id": "1"}, 1, NOBODY | {"radio_id": "2"}, False),
        ({}, 10, RELAY | {"unit": "Medic 2"}, False),
        ({}, 10, RELAY | NOBODY | {"channel": "ems"}, False),
        ({}, 200, RELAY | NOBODY, False),
        (RELAY | NOBODY, 3, NOBODY, False),
        ({}, 15, NOBODY, False),
        ({}, 15, GUESS, False),
        (NOBODY, 15, NOBODY, False),
        (NOBODY, 15, {}, False),
        (WORDS, 1, NOBODY | {"channel": "ems", "utterance": "Utah, send the ladder"}, False),
        (WORDS, 20, WORDS | {"channel": "stream"}, False),
        ({}, 1, {"codeword": "mayday"}, False),
        ({}, 303, {}, False),
    ],
)
def test_what_joins_in_a_replay(first, after_s, second, joins):
    rig = Rig(None)
    rig.call(**first)
    rig.at(after_s).call(**second)
    assert len(rig.of("alert")) == (1 if joins else 2)
    assert len(rig.changes("repeat") + rig.changes("read-back")) == joins


def test_two_agencies_with_an_engine_7_each_get_their_own_alert_and_read_back(rig):
    city = rig.call()
    rig.manager.act(actions.acknowledge, city.id, "A")
    county = rig.at(20).call(**ELSEWHERE)
    rig.at(30).call(relayed=True)
    rig.at(40).call(relayed=True, **ELSEWHERE)
    assert [event["source"] for event in rig.of("alert")] == ["fire-main", "county"]
    assert [event["id"] for event in rig.changes("read-back")] == [city.id, county.id]


def test_a_relay_on_another_channel_does_not_hide_that_channels_own_unit(rig):
    rig.call()
    rig.at(10).call(relayed=True, **ELSEWHERE)
    rig.at(30).call(**ELSEWHERE)
    assert [event["source"] for event in rig.of("alert")] == ["fire-main", "county"]


@pytest.mark.parametrize(
    ("call", "said", "answered"),
    [
        ({}, {}, True),
        ({}, {"channel": "tac-2", "radio_id": "1"}, True),
        ({}, {"channel": "tac-2"}, False),
        (ELSEWHERE, {}, False),
        (ELSEWHERE, {"radio_id": "1"}, False),
    ],
)
def test_another_agencys_engine_7_never_passes_for_the_crew_answering(rig, call, said, answered):
    rig.call(radio_id="1", **call)
    rig.at(20).say("Engine 7 is available", "Engine 7", **said)
    assert len(rig.changes("unit-spoke")) == answered


def test_an_alert_raised_by_hand_with_no_channel_follows_its_unit_on_any(rig):
    rig.manager.raise_manual("A", "utah", "Engine 7")
    rig.at(10).say("Engine 7 on scene", "Engine 7")
    assert len(rig.changes("unit-spoke")) == 1
    assert rig.at(20).call() and len(rig.of("alert")) == 1
    assert rig.at(40).call(**ELSEWHERE) and len(rig.of("alert")) == 2


def test_an_incident_names_every_channel_that_its_calls_came_on(rig):
    rig.call()
    rig.at(1).call(**ELSEWHERE)
    rig.at(9).call()
    assert [event["heard_on"] for event in rig.changes("repeat")] == [["fire-main", "county"]] * 2


def test_a_relay_of_a_missed_call_alerts(rig):
    rig.call(relayed=True)
    assert [(e["unit"], e["relayed"]) for e in rig.of("alert")] == [("Engine 7", True)]


def test_a_read_back_names_an_unknown_caller_but_never_one_of_two(rig):
    call = rig.call(unit=None)
    rig.at(10).call(relayed=True)
    assert rig.manager.incident(call.id)["unit_from"] == "relayed"
    rig.at(500).call(unit=None)
    rig.at(520).call(unit=None)
    rig.at(530).call(unit="Medic 2", relayed=True)
    assert [each["unit"] for each in rig.manager.incidents()] == ["Medic 2", None, None, "Engine 7"]


def test_a_site_can_have_a_repeat_sound_again_only_minutes_later(rig):
    rig.configure("[incidents]\nsound_again_after_s = 120")
    call = rig.call()
    rig.manager.act(actions.acknowledge, call.id, "A")
    rig.at(30).call()
    rig.at(400).call(relayed=True)
    assert rig.manager.incident(call.id)["state"] == "acknowledged"
    rig.at(600).call()
    again = rig.changes("repeat")[-1]
    assert (again["state"], again["alarms"], again["sounds_again"]) == ("open", 2, True)
    assert rig.at(659).changes("escalated") == []
    assert len(rig.at(660).changes("escalated")) == len(rig.of("alert")) == 1


def test_a_repeat_sounds_again_though_the_clock_was_set_back(rig):
    call = rig.call()
    rig.manager.act(actions.acknowledge, call.id, "Desk 1")
    rig.clock.step(-3600)
    rig.at(600).call()
    assert [(e["state"], e["sounds_again"]) for e in rig.changes("repeat")] == [("open", True)]


@pytest.mark.parametrize(("unit", "new_alerts"), [("Engine 7", 0), (None, 1)])
def test_a_call_heard_again_after_a_restart_joins_only_if_its_unit_is_known(rig, unit, new_alerts):
    call = rig.call(unit=unit)
    rig.manager.act(actions.acknowledge, call.id, "Desk 1")
    rig.restart(down_s=20).call(unit=unit)
    assert len(rig.of("alert")) == new_alerts
    assert [e["sounds_again"] for e in rig.changes("repeat")] == [True] * (1 - new_alerts)


def test_repeats_do_not_put_off_the_escalation_of_an_alert_that_nobody_has_answered(rig):
    for at_s in (0, 25, 50):
        rig.at(at_s).call()
    assert len(rig.at(60).changes("escalated")) == 1


def test_the_same_call_from_a_second_feed_does_not_sound_again(rig):
    rig.manager.act(actions.acknowledge, rig.call().id, "A")
    rig.at(2).call(**ELSEWHERE)
    assert [(e["state"], e["later_calls"]) for e in rig.changes("repeat")] == [("acknowledged", [])]


def test_the_parts_of_an_event_stay_together_over_a_restart(rig):
    leader = rig.call("mayday")
    rig.resend(replace(leader, id="part", codeword="emergency-traffic", severity="urgent"))
    rig.restart().manager.act(actions.close, leader.id, "A", "real")
    assert rig.manager.incident("part")["outcome"] == "real"
    rig.restart().manager.act(actions.reopen, leader.id, "A")
    assert [each["part_of"] for each in rig.manager.active()] == [None, leader.id]


def test_a_read_back_that_proves_to_be_the_crews_own_call_sounds(rig):
    rig.manager.act(actions.acknowledge, rig.call().id, "A")
    second = rig.at(20).call(relayed=True)
    rig.resend(replace(second, relayed=False, dispatcher_proof="", unit_from="spoken"))
    (incident,) = rig.manager.active()
    assert (incident["state"], incident["calls"]) == ("open", 2)


def test_a_call_after_closing_is_a_new_incident(rig):
    rig.manager.act(actions.close, rig.call().id, "A", "false")
    rig.at(3).call()
    assert len(rig.of("alert")) == 2


@pytest.mark.parametrize("named_late", [0, 1])
def test_a_joined_call_that_proves_to_be_another_units_gets_its_own_alert(rig, named_late):
    units = ["Engine 7", "Engine 7"]
    units[named_late] = None
    calls = [rig.call(unit=units[0]), rig.at(3).call(unit=units[1])]
    assert len(rig.of("alert")) == 1
    rig.resend(replace(calls[named_late], unit="Medic 2", unit_from="radio"))
    assert len(rig.of("alert")) == 2
    assert {each["unit"] for each in rig.restart().manager.active()} == {"Engine 7", "Medic 2"}
    assert pcm_of(rig.manager.audio(calls[1].id)) == sound(2)


def test_a_finding_sent_again_is_an_update_only_if_it_adds_something(rig):
    call = rig.call(unit=None)
    rig.resend(call)
    rig.resend(replace(call, utterance="utah and more"))
    rig.resend(replace(call, utterance="utah and more", unit="Engine 7"))
    assert [event["change"] for event in rig.of("update")] == ["utterance", "unit"]


@pytest.mark.parametrize(
    ("after_s", "spoken", "duress"),
    [
        (5, {"codeword": "threat"}, True),
        (5, {"radio_id": "1A2B", "channel": "emer"}, True),
        (5, {"radio_id": "FFFF"}, False),
        (5, {"channel": "ems"}, False),
        (5, {"tier": "review"}, False),
        (100, {}, False),
    ],
)
def test_the_open_microphone_makes_a_button_duress(rig, after_s, spoken, duress):
    button = rig.call("emergency-button", None, radio_id="1A2B")
    call = rig.at(after_s).call(unit=None, **spoken)
    detail = rig.manager.incident(button.id)
    assert (detail["duress"], detail["linked"]) == (duress, [call.id] if duress else [])
    assert len(rig.of("alert")) == 1 + (call.tier == "alert")


def test_the_open_microphone_is_the_buttons_audio(rig):
    button = rig.call("emergency-button", None, radio_id="1A2B")
    rig.at(2).say("", pcm=sound(5))
    rig.at(9).say("put that down", pcm=sound(6))
    rig.at(80).say("later", pcm=sound(7))
    assert rig.restart().manager.incident(button.id)["has_audio"]
    assert pcm_of(rig.manager.audio(button.id)) == sound(5) + sound(6)


def test_a_stuck_button_does_not_grow_without_end():
    rig = Rig(None)
    for second in range(400):
        rig.at(second).call("emergency-button", None, radio_id="1A2B")
    (incident,) = rig.manager.active()
    assert incident["calls"] == 400
    assert len(incident["timeline"]) < 110


@pytest.mark.parametrize("seed", range(30))
def test_every_unit_that_calls_is_named_on_an_incident(seed):
    chance, rig = random.Random(seed), Rig(None)
    units = ["Engine 7", "Medic 2", "Ladder 1", "Engine 9"]
    unnamed, callers = [], set()
    for step in range(10):
        rig.at(3 * step)
        callers.add(unit := chance.choice(units))
        if chance.random() < 0.5:
            unnamed.append(replace(rig.call(unit=None), unit=unit, unit_from="radio"))
        else:
            rig.call(unit=unit)
        if unnamed and chance.random() < 0.4:
            rig.resend(unnamed.pop(chance.randrange(len(unnamed))))
    for call in unnamed:
        rig.resend(call)
    assert {each["unit"] for each in rig.manager.incidents()} == callers
    assert sum(each["calls"] for each in rig.manager.incidents()) == 10
