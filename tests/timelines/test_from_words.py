"""Whole incidents, from what was said to the console and the destinations."""

import random
import re

import pytest

from spotter.incidents import actions
from spotter.incidents.manager import IncidentManager
from spotter.settings.config import Config
from tests.support import FakeClock, FaultLog
from tests.timelines.site import Air, Site

# The call, the dispatcher's reply, the same crew again, and a second crew.
INCIDENTS = {
    "unified-fire": (
        "Utah Engine 71 is on scene.",
        "Dispatch to Battalion 12, we have a Code Utah on Engine 71.",
        "Utah Engine 71, we are in the basement.",
        "Dispatch, Utah Medic 9, still with the patient.",
    ),
    "fauquier": (
        "Engine 71 to Fauquier, Signal 1, send me Battalion 12.",
        "Fauquier copies Signal 1 from Engine 71.",
        "Engine 71, Signal 1, we are in the basement.",
        "Copy, Signal 1 from Medic 9, he's coming at us too.",
    ),
    "norcom": (
        "NORCOM from Engine 71, we're code blue, hold Aid 4 outside.",
        "Engine 71, NORCOM copies your code blue.",
        "Engine 71, code blue, we are in the basement.",
        "Medic 9 to NORCOM, code blue.",
    ),
    "solano": (
        "Solano, Engine 71, Code 3 Cover.",
        "Solano copies Code 3 Cover for Engine 71.",
        "Engine 71 captain, we need cover code 3, we are in the basement.",
        "Solano, Medic 9, Code 3 Cover, 300 Birch Street.",
    ),
    "halifax": (
        "Engine 71 to Halifax, shots have been fired, keep Ambulance 2 back.",
        "Halifax copies shots fired from Engine 71.",
        "Engine 71, more shots fired, we are in the basement.",
        "Halifax from Medic 9, shots fired out front.",
    ),
}


def unpunctuated(text):
    return re.sub(r"[,.?!]", "", text).lower()


@pytest.fixture
def site(tmp_path):
    with Site(tmp_path, 'profiles = ["norcom", "solano", "fauquier"]\n') as site:
        yield site


@pytest.mark.parametrize("written", [str, unpunctuated])
@pytest.mark.parametrize("profile", INCIDENTS)
def test_a_whole_incident(tmp_path, profile, written):
    call, reply, second_call, second_crew = map(written, INCIDENTS[profile])
    with Site(tmp_path, f'profiles = ["{profile}"]\n') as site:
        site.say(call)
        assert site.shown == [("Engine 71", "open")]
        assert "Caller: Engine 71." in site.cards[0]["why"]["reading"]
        site.acknowledge(site.cards[0])

        site.say(reply)
        site.say(written("Engine 71, are you code 4?"))
        site.say(written("Dispatch, Ladder 3 is back in quarters."))
        assert site.shown == [("Engine 71", "acknowledged")]
        assert site.cards[0]["unit_spoke"] is None
        assert len(site.messages) == 1

        site.say(second_call)
        (card,) = site.cards
        assert (card["state"], card["alarms"]) == ("open", 2)
        assert (card["first_utterance"], card["utterance"]) == (call, second_call)
        assert "in the basement" in site.messages[-1]
        assert site.webhooks[-1]["utterance"] == second_call

        site.say(second_crew)
        assert site.shown == [("Engine 71", "open"), ("Medic 9", "open")]
        assert "Medic 9" in site.messages[-1].splitlines()[0]


def test_news_reaches_everyone_while_the_alert_still_sounds_but_the_same_words_do_not(site):
    site.say("Engine 7, Signal 1.")
    site.say("Engine seven, signal one!")
    assert len(site.messages) == 1
    site.say("Engine 7, Signal 1, he has a rifle.")
    assert "has called again" in site.messages[1] and "rifle" in site.messages[1]
    assert [each.get("change") for each in site.webhooks] == [None, "repeat"]
    assert len(site.cards[0]["later_calls"]) == 2


def test_a_second_radio_of_the_same_crew_is_a_second_person(site):
    site.say("Mayday, Mayday, Mayday, Command from Ladder 5.", radio="501")
    site.acknowledge(site.cards[0])
    site.say("Mayday, Mayday, Mayday, Command from Ladder 5.", radio="502")
    assert site.shown == [("Ladder 5", "acknowledged"), ("Ladder 5", "open")]
    assert len(site.messages) == 2


def test_a_second_button_of_the_same_crew_alarms_and_the_same_one_repeating_does_not(tmp_path):
    (tmp_path / "radios.csv").write_text("id,unit\n501,Ladder 5\n502,Ladder 5\n")
    with Site(tmp_path, 'roster_file = "radios.csv"\n') as site:
        site.air.press_button("501")
        site.acknowledge(site.cards[0])
        for radio in ("501", "502"):
            site.clock.advance(10)
            site.air.press_button(radio)
        assert site.shown == [("Ladder 5", "acknowledged"), ("Ladder 5", "open")]


@pytest.mark.parametrize(
    ("words", "has_answered"),
    [
        ("Engine 71, are you code 4?", False),
        ("engine 71 status check", False),
        ("Engine 71, Solano, do you copy?", False),
        ("Engine 71.", False),
        ("engine 71 code 4", False),
        ("Engine 71, police are two minutes out.", False),
        ("Medic 3, stage behind Engine 71.", False),
        ("Solano, Engine 71, we're code 4.", True),
        ("engine 71 is code 4 that was a mistake", True),
    ],
)
def test_only_the_crew_itself_counts_as_having_answered(site, words, has_answered):
    site.say("Solano, Engine 71, Code 3 Cover.")
    site.say(words)
    assert bool(site.cards[0]["unit_spoke"]) == has_answered


