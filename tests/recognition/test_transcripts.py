from dataclasses import replace

import pytest

from spotter.recognition.score import Measures, one_ear_score
from spotter.recognition.transcripts import without_loops, without_phrases


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("Mayday, mayday, mayday, Engine 1.", "Mayday, mayday, mayday, Engine 1."),
        ("Mayday, " * 7 + "Engine 1.", "Mayday, Mayday, Mayday, Engine 1."),
        ("Signal 1, " * 9 + "Signal", "Signal 1, Signal 1, Signal 1."),
        ("We are on the way now. " * 3, "We are on the way now."),
        ("...", ""),
        ("Stop, stop, stop, stop, mayday!", "Stop, stop, stop, mayday!"),
        ("Code 4, " * 5 + "Code Blue", "Code 4, Code 4, Code 4, Code Blue"),
        (
            "Dispatch from Medic Engine 6, " * 2 + "Utah",
            "Dispatch from Medic Engine 6, " * 2 + "Utah",
        ),
        ("Dispatch from Medic Engine 6, " * 3 + "Utah", "Dispatch from Medic Engine 6, Utah"),
    ],
)
def test_loops_are_cut_and_real_repeats_kept(text, shown):
    assert without_loops(text) == shown


def test_words_from_the_prompt_are_replaced_by_a_gap():
    assert without_phrases("Medic 4, Signal 1, Utah, okay", ["Utah", "Signal 1"]) == (
        "Medic 4, ... okay"
    )
    assert without_phrases("Utah.", ["Utah"]) == ""


CLEAR = Measures(
    likeness=1,
    token_count=2,
    duration_s=4,
    primed=-0.1,
    log_probability=-2,
    first_token=-1,
    next_token=-0.3,
    on_noise=-16,
    other_words=-0.3,
    plain_reading=-0.3,
)


def test_a_rare_phrase_and_a_common_one_score_alike_for_the_same_support():
    rare = replace(CLEAR, log_probability=-10, on_noise=-30)
    common = replace(CLEAR, log_probability=-4, on_noise=-12)
    assert one_ear_score(rare) == one_ear_score(common) > 0.7


def test_a_phrase_that_only_the_suggestion_brought_out_scores_too_low_to_alert():
    invented = replace(CLEAR, likeness=0.4, log_probability=-15, first_token=-6)
    assert one_ear_score(invented) < 0.5 < one_ear_score(CLEAR)


def test_a_phrase_in_garble_scores_lower_than_among_clear_words():
    assert one_ear_score(replace(CLEAR, other_words=-2.5)) < one_ear_score(CLEAR)
