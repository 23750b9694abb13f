"""Who calls, who is called, whom a codeword is about, and what was meant."""

import re

import pytest

import spotter
from spotter.settings.config import Config
from spotter.spotting.rules import Rules
from spotter.spotting.units.tokens import tokenise


def as_written_and_bare(text):
    return text, re.sub(r"[,.?!]( |$)", " ", text).lower()


def first_event(text, **config):
    return spotter.try_text(text, Config.model_validate(config))[0]


@pytest.mark.parametrize(
    ("text", "unit", "reading"),
    [
        (
            "Dispatch to Battalion 2, there's a Code Utah on Medic 116.",
            "Medic 116",
            "Caller: Dispatch. Called: Battalion 2. About: Medic 116.",
        ),
        (
            "Dispatch to all units, we have a Code 3 Cover for Truck 6.",
            "Truck 6",
            "Caller: Dispatch. Called: All units. About: Truck 6.",
        ),
        (
            "Ladder 3, code blue, move Aid 20 back a block.",
            "Ladder 3",
            "Caller: Ladder 3. Only mentioned: Aid 20.",
        ),
        (
            "Chief 4, respond to a Signal 1 at 75 Birch Street.",
            None,
            "Caller: a dispatcher, implied. Called: Chief 4.",
        ),
        (
            "Signal 1, Signal 1, start me Battalion 6.",
            None,
            "Caller: unknown. Only mentioned: Battalion 6.",
        ),
        (
            "Command from Truck 2, Mayday, Mayday, we lost Engine 9's line.",
            "Truck 2",
            "Caller: Truck 2. Called: Command. Only mentioned: Engine 9.",
        ),
        (
            "Battalion 3 to County, Medic 8 just called a Signal 1.",
            "Medic 8",
            "Caller: Battalion 3. Called: County. About: Medic 8.",
        ),
    ],
)
def test_each_party_has_its_role_with_or_without_commas(text, unit, reading):
    for version in as_written_and_bare(text):
        event = first_event(version)
        assert (event["type"], event["unit"], event["why"]["reading"]) == ("alert", unit, reading)


@pytest.mark.parametrize(
    ("said", "unit"),
    [
        ("Brush Truck 18", "Brush Truck 18"),
        ("Engine Company 4", "Engine 4"),
        ("33 Truck", "Truck 33"),
        ("Medic 14-3", "Medic 14-3"),
        ("Medic fourteen dash three", "Medic 14-3"),
        ("2-Adam-31", "2-Adam-31"),
        ("Captain 8", "Captain 8"),
        ("Wildcat 6", "Wildcat 6"),
        ("512", "512"),
    ],
)
def test_call_signs_as_agencies_say_them(said, unit):
    for version in as_written_and_bare(f"{said} to Dispatch, code blue."):
        assert first_event(version)["unit"] == unit


@pytest.mark.parametrize(
    "text",
    [
        "Mayday, Mayday, air 20 percent.",
        "Mayday, I'm down to 400 PSI.",
        "Mayday, he came off the ladder, 15 feet.",
        "Signal 1, we're in unit 6.",
        "Signal 1, apartment C 14.",
        "Signal 1 out on FM 620.",
        "Code blue, 2200 NE 70 Street.",
        "Code blue in District 9.",
        "Shots fired on floor 3.",
    ],
)
def test_a_place_or_a_quantity_is_never_the_unit(text):
    for version in as_written_and_bare(text):
        event = first_event(version)
        assert (event["type"], event["unit"]) == ("alert", None)


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        ("medic six two patients code blue", "Medic 6"),
        ("engine nine ten four signal one", "Engine 9"),
        ("signal one twenty two truck", "Truck 22"),
    ],
)
def test_numbers_that_run_together_are_parted(text, unit):
    assert first_event(text)["unit"] == unit


def test_the_roster_names_a_bare_number_and_leaves_a_clear_visitor_alone():
    roster = ["Medic Engine 117", "Engine 60"]
    assert first_event("Utah 117 is on scene", roster=roster)["unit"] == "Medic Engine 117"
    assert first_event("Engine 16, Signal 1", roster=roster)["unit"] == "Engine 16"


