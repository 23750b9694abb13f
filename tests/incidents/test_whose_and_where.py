from dataclasses import replace

import pytest

from spotter.core.errors import NotFoundError
from spotter.core.messages import Heard, Movement
from spotter.incidents import actions
from spotter.incidents.incident import ExpectedCall
from spotter.incidents.store.search import Search
from spotter.incidents.viewer import Viewer
from tests.incidents.rig import START_S

CITY, COUNTY = {"agency": "City"}, {"agency": "County", "channel": "county"}


def send(rig, unit, location, kind="sent", agency=None):
    said = rig.say(f"{unit}, {location}", channel="dispatch")
    place = said.started_at_s, agency, said.channel, said.id
    rig.manager.take(Heard(movements=(Movement(unit, kind, location, "dispatched", *place),)))
    return said


def test_an_alert_has_its_crews_location_the_dispatch_and_its_last_words(rig):
    dispatch = send(rig, "E7", "12 Harbor Road")
    send(rig, "Medic 2", "3 Mill Lane")
    rig.at(300).say("on scene", "Engine 7", channel="tac-2")
    call = rig.at(900).restart().call(unit="Engine 7 Captain")
    alert = rig.of("alert")[0]
    assert (alert["location"], alert["location_from"]) == ("12 Harbor Road", "dispatched")
    detail = rig.at(9 * 86_400).restart().manager.incident(call.id)
    assert rig.manager.audio(alert["location_transmission_id"]) == rig.manager.audio(dispatch.id)
    assert [e["text"] for e in detail["traffic"] if e["is_crew"]] == ["on scene", call.utterance]
    assert "12 Harbor Road" in rig.steps(call)


@pytest.mark.parametrize(
    ("sent_by", "call", "located"),
    [
        (["City"], CITY, True),
        ([None], CITY, True),
        (["City"], {}, True),
        (["City", "County"], CITY, True),
        (["County"], CITY, False),
        (["City", "County"], {}, False),
        ([None], {"unit_from": "earlier"}, False),
        ([None], {"spoken_unit": "Medic 2", "radio_unit": "Engine 7"}, False),
        ([None], {"unit": "Engine 71"}, False),
    ],
)
def test_another_crews_location_is_never_given(rig, sent_by, call, located):
    for agency in sent_by:
        send(rig, "Engine 7", f"{agency} Street", agency=agency)
    rig.call(**call)
    assert rig.of("alert")[0]["location"] == (f"{sent_by[0]} Street" if located else None)


def test_a_dispatch_whose_address_was_not_heard_can_still_be_played(rig):
    dispatch = send(rig, "Engine 7", None)
    rig.at(600).call()
    (alert,) = rig.of("alert")
    assert (alert["location"], alert["location_from"]) == (None, None)
    assert alert["location_transmission_id"] == dispatch.id


def test_a_location_goes_stale_but_never_leaves_an_alert(rig):
    send(rig, "Engine 7", "12 Harbor Road")
    send(rig, "Medic 2", "3 Mill Lane")
    call = rig.call()
    send(rig.at(30), "Engine 7", None, "cleared")
    assert rig.manager.units_out(None) == {"Medic 2"}
    rig.at(3 * 3600).call(unit="Medic 2")
    assert [each["location"] for each in rig.manager.incidents()] == [None, "12 Harbor Road"]
    assert rig.manager.incident(call.id)["location_from"] == "dispatched"


def test_the_location_follows_the_unit_and_the_radio_until_a_person_gives_one(rig):
    send(rig, "Engine 7", "12 Harbor Road")
    send(rig, "Medic 2", "3 Mill Lane")
    call = rig.at(10).call()
    assert rig.manager.act(actions.set_unit, call.id, "A", "Ladder 9")["location"] is None
    assert rig.manager.act(actions.set_unit, call.id, "A", "Medic 2")["location"] == "3 Mill Lane"
    send(rig.at(20), "Medic 2", "8 Quay Street", "moved")
    rig.manager.act(actions.set_location, call.id, "A", "Rear of 8 Quay Street")
    send(rig.at(30), "Medic 2", "1 Elm Court", "moved")
    assert [(e["location"], e["location_from"]) for e in rig.changes("location")] == [
        ("8 Quay Street", "dispatched"),
        ("Rear of 8 Quay Street", "manual"),
    ]


