"""What sentences raise, and whom they name."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spotter.core.messages import TIER_ORDER
from spotter.settings.config import Config
from spotter.spotting.advice import codeword_warnings
from spotter.spotting.channel import try_text
from spotter.spotting.rules import Rules


def raised(text, **config):
    findings = try_text(Rules(Config.model_validate(config)), text).findings
    return {each.codeword: each.tier for each in findings if each.tier != "ignored"}


def first_finding(text, **config):
    return try_text(Rules(Config.model_validate(config)), text).findings[0]


@pytest.mark.parametrize(
    ("text", "codeword"),
    [
        ("Utah Medic Engine 104 has arrived", "utah"),
        ("Engine 104, code 4, Utah", "utah"),
        ("Dispatch from Utah Engine 9", "utah"),
        ("We're checking in, Utah", "utah"),
        ("County, Utah, Engine 10, what time is it?", "utah"),
        ("Code 3 cover for Engine 30", "code-3-cover"),
        ("firefighter needs help getting away from this man", "firefighter-needs-help"),
        ("The patient is from Utah. Utah Medic 3 is on scene.", "utah"),
        ("Medic 11, we are CODE BLUE here", "code-blue"),
        ("code blew", "code-blue"),
        ("Engine 1 signal one", "signal-1"),
        ("Signal 1, one patient", "signal-1"),
        ("Engine 51 captain, code three cover", "code-3-cover"),
        ("may day", "mayday"),
        ("Mayday " * 7, "mayday"),
        ("Firefutter needs help", "firefighter-needs-help"),
        ("fire fighter needs help", "firefighter-needs-help"),
        ("Abandon the building immediately", "abandon"),
        ("No, shots fired!", "shots-fired"),
        ("we have an active shooter", "active-shooter"),
        ("we need a rapid P.D. response", "rapid-police-response"),
        ("This is a drill, all clear, code blue", "code-blue"),
    ],
)
def test_a_codeword_alerts(text, codeword):
    assert raised(text) == {codeword: "alert"}


@pytest.mark.parametrize(
    ("text", "codeword"),
    [
        ("transporting to University of Utah", "utah"),
        ("the car has Utah plates", "utah"),
        ("her card says Utah Medicaid", "utah"),
        ("stage at the corner of Ninth and Utah", "utah"),
        ("they received a signal one hour ago", "signal-1"),
        ("she lives in Provo, Utah", "utah"),
        ("respond non-emergency, traffic is light", "emergency-traffic"),
        ("at the traffic signal, one block east", "signal-1"),
        ("negative on shots fired", "shots-fired"),
        ("go code 3, cover station 4", "code-3-cover"),
        ("active shooter training at nine", "active-shooter"),
    ],
)
def test_an_innocent_use_goes_to_review_at_any_sensitivity(text, codeword):
    for sensitivity in (0.0, 0.5, 1.0):
        assert raised(text, sensitivity=sensitivity)[codeword] == "review"


@pytest.mark.parametrize(
    "text",
    [
        "",
        "Signal 10",
        "signal one hundred",
        "Signal 13",
        "responding code 3",
        "it is payday",
        "day",
        "the firefighter needs his helmet",
        "an abandoned vehicle",
        "he has a gun",
        "needs help",
    ],
)
def test_routine_talk_does_not_alert(text):
    assert "alert" not in raised(text).values()


@pytest.mark.parametrize(
    ("text", "codeword"),
    [
        ("Evacuation in progress", "evacuation"),
        ("I'm not clear to copy", "not-clear-to-copy"),
        ("Dispatch from LF3, can we get PD for crowd control", "police-request"),
        ("all crews withdraw", "withdraw"),
        ("priority traffic", "priority-traffic"),
    ],
)
def test_an_advisory_phrase_is_a_notice(text, codeword):
    assert raised(text) == {codeword: "notice"}


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        ("Mayday, Command from Engine 1", "Engine 1"),
        ("Engine 1 to Dispatch, code blue", "Engine 1"),
        ("Engine 1-2 Dispatch, code blue", "Engine 1"),
        ("Dispatch, Medic one oh four, code blue", "Medic 104"),
        ("Utah Medic Engine 104 has arrived", "Medic Engine 104"),
        ("Dispatch from LF3, code blue", "LF3"),
        ("L F three, code blue", "LF3"),
        ("E66 signal 1", "E66"),
        ("Engine 10-01, mayday", "Engine 10-01"),
        ("Engine 51 captain, code 3 cover", "Engine 51 Captain"),
        ("Engine 4 from Medic 9, code blue", "Medic 9"),
        ("Engine 4 to Medic 9, code blue", "Engine 4"),
        ("Engine 4, this is Medic 9, code blue", "Medic 9"),
        ("Utah Medic 8, you can cancel Engine 20", "Medic 8"),
        ("Latter 20, code blue", "Ladder 20"),
        ("Medicaid, code blue", "Medic 8"),
        ("Medic 1 of 2, code blue", "Medic 102"),
        ("Engine 1, 07, code blue", "Engine 107"),
        ("Code 3 cover for Engine 30", "Engine 30"),
        ("Medic 4 from uh Engine 9, code blue", "Engine 9"),
        ("Battalion 2, Medic 9 here, shots fired", "Medic 9"),
        ("Go ahead for Engine 4, we are code blue", "Engine 4"),
        ("Hostile incident declared by Engine 4", "Engine 4"),
        ("Code 3 cover to Engine 4's location", "Engine 4"),
        ("Emergency traffic for Engine 30", None),
        ("Code blue, the patient has Medicaid", None),
        ("Code blue, send Medic 9", None),
        ("Engine 4, Medic 9, code blue", None),
        ("Code blue on I-15 at exit 9", None),
        ("Signal 1", None),
    ],
)
def test_the_speaking_unit_is_named_or_unknown(text, unit):
    finding = first_finding(text)
    assert (finding.tier, finding.unit) == ("alert", unit)
    assert finding.unit_from == ("spoken" if unit else None)


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        ("Medic 50, code blue", "Medic 50"),  # clearly heard, so it is a visitor
        ("E66, code blue", "Engine 66"),
        ("LS3, code blue", "LF3"),
        ("Medicaid, code blue", "Medic 8"),
        ("Engine 12 Dispatch, code blue", "Engine 1"),
        ("Harbor Master, code blue", "Harbor Master"),
        ("Engine 2, code blue", "Engine 2"),  # a visiting unit is not turned into a listed one
    ],
)
def test_a_roster_corrects_near_misses_only(text, unit):
    roster = ["Engine 1", "Engine 66", "Medic 8", "Medic 15", "LF3", "Harbor Master"]
    assert first_finding(text, roster=roster).unit == unit


def test_a_read_back_is_marked_but_an_acknowledgement_with_a_codeword_is_not():
    read_back = first_finding("Fauquier copies Signal 1 from Engine 1")
    assert (read_back.relayed, read_back.unit) == (True, "Engine 1")
    assert not first_finding("Engine 7 copies, Utah").relayed


def test_a_profile_limits_the_codewords_and_a_site_adds_its_own():
    assert raised("code blue", profiles=["fauquier"]) == {}
    own = {"red-kite": {"phrases": ["red kite"]}}
    assert raised("Red kite, code blue", profiles=[], codewords=own) == {"red-kite": "alert"}
    assert raised("code blue", codewords={"code-blue": {"enabled": False}}) == {}


def test_a_codewords_own_sensitivity_outranks_the_sites():
    assert raised("single one", sensitivity=0.0) == {}
    keen = {"signal-1": {"sensitivity": 0.9}}
    assert raised("single one", sensitivity=0.0, codewords=keen) == {"signal-1": "alert"}


WORDS = "utah you tall code cold blue blew signal single one ten may midday of engine 7 , fired"


@pytest.mark.slow
@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.lists(st.sampled_from(WORDS.split()), max_size=6), st.floats(0, 1), st.floats(0, 1))
def test_higher_sensitivity_never_finds_less(words, first, second):
    low, high = (raised(" ".join(words), sensitivity=each) for each in sorted((first, second)))
    for codeword, tier in low.items():
        assert TIER_ORDER[high.get(codeword, "ignored")] >= TIER_ORDER[tier]


PIECES = [
    *[
        "Engine",
        "Medic",
        "Utah",
        "Signal",
        "code",
        "blue",
        "cover",
        "Mayday",
        "shots",
        "fired",
        "Dispatch",
        "to",
        "from",
        "dash",
        "Adam",
    ],
    *[
        "unit",
        "E",
        "1",
        "2",
        "3",
        "02",
        "400",
        "1-400",
        "10-4",
        "one",
        "two",
        "oh",
        "hundred",
        "thousand",
        "uh",
        "'s",
        "8th",
        "ß",
        "٣",
        ",",
        ".",
        "?",
        "-",
    ],
]
ROSTER_RULES = Rules(Config(roster=("Engine 1", "1-Adam-2", "400", "Harbor Master")))


@pytest.mark.slow
@settings(derandomize=True, max_examples=150, deadline=None)
@given(st.lists(st.sampled_from(PIECES), max_size=9), st.sampled_from([" ", "", "-"]))
def test_any_jumble_of_radio_words_is_read_and_its_codewords_are_marked(pieces, gap):
    for finding in try_text(ROSTER_RULES, gap.join(pieces)).findings:
        assert finding.span is None or finding.utterance[slice(*finding.span)].strip()
        assert finding.reading.startswith("Caller: ")


@pytest.mark.parametrize(
    ("phrase", "warning"),
    [
        ("Q", "too short"),
        ("on scene", "everyday"),
        ("code glue", "too like the codeword"),
        ("Tender 9", "call sign"),
    ],
)
def test_a_poor_codeword_is_warned_of(phrase, warning):
    config = Config(roster=("Tender 9",), codewords={"own": {"phrases": [phrase]}})
    assert any(warning in each for each in codeword_warnings(Rules(config)))


def test_the_built_in_codewords_and_a_good_one_draw_no_warning():
    config = Config(roster=("Engine 1",), codewords={"own": {"phrases": ["red kite"]}})
    assert codeword_warnings(Rules(config)) == []


def test_an_exception_holds_back_that_use_and_no_other():
    own = {"utah": {"exceptions": ["Utah Medic Supply"]}}
    assert raised("Engine 4, Utah Medic Supply is here", codewords=own) == {"utah": "review"}
    assert raised("Utah Medic Supply is here. Utah Medic 4.", codewords=own) == {"utah": "alert"}
