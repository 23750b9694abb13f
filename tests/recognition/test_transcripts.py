import pytest

from spotter.recognition.transcripts import without_loops, without_spans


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


def test_words_that_are_taken_out_leave_one_gap():
    assert (
        without_spans("Medic 4, Signal 1, Utah, okay", [(9, 17), (19, 23)]) == "Medic 4, ... okay"
    )
    assert without_spans("Utah.", [(0, 4)]) == ""
