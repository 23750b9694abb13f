"""Each case is some keyings, parted by "|", and where each unit is after them."""

import random
from dataclasses import replace
from pathlib import Path

import pytest

from spotter.core.errors import UsageError
from spotter.core.messages import Movement
from spotter.incidents.whereabouts import follow, is_current
from spotter.settings.config import Config
from spotter.spotting.channel import try_text
from spotter.spotting.places.follower import Follower
from spotter.spotting.rules import Rules
from spotter.text.units import crew_key
from tests.places.shifts import outcome, read_shifts, typed

SENT = "Engine 7, respond to 12 Harbor Road for a fall. | "
HARBOR = "12 Harbor Road"


def after(keyings, **keys):
    """A keying of "+N" is a silence of N seconds."""
    config = Config(**keys)
    rules, follower, known, at_s = Rules(config), Follower(config), {}, 0.0
    for text in map(str.strip, keyings.split("|")):
        at_s += int(text) if text[0] == "+" else 5
        if text[0] != "+":
            heard = try_text(rules, text)
            said = heard.transmission and replace(heard.transmission, started_at_s=at_s)
            for each in follower.movements(replace(heard, transmission=said), rules):
                known[crew_key(each.unit)] = follow(known.get(crew_key(each.unit)), each)
    return {each.unit: each.location for each in known.values() if each and each.location}


@pytest.mark.parametrize(
    ("said", "place"),
    [
        ("respond to 12 Harbor Road for a fall", HARBOR),
        ("chest pain, 12 Harbor Road, cross of Main and 5th, time out 14:02", HARBOR),
        ("respond code 3 to twelve forty Maple Street", "1240 Maple Street"),
        ("respond to 12-40 Maple St. for a fall", "1240 Maple St"),
        ("respond to 1,240, Maple Street", "1240 Maple Street"),
        ("respond to 412 oak street for a 60 year old male", "412 oak street"),
        ("sick person, 88 Juniper, apartment 4B", "88 Juniper, apartment 4B"),
        ("respond 31-17, Copper, Court, fire alarm", "3117 Copper Court"),
        ("fall, 48, Fox, Craft Circle", "48 Fox Craft Circle"),
        ("fall, 731 with Lock Avenue", "731 with Lock Avenue"),
        ("respond to 640 Depot Drive Unit 21", "640 Depot Drive Unit 21"),
        ("respond to 75 Birch Avenue, Cross Street of Pine Street", "75 Birch Avenue"),
        ("respond to 77 Utah Street", "77 Utah Street"),
        ("respond to 12 Division Street", "12 Division Street"),
        ("respond to University of Utah Hospital", "University of Utah Hospital"),
        ("respond to 1200 Lincoln for a fall", "1200 Lincoln"),
        ("arriving St. Luke's Hospital", "St. Luke's Hospital"),
        ("respond to 12 Avenue B", "12 Avenue B"),
        ("respond to 4500 Via Del Mar for a fall", "4500 Via Del Mar"),
        ("alarm at 15220 NE 8th Street", "15220 NE 8th Street"),
        ("respond to 3300 South 700 East on a fall", "3300 South 700 East"),
        ("smoke in the 400 block of Fall Creek Drive", "400 block of Fall Creek Drive"),
        ("injury accident, Main and Fifth", "Main and Fifth"),
        ("crash at Route 9 and Old Mill Road", "Route 9 and Old Mill Road"),
        ("car fire, I-80 westbound at mile marker 12", "I-80 westbound at mile marker 12"),
        ("respond to Lincoln High School for a seizure", "Lincoln High School"),
        ("respond to the Walmart, 900 Commerce Way", "900 Commerce Way"),
        ("take a lift assist at 7 St. Mary's Court", "7 St. Mary's Court"),
        ("respond to 12 Harbor Road, correction, 21 Harbor Road", "21 Harbor Road"),
        ("we're flagged down at 5th and Pine", "5th and Pine"),
        ("Mayday, Mayday, we're trapped in the basement at 12 Harbor Road", HARBOR),
        ("code blue, 12 Harbor Road", HARBOR),
        ("signal 1, send police to 12 Harbor Road", HARBOR),
    ],
)
def test_forms_of_place(said, place):
    assert after(f"Engine 7, {said}.") == {"Engine 7": place}


