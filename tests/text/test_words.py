import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spotter.text.words import plain, split_words


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Signal One", "signal 1"),
        ("signal one hundred", "signal 100"),
        ("signal 1 hundred", "signal 100"),
        ("Medic one oh four", "medic 104"),
        ("one hundred and four", "104"),
        ("one twenty-seven", "127"),
        ("thirty oh one", "3001"),
        ("two thousand five hundred", "2500"),
        ("Engine 10-01", "engine 1001"),
        ("Engine 1 0 4", "engine 104"),
        ("Engine 7 123 Main", "engine 7 123 main"),
        ("Engine seven, one patient", "engine 7 1 patient"),
        ("Engine seven oh no", "engine 7 oh no"),
        ("E66", "e 66"),
        ("I\u2019m at the CAF\u00c9", "im at the cafe"),
    ],
)
def test_numbers_and_spelling_are_normalised(text, words):
    assert [word.text for word in split_words(text)] == words.split()


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.text())
def test_any_text_splits_into_ordered_words(text):
    words = split_words(text)
    edges = [edge for word in words for edge in (word.start, word.end)]
    assert edges == sorted(edges)
    assert all(word.text for word in words)
    assert plain(f" {text}!") == plain(text)