def test_a_consoles_radio_id_settles_who_is_speaking(tmp_path):
    with Site(tmp_path, 'dispatch_radios = ["900"]\n') as site:
        site.say("Engine 71, Code 3 Cover.", radio="71")
        site.acknowledge(site.cards[0])
        site.say("Engine 71, Code 3 Cover.", radio="900")
        site.say("Engine 71 is code 4.", radio="900")
        assert (site.shown, site.cards[0]["unit_spoke"]) == ([("Engine 71", "acknowledged")], None)
        site.say("Solano copies Code 3 Cover, Engine 71.", radio="71")
        assert site.shown == [("Engine 71", "open")]


def test_a_relay_names_an_unknown_caller_only_if_it_says_whose_call_it_was(site):
    site.say("Signal 1, Signal 1.")
    site.say("Battalion 1, respond to a Signal 1 at 12 Birch Street.")
    assert site.shown == [(None, "open")]
    site.say("Fauquier copies Signal 1 from Medic 4.")
    assert site.shown == [("Medic 4", "open")]


@pytest.mark.parametrize("outcome", [None, "false"])
def test_a_codeword_said_again_on_the_same_open_microphone_sounds(site, outcome):
    def window(text):
        site.say(text, after_s=0, keying="stuck", stage="cut", length_s=7)

    window("Medic 11, we are code blue in the back room")
    site.acknowledge(site.cards[0])
    if outcome:
        site.manager.act(actions.close, site.cards[0]["id"], "Desk 1", outcome)
    window("sir please, I said code blue, we can't leave")
    assert site.shown == [("Medic 11", "open")]


def test_one_order_to_abandon_is_one_event_with_the_gravest_on_top(site):
    order = "Emergency traffic, all units from Command, abandon the building."
    site.say(order)
    site.say(order, after_s=8)
    site.say("All units from NORCOM, emergency traffic, abandon the building.", after_s=8)
    leader, part = (event for event in site.published if event["type"] == "alert")
    assert (leader["codeword"], leader["part_of"]) == ("abandon", None)
    assert (part["codeword"], part["part_of"]) == ("emergency-traffic", leader["id"])
    assert site.manager.active()[0]["also"][0]["id"] == part["id"]
    assert sum(message.startswith(("EMERGENCY", "URGENT")) for message in site.messages) == 1
    assert {each["codeword"] for each in site.webhooks} == {"abandon", "emergency-traffic"}

    site.acknowledge(leader)
    assert site.shown == [(None, "acknowledged")] * 2
    site.say("Command from Ladder 5, emergency traffic, we can't find the stairs.")
    assert (site.shown[-1], site.cards[-1]["part_of"]) == (("Ladder 5", "open"), None)


def test_a_graver_codeword_later_in_the_transmission_takes_the_lead(site):
    site.say("Command from Engine 4, emergency traffic, we have", keying="one", stage="cut")
    site.say("shots fired on the Bravo side", after_s=0, keying="one")
    leader, part = site.manager.active()
    assert (leader["codeword"], part["part_of"]) == ("shots-fired", leader["id"])


@pytest.mark.slow
def test_a_part_that_sounds_again_is_not_hidden_in_an_acknowledged_card(site):
    site.say("Command from Engine 4, emergency traffic, shots fired.")
    site.acknowledge(site.manager.active()[0])
    site.say("Command from Engine 4, emergency traffic, the porch has come down.")
    first = site.manager.active()[0]
    assert (first["codeword"], first["state"], first["part_of"]) == (
        "emergency-traffic",
        "open",
        None,
    )


CALLS = [
    "{unit}, {codeword}.",
    "Dispatch from {unit}, {codeword}, second floor.",
    "Copy, {codeword} from {unit}, hurry.",
    "{codeword}, send {other}.",
    "{unit} to Command, emergency traffic, {codeword}.",
    "{codeword}!",
]
OTHER_TALK = [
    "Dispatch copies {codeword} from {unit}.",
    "{unit}, respond to a {codeword} on Birch Street.",
    "{unit}, are you code 4?",
    "Dispatch, {unit}, all clear, it was a drill.",
    "Emergency traffic, all units from Command, abandon the building.",
]


@pytest.mark.parametrize("seed", range(25))
def test_whatever_came_before_a_fresh_call_sounds_where_it_can_be_seen(seed):
    chance, clock, events = random.Random(seed), FakeClock(), []
    manager = IncidentManager(Config(), clock, events.append, FaultLog(), None)
    air = Air(Config(), clock, manager.take)
    for step in range(16):
        clock.advance(chance.choice([2, 6, 30, 200]))
        unit, other = chance.sample(["Engine 7", "Medic 2", "Ladder 14"], 2)
        codeword = chance.choice(["Signal 1", "Mayday", "Code Blue"])
        text = chance.choice(CALLS if (is_call := chance.random() < 0.6) else OTHER_TALK)
        text = chance.choice([str, unpunctuated])(
            text.format(unit=unit, other=other, codeword=codeword)
        )
        events.clear()
        keying = chance.choice([None, f"open-{step // 4}"]) if is_call else None
        radio = chance.choice([None, None, "1", "2"]) if is_call else None
        air.say(text, radio, keying, "cut" if keying else "final")
        if is_call:
            cards = {card["id"]: card for card in manager.active()}
            told = [e for e in events if e["type"] == "alert" or e.get("change") == "repeat"]
            (card,) = [cards[e["id"]] for e in told if e["label"] == codeword]
            assert card["state"] == cards[card["part_of"] or card["id"]]["state"] == "open", text
            assert card["utterance"].endswith(text)
        for card in manager.active():
            if (luck := chance.random()) < 0.5:
                manager.act(actions.acknowledge, card["id"], "Desk 1")
            elif luck < 0.65:
                manager.act(actions.close, card["id"], "Desk 1", "real")