@pytest.mark.parametrize(
    "then",
    [
        "Engine 7 responding.",
        "Engine 7 en route to Harbor.",
        "Engine 7 responding, Marble Road.",
        "Engine 7 on scene.",
        "Engine 7 on scene at 12 Harbour, nothing showing.",
        "Engine 7, be advised Main Street is closed at 5th.",
        "Engine 7, your hydrant is at Elm and 2nd.",
        "Engine 7, the daughter is coming from 9 Elm Street.",
        "Engine 7 on scene at the Walmart.",
        "Engine 7 on scene. | Engine 7, take the second floor. | Engine 7, move to Tac 2.",
        "Engine 7 on scene. | Engine 7, go to the warehouse. | Engine 7, we're in the warehouse.",
        "Mayday, Mayday, Engine 7, Smith and Jones are missing.",
        "Mayday, Engine 7, we're in the north building on the second floor, 2 members down.",
        "Engine 7, Signal 1, the man with the gun is running toward Main and 5th.",
        "Engine 7 en route to Walmart.",
        "+900 | Engine 7 still en route.",
        "Engine 7 on scene. | Engine 7, no response at the door, have police respond.",
        "Engine 7, go to Division 2. | Interior, we're at Main and 5th.",
        "Engine 7, are you clear?",
        "Engine 7, advise when available.",
        "Engine 7, we're not available.",
        "Engine 7 will be clear in 10 minutes.",
        "Engine 7, the scene is clear.",
        "Engine 7, you're clear to enter.",
        "Engine 7, primary search all clear.",
        "Engine 7, cancel the ambulance.",
        "Engine 7, disregard my last.",
        "Engine 7, Utah, we're clear and available.",
        "Engine 7 on scene. | respond to 9 Elm Street for a fall.",
        "Engine 7, can you take a call at 9 Elm Street? | Engine 7, negative.",
        "Engine 7, police are en route from Main and 5th.",
    ],
)
def test_talk_that_moves_nobody(then):
    assert after(SENT + then) == {"Engine 7": HARBOR}


@pytest.mark.parametrize(
    "then",
    [
        "Engine 7 is clear.",
        "Dispatch, Engine 7, show us back in service.",
        "Engine 7, you can cancel.",
        "Battalion 1 to Dispatch, cancel Engine 7.",
        "Engine 7, 10-8.",
        "7's clear.",
        "Engine 7, we are out of service.",
        "Engine 7 Captain, we're in service.",
        "Engine 7 returning to quarters.",
        "Engine 7 transporting one.",
        "+1800 | Engine 7 responding.",
        "Engine 7 on scene. | Engine 7, respond to mumble for a fall.",
    ],
)
def test_the_old_place_is_dropped(then):
    assert after(SENT + then) == {}


ELM = "9 Elm Street"