@pytest.mark.parametrize("agencies", [(CITY, COUNTY), ({}, {"channel": "county"})])
def test_one_crews_button_is_not_linked_to_its_namesakes_words(rig, agencies):
    rig.call("emergency-button", radio_id="1", **agencies[0])
    rig.at(8).call("code-blue", radio_id="2", **agencies[1])
    assert [each["linked"] for each in rig.manager.active()] == [[], []]


@pytest.mark.parametrize("how", [{"relayed": True}, {"channel": "fire-main"}])
def test_two_agencies_calls_are_never_joined(rig, how):
    rig.call("mayday", **CITY)
    rig.at(10).call("mayday", **COUNTY | how)
    assert [each["agency"] for each in rig.of("alert")] == ["City", "County"]


def test_a_radio_id_belongs_to_its_system(rig):
    rig.call(unit=None, radio_id="1011", system="1")
    rig.at(20).call(unit=None, radio_id="1011", system="2")
    assert len(rig.of("alert")) == 2


def test_another_agencys_incident_is_seen_only_while_it_has_no_desk_and_is_not_closed(rig):
    call = rig.call(**COUNTY)
    city, standing_in = Viewer("City"), Viewer("City", is_covered=lambda agency: False)
    assert rig.manager.wait_stored(60)
    for viewer, is_seen in ((city, False), (standing_in, True)):
        assert (
            bool(rig.manager.active(viewer)) == bool(rig.manager.audio(call.id, viewer)) == is_seen
        )
    assert rig.manager.history.find_incidents(Search(viewer=city)) == ([], None)
    rig.manager.act(actions.close, call.id, "A", "real")
    assert rig.manager.audio(call.id, standing_in) is None
    with pytest.raises(NotFoundError):
        rig.manager.incident(call.id, standing_in)


def test_another_agencys_open_microphone_is_not_played_even_if_it_holds_no_words(rig):
    button = rig.call("emergency-button", radio_id="1", **COUNTY)
    rig.manager.take(Heard(segment=rig.heard("", None, "county")[1]))
    assert rig.manager.audio(button.id) and not rig.manager.audio(button.id, Viewer("City"))


def test_in_a_trial_a_call_waits_to_be_judged_and_the_trial_ends_by_itself(rig):
    rig.configure("[agencies.City]\ntrial_until = 2027-03-01\n[agencies.County]")
    call = rig.call(**CITY)
    rig.call("emergency-button", radio_id="1", **CITY)
    rig.call(**COUNTY)
    assert [each["would_alert"] for each in rig.of("review")] == [True, True]
    assert [each["agency"] for each in rig.of("alert")] == ["County"]
    rig.at(40 * 86_400).restart().manager.judge(call.id, "A", "confirmed")
    assert rig.manager.reviews_waiting() == 1
    rig.at(50 * 86_400).call(**CITY)
    assert rig.of("alert")[-1]["agency"] == "City"


@pytest.mark.parametrize(
    ("after_s", "how", "is_real"),
    [
        (5, {"relayed": True}, False),
        (5, {}, True),
        (5, {"unit": "Medic 2"}, True),
        (5, {"unit": None}, True),
        (5, {"codeword": "mayday"}, True),
        (5, {"unit": "Ladder 1", "channel": "tac-2"}, True),
        (5, {"unit": "Ladder 1", "unit_from": "earlier"}, True),
        (5, {"unit": "Ladder 1"}, False),
        (700, {"unit": "Ladder 1"}, True),
    ],
)
def test_only_a_scripted_line_is_a_drill_and_only_once(rig, after_s, how, is_real):
    script = [
        ExpectedCall(unit, "utah", unit, "fire-main", None, START_S, START_S + 600)
        for unit in ("Engine 7", "Ladder 1")
    ]
    rig.manager.expect(script)
    rig.call()
    assert [e["expected_id"] for e in rig.of("drill-call")] == ["Engine 7"] and not rig.of("alert")
    rig.restart().manager.expect(script)
    rig.at(after_s).call(**how)
    assert len(rig.of("alert")) == is_real


@pytest.mark.parametrize(("radio_id", "is_quoted"), [("1", True), ("2", False), (None, False)])
def test_an_incident_that_all_can_see_quotes_no_agencys_talk_but_its_crews(
    rig, radio_id, is_quoted
):
    call = rig.call(radio_id="1")
    said, _ = rig.at(60).heard("Engine 7, all clear, patient Jones", "Engine 7", radio_id=radio_id)
    rig.manager.take(Heard(transmission=replace(said, agency="County")))
    assert ("Jones" in str(rig.manager.incident(call.id, Viewer("City")))) == is_quoted
