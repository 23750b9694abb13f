"""Digits match by the ways that they could have been spoken."""

import pytest

from spotter.text.matching import find_matches


def found(text, phrase):
    return [text[slice(*match.span)] for match in find_matches(text, [phrase], 1.0)]


@pytest.mark.parametrize(
    ("text", "phrase", "written"),
    [
        ("Signal 1, 600 Birch", "Signal 1", "Signal 1"),
        ("Signal 1-600 Birch", "Signal 1", "Signal 1"),
        ("Signal 1600 Birch", "Signal 1", "Signal 1"),
        ("Signal 1,600 Birch", "Signal 1", "Signal 1"),
        ("signal one six hundred birch", "Signal 1", "signal one"),
        ("signal one one forty two Birch Road", "Signal 1", "signal one"),
        ("Signal 1 6 Birch Lane", "Signal 1", "Signal 1"),
        ("Signal 16 Birch Lane", "Signal 1", "Signal 1"),
        ("signal one two gunmen inside", "Signal 1", "signal one"),
        ("signal, uh, one", "Signal 1", "signal, uh, one"),
        ("climbing to 7000 feet", "thousand feet", "7000 feet"),
        ("climbing to seven thousand feet", "thousand feet", "seven thousand feet"),
        ("level at 3500 feet", "five hundred feet", "3500 feet"),
        ("level at 3500 feet", "three thousand", "3500"),
        ("medic four ten thirty three", "10-33", "ten thirty three"),
        ("condition 9-250 Birch", "condition nine", "condition 9"),
    ],
)
def test_a_phrase_is_found_however_its_digits_are_grouped(text, phrase, written):
    assert found(text, phrase) == [written]


@pytest.mark.parametrize(
    ("text", "phrase"),
    [
        ("signal one hundred", "Signal 1"),
        ("signal one hundred and twenty people", "Signal 1"),
        ("Signal 100 Birch Lane", "Signal 1"),
        ("Signal 1000", "Signal 1"),
        ("signal one oh four", "Signal 1"),
        ("Signal 16", "Signal 1"),
        ("Signal 16 requested", "Signal 1"),
        ("Signal 1-6", "Signal 1"),
        ("signal one six is cleared", "Signal 1"),
        ("climbing to 700 feet", "thousand feet"),
        ("at 210-33", "10-33"),
    ],
)
def test_another_number_is_not_the_phrase(text, phrase):
    assert found(text, phrase) == []
