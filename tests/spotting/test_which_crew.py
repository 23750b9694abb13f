"""Call signs as agencies really say them, and whose trouble it is."""

import pytest

from spotter.core.hearing import Hearing
from spotter.core.messages import Segment
from spotter.settings.config import Config
from spotter.spotting.channel import ChannelSpotter, try_text
from spotter.spotting.rules import Rules
from spotter.spotting.tagger.network import Tagger
from spotter.spotting.units.naming import find_candidates, is_settled
from spotter.spotting.written import written_evidence
from spotter.text.units import same_crew, same_unit
from tests.spotting.test_channel import Channel, unit_heard
from tests.spotting.test_reading import as_written_and_bare


def shown(text, **config):
    findings = try_text(Rules(Config.model_validate(config)), text).findings
    return [each for each in findings if each.tier != "ignored"]


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        ("Utah 2231P is on scene.", "2231P"),
        ("Medic 6C, code blue, on the porch.", "Medic 6C"),
        ("Dispatch, Ambulance 5 Baker, Signal 1.", "Ambulance 5 Baker"),
        ("Medic 9, David, code blue.", "Medic 9 David"),
        ("7A14, shots fired.", "7-A-14"),
        ("Engine 38 Engineer, code 3 cover.", "Engine 38 Engineer"),
        ("Truck 14 Roof to Command, mayday, mayday.", "Truck 14 Roof"),
        ("Truck 14, mayday, roof is coming in.", "Truck 14"),
        ("Engine 6, mayday, Charlie side.", "Engine 6"),
        ("This is the captain of Engine 3, code 3 cover.", "Engine 3 Captain"),
        ("Command from Vent Group, mayday, mayday.", "Vent Group"),
        ("Division 4 to Command, emergency traffic.", "Division 4"),
        ("Command, RIT has a mayday.", "RIT"),
        ("Engine 6, mayday, we're on Division 2.", "Engine 6"),
        ("Medic 2, Stony Point, Signal 1, ask Engine 15 for an ETA.", "Medic 2"),
        ("Aid 4 to Maple Falls, code blue, the patient is sitting up.", "Aid 4"),
        ("Battalion 5 copies the mayday.", None),
        ("Truck 8, Battalion 5, I have your mayday.", "Truck 8"),
        ("Unit calling mayday, this is Chief 2, identify.", None),
    ],
)
def test_the_crew_is_named_as_it_names_itself(text, unit):
    for version in as_written_and_bare(text):
        finding = shown(version)[0]
        assert (finding.tier, finding.unit) == ("alert", unit)


def test_the_radio_of_one_who_answers_does_not_make_the_call_theirs():
    (finding,) = Channel().hear(0, 2, "I copy your mayday", radio=("31", "Battalion 5"))
    assert (finding.unit, finding.relayed, finding.dispatcher_proof) == (None, True, "")


def test_a_seat_is_kept_beside_the_crews_radio_and_is_no_disagreement():
    (finding,) = Channel().hear(0, 2, "Engine 3 Captain, mayday", radio=("31", "Engine 3"))
    assert finding.unit == finding.spoken_unit == finding.radio_unit == "Engine 3 Captain"


def test_two_seats_are_one_crew_but_two_letters_are_two():
    assert same_crew("Engine 3 Captain", "E3") and same_crew("Engine 3 Seat 2", "Engine 3 Roof")
    assert not same_unit("Engine 3 Captain", "Engine 3 Roof")
    assert not any(map(same_crew, ["22 David", "31 Alpha", "Aid 8A"], ["22 Sam", "31", "Aid 8B"]))


@pytest.mark.parametrize(
    ("text", "config", "out", "unit"),
    [
        ("841, mayday", {}, [], None),
        ("841, mayday", {"profiles": ["norcom"]}, [], "Aid 41"),
        ("841, we are code blue", {}, [], "Aid 41"),  # NORCOM's word, so NORCOM's crew
        ("841, mayday", {"roster": ["Aid 12"]}, [], "Aid 41"),
        ("841, mayday", {}, ["Aid 41"], "Aid 41"),
        ("841, mayday", {"profiles": ["norcom"], "roster": ["841"]}, [], "841"),
        ("841, mayday", {"roster": ["841", "Aid 41"]}, ["Aid 41"], "Aid 41"),
        ("841, mayday", {"roster": ["841", "Aid 41"]}, [], None),
        ("Aid 41, mayday", {"roster": ["841"]}, [], "841"),
        ("Aid 41, mayday", {}, [], "Aid 41"),
        ("741, mayday", {"profiles": ["norcom"]}, [], "741"),
        ("Utah 117 on scene", {}, ["Medic 117", "Engine 4"], "Medic 117"),
    ],
)
def test_the_site_chooses_among_call_signs_that_sound_alike(text, config, out, unit):
    rules = Rules(Config.model_validate(config)).with_units_out(out)
    hearing = Hearing(text, written_evidence(text, rules.vocabulary.phrases))
    finding = ChannelSpotter(rules).hear(Segment("t", "s", "c", 0, 2, 0, b""), hearing).findings[0]
    assert finding.unit == unit
    assert unit or "841 or Aid 41" in finding.reading