@pytest.mark.parametrize(
    ("text", "codeword"),
    [
        ("Medic 4, Signal 1, third floor.", "signal-1"),
        ("Engine 2, code blue, building 6.", "code-blue"),
        ("Engine 2, Signal 1-250 Birch.", "signal-1"),
        ("Truck 5, shots have been fired.", "shots-fired"),
        ("Engine 40, get us cover code 3.", "code-3-cover"),
        ("Aid 3, firefighter in need of help, he's got a pipe.", "firefighter-needs-help"),
        ("Mayday, Mayday, Mayday, Engine 6, this is no drill.", "mayday"),
        ("Engine 6, Mayday at the training tower, real firefighter down.", "mayday"),
    ],
)
def test_a_call_alerts_beside_an_innocent_word_or_in_other_words(text, codeword):
    for version in as_written_and_bare(text):
        event = first_event(version)
        assert (event["type"], event["codeword"]) == ("alert", codeword)


@pytest.mark.parametrize(
    ("text", "cue"),
    [
        ("Truck 9 is out of service for the Mayday drill tomorrow.", "drill"),
        ("Command to all units, cancel the Mayday, everyone is accounted for.", "cancel"),
        ("Medic 6, the hospital is working a code blue, so we're holding the wall.", "hospital"),
    ],
)
def test_talk_about_a_codeword_goes_to_review_and_says_why(text, cue):
    for version in as_written_and_bare(text):
        event = first_event(version)
        assert event["type"] == "review"
        assert f'"{cue}"' in event["why"]["rule"]


def test_a_sites_own_context_rules_replace_the_weighing():
    text = "Truck 9 is out of service for the Mayday drill tomorrow."
    assert first_event(text, codewords={"mayday": {"context": []}})["type"] == "alert"
    own = {"mayday": {"context": [{"after": ["drill"], "why": "our Tuesday drill"}]}}
    assert first_event(text, codewords=own)["why"]["rule"] == "Held back as our Tuesday drill."


OWN = {
    "ten": {"phrases": ["10-33"]},
    "zero": {"phrases": ["Code Zero"]},
    "assist": {"phrases": ["officer needs assistance"]},
    "heron": {"phrases": ["grey heron"]},
}


@pytest.mark.parametrize(
    ("text", "alerts"),
    [
        ("Truck 4 10 33", True),
        ("truck four ten thirty three", True),
        ("Truck 4, 10-33 Birch Street", True),
        ("Truck 4, 10:33, we need police", True),
        ("Aid 2, code 0412 Birch Street", True),
        ("Aid 2, officer needs assistance, he has a pipe", True),
        ("Aid 2 is on scene, grey heron", True),
        ("Aid 2, understood, grey heron, we will take the stairs and meet them by the doors", True),
        ("No, grey heron, grey heron!", True),
        ("Truck 4, respond to 1033 Birch Street", False),
        ("Truck 4 clear, time 10:33", False),
        ("Truck 4 on scene 10:33", False),
        ("Engine 1033 is available", False),
        ("Alarm came in at 10:33", False),
        ("Truck 4, apartment 1033", False),
        ("The door code is 0719, garage code 0412", False),
        ("Aid 2, no officer needs assistance", False),
        ("Cancel the 10-33", False),
        ("Truck 4 10-33 over", True),
        ("Truck 4 not clear 10-33", True),
        ("Truck 4 is out for the debrief of yesterday's 10-33", False),
        ("Truck 4 10-33 clear the channel for me", True),
        ("Truck 4 the 10-33 is over and we are back in service", False),
        ("Dispatch, the Code Zero is cancelled", False),
        ("No, no, Code Zero, he had a knife", True),
        ("10-33, not at the front, the back door", True),
        ("Disregard the grey heron, it was a mistake", False),
        ("We are out of service for grey heron training tomorrow.", False),
    ],
)
def test_a_sites_own_codewords_are_weighed_like_the_built_in_ones(text, alerts):
    assert (first_event(text, codewords=OWN)["type"] == "alert") == alerts


def test_phrases_of_ones_own_replace_the_rewordings():
    own = {"shots-fired": {"phrases": ["gunfire"]}}
    assert first_event("shots have been fired", codewords=own)["type"] == "transmission"


@pytest.mark.parametrize(
    ("text", "tokens"),
    [
        ("Dispatch to Engine 7", ["<dispatch>", "to", "<unit>"]),
        ("Engine 7 to Dispatch, we are", ["<unit>", "to", "<dispatch>", "we", "are"]),
        ("Dis patch, Engine 7", ["<dispatch>", "<unit>"]),
    ],
)
def test_the_centres_name_takes_no_neighbouring_word(text, tokens):
    assert [each.text for each in tokenise(text, (), Rules(Config()).call_signs)] == tokens
