import pytest

from spotter.spotting.acoustic import Measures
from spotter.spotting.transcripts import without_loops, without_phrases


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("Mayday, mayday, mayday, Engine 1.", "Mayday, mayday, mayday, Engine 1."),
        ("Mayday, " * 7 + "Engine 1.", "Mayday, Mayday, Mayday, Engine 1."),
        ("Signal 1, " * 9 + "Signal", "Signal 1, Signal 1, Signal 1."),
        ("We are on the way now. " * 3, "We are on the way now."),
        ("...", ""),
    ],
)
def test_loops_are_cut_and_real_repeats_kept(text, shown):
    assert without_loops(text) == shown


def test_words_from_the_prompt_are_replaced_by_a_gap():
    assert without_phrases("Medic 4, Signal 1, Utah, okay", ["Utah", "Signal 1"]) == (
        "Medic 4, ... okay"
    )
    assert without_phrases("Utah.", ["Utah"]) == ""


def test_a_rare_phrase_and_a_common_one_score_alike_for_the_same_support():
    rare, common = Measures(1, -10, -30, 0, 4), Measures(1, -4, -12, 0, 4)
    assert rare.score == common.score > 0.5


def test_a_transcript_that_the_audio_does_not_support_scores_too_low_to_alert():
    assert Measures(1, -14, -15, 0, 4).score < 0.5
