"""Where each ear puts a phrase in a transcript, and what the transcript is cleared of."""

import pytest

from spotter.core.hearing import Vocabulary
from spotter.recognition.drafting import Drafting
from spotter.recognition.leads import Lead, leads_in
from spotter.recognition.rivals import Rivals
from spotter.recognition.search import Search
from spotter.recognition.timed import timed_words
from spotter.settings.config import Config
from spotter.spotting.rules import Rules
from tests.recognition.frames import heard

PHRASES = ("Utah", "Signal 1", "Code Blue")
VOCABULARY = Vocabulary(PHRASES, PHRASES, ("Engine", "Medic"))


def readings(text, spoken=None, primed=""):
    sounds = spoken and heard(spoken)
    words, search = (
        (timed_words(text, sounds, ()), Search(sounds, VOCABULARY)) if spoken else ([], None)
    )
    leads = leads_in(text, words, search, primed, VOCABULARY)
    return [lead.before + lead.written + lead.after for lead in leads]


def test_routine_talk_has_no_leads_but_every_phrase_has_a_score():
    spoken = "engine seven is back in quarters"
    assert readings("Engine 7 is back in quarters.", spoken) == []
    scores = Search(heard(spoken), VOCABULARY).scores
    assert scores.keys() == {*PHRASES} and all(0 < each < 0.01 for each in scores.values())


def test_the_second_ear_alone_gives_a_lead():
    found = readings(
        "Engine 7, we are cold, you know, thanks.", "engine seven we are code blue thanks"
    )
    assert found[0].startswith("Engine 7, we are Code Blue") and found[0].endswith("thanks.")


def test_the_transcript_alone_gives_a_lead():
    assert readings("Engine 7, single one, thanks.") == ["Engine 7, Signal 1, thanks."]
    assert "Engine 7, Utah." in readings("Engine 7, Utah.", "engine seven please")


def test_a_primed_transcript_lends_its_place_and_none_of_its_other_words():
    primed = "Mayday, Engine 9, we are Code Blue."
    assert readings("Engine 7, we are going through.", primed=primed) == [
        "Engine 7, we are Code Blue."
    ]


@pytest.mark.parametrize(
    ("phrase", "rival"),
    [
        ("abandon", "abandoned"),
        ("Utah", "utility"),
        ("Signal 13", "Signal 30"),
        ("Cooper", "copper"),
    ],
)
def test_rivals_are_found_by_sound(phrase, rival):
    words = ["water", "utility", "abandoned", "abandon", "thirty", "copper", "hydrant"]
    assert Rivals(words).of(phrase) == (rival,)


def test_a_longer_word_that_was_said_fits_better_than_the_phrase_inside_it():
    def lead_over_rival(spoken):
        search = Search(heard(spoken), Vocabulary(("abandon",)))
        return search.lead_over(search.places["abandon"], ["abandoned"])

    assert lead_over_rival("an abandoned property") < -2
    assert lead_over_rival("all crews abandon now") > 2


@pytest.mark.parametrize(
    ("form", "written", "changes"),
    [
        ("Signal 13", "signal thirty", True),
        ("Signal 1", "Signal 100", True),
        ("abandon", "abandoned", True),
        ("Gate 14", "Gait 1, 4", False),
        ("Code 3 Cover", "0-3 cover", False),
        ("Code 3 Cover", "3rd 3 cover", False),
        ("Utah", "Utah's", False),
        ("Mayday", "maybe", False),
    ],
)
def test_another_number_or_a_longer_word_is_told_from_a_mishearing(form, written, changes):
    lead = Lead(form, written, (0, len(written)))
    assert (lead.changes_a_number or lead.cuts_a_word_short) == changes


def drafting(spoken, part=""):
    suggested = {"dispatch", "from", "engine", "medic", "to"}
    return Drafting(heard(spoken), None, lambda start_s, end_s: part, suggested, VOCABULARY)


def test_only_a_prompts_words_that_were_not_said_are_leaks():
    text = "Dispatch from Engine 7, cleared to land"
    cleared = drafting("oscar papa engine seven clear the sand").without_leaks(text)
    assert cleared == "... Engine 7, cleared to land"


def test_half_of_a_call_sign_is_not_taken_for_a_leak():
    assert drafting("oscar papa engine seven").without_leaks("Medic Engine 7") == "Medic Engine 7"


@pytest.mark.parametrize(
    ("draft", "part", "whole"),
    [
        ("Engine 7 on scene.", "Second floor kitchen.", "Engine 7 on scene. Second floor kitchen."),
        ("Engine 7 on scene.", "Thanks for watching, everybody.", "Engine 7 on scene. ..."),
        ("Second floor kitchen.", "Engine 7 on scene.", "Engine 7 on scene. Second floor kitchen."),
        (
            "Engine 7 on scene, second floor kitchen.",
            "No.",
            "Engine 7 on scene, second floor kitchen.",
        ),
    ],
)
def test_speech_that_a_transcript_lacks_is_written_or_marked(draft, part, whole):
    assert drafting("engine seven on scene second floor kitchen", part).completed(draft) == whole


def test_one_short_word_is_also_searched_for_as_crews_are_taught_to_say_it():
    forms = Rules(Config()).vocabulary.forms
    assert forms["Utah Engine"] == forms["code 4, Utah"] == "Utah"
    assert forms["Mayday Mayday"] == "Mayday" and "Mayday Engine" not in forms