@pytest.mark.parametrize(
    ("keyings", "engine", "medic"),
    [
        ("Engine 7 and Medic 4, fall, 12 Harbor Road. Engine 7, Medic 4.", HARBOR, HARBOR),
        ("Structure fire, 12 Harbor Road, Engine 7, Medic 4 respond.", HARBOR, HARBOR),
        ("Engine 7, fall, 12 Harbor Road. Medic 4, sick person, 9 Elm Street.", HARBOR, ELM),
        ("Fall at 12 Harbor Road, Engine 7. Sick person at 9 Elm Street, Medic 4.", HARBOR, ELM),
        ("Engine 7, stand by. Medic 4, respond to 9 Elm Street.", None, ELM),
        ("Engine 7, respond with Medic 4 to 12 Harbor Road.", HARBOR, HARBOR),
        ("Engine 7, Medic 4, respond for a fall. | 12 Harbor Road.", HARBOR, HARBOR),
        ("Engine 7, respond for a fall. | Harbor Road.", "Harbor Road", None),
        ("40, 12, Harbor Road, house fire. Engine 7, Medic 4.", HARBOR, HARBOR),
        ("Engine 7. | Engine 7, go ahead. | Respond to 12 Harbor Road.", HARBOR, None),
        ("Engine 7, respond for a fall. | +60 | 12 Harbor Road.", None, None),
        ("Structure fire at 12 Harbor Road. | Engine 7 and Medic 4.", HARBOR, HARBOR),
        ("Any unit for a fall at 9 Elm Street? | Medic 4 responding.", None, ELM),
        ("Dispatch, Medic 4. | Go ahead. | We're out at 9 Elm Street.", None, ELM),
        ("Medic 4, her husband is acting oddly, 9 Elm Street.", None, ELM),
        ("Engine 7, Bayfield Medic 4, respond to 12 Harbor Road.", HARBOR, HARBOR),
        (SENT + "Engine 7 clear. | 7, respond to 9 Elm Street.", ELM, None),
        ("Engines 3 and 7, house fire at 12 Harbor Road.", HARBOR, None),
        (SENT + "Engine 7, stage at 9 Elm Street. | Engine 7 staged.", ELM, None),
        (SENT + "Engine 7 staging at 9 Elm Street. | Engine 7 on scene.", HARBOR, None),
        (SENT + "Engine 7, that's Harbor Court, not Harbor Road.", "Harbor Court", None),
        (SENT + "Engine 7, cancel that, I've got a crash at 9 Elm Street.", ELM, None),
        (SENT + "Medic 4, you're added to Engine 7's call.", HARBOR, HARBOR),
        (SENT + "Medic 4, same address. | Engine 7, Medic 4, both clear.", None, None),
        ("Medic 4, one to Bay General. | Medic 4 at the hospital.", None, "Bay General"),
        (SENT + "Medic 4 responding.", HARBOR, None),
        (SENT + "Medic 4, same address. | Engine 7, Medic 4, you can cancel.", None, None),
        (SENT + "Engine 7, Medic 4, Mayday, Mayday, we're trapped at 9 Elm Street.", HARBOR, ELM),
        (SENT + "Medic 4, same address.", HARBOR, HARBOR),
        (SENT + "+900 | Medic 4, respond to assist Engine 7.", HARBOR, HARBOR),
        (SENT + "Medic 4, take 12 Harbor Road instead of Engine 7.", None, HARBOR),
        (SENT + "Engine 7 responding to 9 Elm Street.", ELM, None),
        (SENT + "Engine 7 responding, Quincy Road.", "Quincy Road", None),
        (SENT + "+1800 | Engine 7 responding, Marble Road.", "Marble Road", None),
        (SENT + "Engine 7, divert to 9 Elm Street.", ELM, None),
        (SENT + "Engine 7, the patient is actually at 9 Elm Street.", ELM, None),
        (SENT + "Correction on the fall, it's 21 Harbor Road.", "21 Harbor Road", None),
        (SENT + "Engine 7 clear. Medic 4, respond to 9 Elm Street.", None, ELM),
        (SENT + "Engine 7 from Medic 4, we're at 9 Elm Street.", HARBOR, ELM),
        (SENT + "Medic 4 to Engine 7, we're clear.", HARBOR, None),
        ("Medic 4 transporting 1-2 Mercy Hospital.", None, "On the way to Mercy Hospital"),
        ("Medic 4 transporting to Mercy Hospital. | Medic 4 at Mercy.", None, "Mercy Hospital"),
    ],
)
def test_each_crew_keeps_its_own_place(keyings, engine, medic):
    known = after(keyings)
    assert (known.get("Engine 7"), known.get("Medic 4")) == (engine, medic)


