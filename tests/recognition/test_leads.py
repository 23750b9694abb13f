from spotter.core.hearing import Vocabulary
from spotter.recognition.leads import Draft, find_leads

PHRASES = ("Utah", "Signal 1", "Code Blue")
VOCABULARY = Vocabulary(PHRASES, primed=PHRASES)


def readings(*drafts):
    return [lead.reading for lead in find_leads(drafts, VOCABULARY)]


def test_routine_talk_has_no_leads():
    assert readings(Draft("Engine 7 is back in quarters.", 0)) == []


def test_a_near_match_is_read_as_the_phrase_in_its_place():
    assert readings(Draft("Engine 7, single one, thanks.", 0)) == ["Engine 7, Signal 1"]


def test_a_phrase_that_the_model_nearly_began_is_a_lead():
    draft = Draft("Engine 7, we are going through.", 0, (("Code Blue", "Engine 7, we are"),))
    assert "Engine 7, we are Code Blue" in readings(draft)


def test_a_phrase_that_either_draft_holds_has_no_other_lead():
    drafts = Draft("Engine 7, single one.", 0), Draft("Engine 7, signal one.", 0)
    assert readings(*drafts) == ["Engine 7, signal one."]