@pytest.mark.parametrize(
    "text",
    [
        "Engine 4, Medic 9, shots fired, 31 Poplar Road, stage for police. Aid 2, fall, 6 Ash Way.",
        "Medic 9, respond to 18 Canal Street for a report of shots fired.",
        "Truck 2, Medic 5, active shooter, 90 Depot Road, stage until secure.",
        "Medic 9 is staged at Fifth and Pine for the shots fired call.",
    ],
)
def test_a_crew_being_sent_to_a_shooting_goes_to_review(text):
    for version in as_written_and_bare(text):
        (finding,) = shown(version)
        assert finding.tier == "review" and "%" not in finding.rule


@pytest.mark.parametrize(
    ("text", "codeword", "unit"),
    [
        ("I'm trapped", "crew-trapped", None),
        (
            "Command, Truck 5, we're out of air and can't find the stairs.",
            "crew-trapped",
            "Truck 5",
        ),
        ("Engine 9, we're taking fire.", "crew-threatened", "Engine 9"),
        ("Medic 3, he has a gun on us.", "crew-threatened", "Medic 3"),
        ("Aid 7 to Dispatch, we are being held hostage.", "crew-threatened", "Aid 7"),
    ],
)
def test_danger_in_plain_words_is_shown_at_any_sensitivity(text, codeword, unit):
    for version in as_written_and_bare(text):
        for config in ({"profiles": ["solano"]}, {"profiles": [], "sensitivity": 0.0}):
            found = [(each.codeword, each.tier, each.unit) for each in shown(version, **config)]
            assert found == [(codeword, "review", unit)]


def test_plain_words_alert_where_the_agency_or_the_site_says_so_and_never_beside_a_codeword():
    threatened, trapped = "Medic 3, he has a gun on us", "Truck 5, we're trapped in the basement"
    assert shown(threatened, profiles=["unified-fire"])[0].tier == "alert"
    assert shown("We are being held hostage")[0].tier == "alert"
    assert shown(trapped, codewords={"crew-trapped": {"review_only": False}})[0].tier == "alert"
    assert [each.codeword for each in shown(f"Mayday, {trapped}")] == ["mayday"]


@pytest.mark.parametrize(
    "text",
    [
        "Engine 2 on scene, we have one trapped in the sedan.",
        "Medic 3, patient says he was held at gunpoint, police are here.",
        "Truck 5, we're stuck in traffic on the bridge.",
        "Engine 2, caller reports a man with a gun, stage for police.",
        "I'm going to go around the back.",
    ],
)
def test_the_troubles_of_others_raise_nothing(text):
    assert shown(text) == []


def test_a_transcript_is_read_once_and_a_long_one_in_proportion(monkeypatch):
    tokens, tag = [], Tagger.tag
    monkeypatch.setattr(Tagger, "tag", lambda t, rows: tokens.append(len(rows[0])) or tag(t, rows))
    shown("Dispatch, Utah Engine 7, code blue, code blue")
    assert len(tokens) == 1
    work = []
    for times in (100, 200):
        tokens.clear()
        shown(" ".join(f"Utah, E{number}" for number in range(times)))
        work.append(sum(tokens))
    assert work[1] < 2.5 * work[0]


def test_a_letter_after_the_number_is_kept_if_it_was_clear_and_is_never_dropped():
    assert unit_heard("44B, code blue", {"44": -0.1, "b": -0.1}) == "44B"
    assert unit_heard("44B, code blue", {"44": -0.1, "b": -1.0}) is None
    assert is_settled(find_candidates(Rules(Config()), Hearing("44B, code blue"), (), None), False)