@pytest.mark.parametrize(
    ("heard", "mended"),
    [
        ("12 Harber Road", HARBOR),
        ("Kwincy Avenue and Harbour", "Quincy Avenue and Harbor"),
        ("67, kwin see avenue", "67 Quincy avenue"),
        ("9 North Harber Road", "9 North Harbor Road"),
        ("5 Tamarack Lane", "5 Tamarack Lane"),
        ("40 Stewarb Street", "40 Stewarb Street"),
    ],
)
def test_the_sites_streets_mend_a_spelling(tmp_path, heard, mended):
    (tmp_path / "s.csv").write_text("ID;Street Name\n1;N QUINCY AVE\n2;Steward Dr\n3;Stewart Ct\n")
    keys = {"streets": ["Harbor Rd"], "streets_file": tmp_path / "s.csv"}
    assert after(f"Engine 7, respond to {heard}.", **keys) == {"Engine 7": mended}


@pytest.mark.parametrize(
    ("text", "fix"), [("Bay,Harbor Road", "Head the"), ("Street", "Write one")]
)
def test_a_list_of_streets_is_not_guessed_at(tmp_path, text, fix):
    (tmp_path / "s.csv").write_text(text)
    with pytest.raises(UsageError, match=fix):
        Follower(Config(streets_file=tmp_path / "s.csv"))


def test_a_crews_answer_mends_a_dispatch_that_lost_its_first_word():
    assert after(SENT + "Medic Engine 7 responding.")["Medic Engine 7"] == HARBOR


def test_a_movement_says_who_gave_the_place_and_in_which_transmission():
    rules, follower = Rules(Config()), Follower(Config())
    texts = (
        "Any unit for a fall at 9 Elm Street?",
        "Medic 4 en route.",
        "Medic 4 is at 5 Oak Road.",
    )
    offer, answer, move = (try_text(rules, text) for text in texts)
    found = [each for heard in (offer, answer, move) for each in follower.movements(heard, rules)]
    assert [(each.origin, each.transmission_id) for each in found] == [
        ("dispatched", offer.transmission.id),
        ("spoken", move.transmission.id),
    ]


def test_cad_outranks_the_radio_until_it_clears_or_goes_stale():
    cad = follow(None, Movement("E7", "sent", HARBOR, "cad", 0))
    radio = Movement("E7", "sent", ELM, "dispatched", 60)
    assert follow(cad, radio) is follow(cad, replace(radio, kind="cleared")) is cad
    assert follow(cad, Movement("E7", "cleared", None, "cad", 60)) is None
    assert follow(cad, replace(radio, at_s=86400)).location == ELM


def test_a_place_goes_stale_and_a_late_recording_changes_nothing():
    sent = follow(None, Movement("E7", "sent", HARBOR, "dispatched", 1000, transmission_id="t"))
    assert is_current(sent, 8000) and not is_current(sent, 8300)
    arrived = follow(sent, Movement("E7", "arrived", None, "spoken", 1600))
    assert is_current(arrived, 8300) and (arrived.at_s, arrived.transmission_id) == (1000, "t")
    assert follow(sent, Movement("E7", "cleared", None, "spoken", 900)) is sent


def test_any_jumble_gives_only_words_that_were_said():
    words = str.split(
        "Engine 7, Medic 4 12 Harbor Road and at to the St. I-80 B 5th North cancel clear? with "
        "correction apartment mile Hospital of respond \u00b2 from Utah"
    )
    draw = random.Random(1)
    for _ in range(150):
        text = " ".join(draw.choices(words, k=draw.randint(1, 14)))
        for place in after(text).values():
            assert place.split()[-1] in text


def test_each_alert_of_the_tuning_shifts_has_its_own_crews_street():
    shifts = read_shifts(Path(__file__).with_name("shifts-tune.tsv"))
    outcomes = {outcome(shift, typed(shift, Config()))[0] for shift in shifts}
    assert outcomes == {"right", "rightly none"}
