"""The search through a clip's sounds, on made-up frames whose right answer is plain."""

import itertools
import random

import numpy as np
import pytest

from spotter.core.errors import UsageError
from spotter.recognition.spoken import can_be_sounded, wording_of
from spotter.settings.load import load_config
from spotter.speech.phones.alphabet import BLANK, SYMBOLS, VOWELS, from_arpabet, merged
from spotter.speech.phones.lexicon import is_listed, pronunciations
from spotter.speech.phones.paths import Paths
from tests.recognition.frames import heard, said, sounds_of


def best(sounds, phrase):
    return sounds.search([wording_of(phrase)]).best(0)


def test_a_phrase_is_found_where_it_was_said():
    place = best(sounds_of("_" * 50 + "yuta" + "_" * 50), "Utah")
    assert (place.start_s, place.end_s, place.cost) == pytest.approx((1.0, 1.08, 0), abs=0.01)


def test_each_wrong_sound_costs_more():
    costs = [best(heard(each), "Mayday").cost for each in ("may day", "payday", "pay pay")]
    assert costs[0] < 0.5 and costs[1] > costs[0] + 6 and costs[2] > costs[1] + 6


def test_each_middle_is_fitted_between_the_words_around_it():
    befores, afters = [wording_of("this is"), ()], [wording_of("on scene"), wording_of("scene")]
    middles = [wording_of(each) for each in ("Medic 11", "Medic 11-2", "Medic 7")]
    misfits = heard("this is medic eleven two on scene").misfits(befores, middles, afters)
    assert misfits[0, 1, 0] == pytest.approx(0, abs=0.1)
    assert np.sort(misfits, axis=None)[1] > 6
    assert np.isinf(heard("hi").misfits(befores, middles, afters)).all()


def test_a_transcript_gets_times_and_only_its_wrong_word_a_cost():
    places = heard("engine seven responding").align(wording_of("Engine 11 responding"))
    assert [place.cost > 1 for place in places] == [False, True, False]
    assert all(a.end_s <= b.start_s for a, b in itertools.pairwise(places))


def test_more_words_than_frames_fit_nowhere():
    assert sounds_of("___").align(wording_of("firefighter")) is None
    assert best(sounds_of("___"), "firefighter") is None


@pytest.mark.parametrize("seed", range(10))
def test_the_cheapest_path_is_that_of_trying_every_one(seed):
    rng, letters, count = random.Random(seed), BLANK + "ab", 7
    costs = np.random.default_rng(seed).uniform(0, 5, (count, len(SYMBOLS))).astype(np.float32)
    ways = tuple("".join(rng.choices("ab", k=rng.randint(1, 3))) for _ in range(2))
    least = min(
        sum(costs[at, SYMBOLS.index(each)] for at, each in enumerate(frames))
        for frames in itertools.product(letters, repeat=count)
        if "".join(each for each, _ in itertools.groupby(frames)).replace(BLANK, "") in ways
    )
    paths = Paths(costs, [(("b",),), (ways,)], np.cumsum(costs[:, 0]) - costs[:, 0])
    assert paths.costs()[1, -1] == pytest.approx(least, abs=0.01)


@pytest.mark.parametrize(
    ("written", "spoken"),
    [
        ("104", "one oh four"),
        ("104", "one hundred and four"),
        ("3071", "thirty seventy one"),
        ("two eight", "twenty eight"),
        ("5000", "five thousand"),
        ("9", "niner"),
        ("22nd", "twenty second"),
        ("40th", "fortieth"),
        ("IC", "eye see"),
        ("LF", "l f"),
    ],
)
def test_a_word_can_be_said_as_crews_say_it(written, spoken):
    (ways,) = wording_of(written)
    assert said(spoken) in ways


def test_an_unlisted_word_is_pronounced_from_its_spelling():
    assert not is_listed("flimbert")
    assert pronunciations("flimbert") == (from_arpabet("F L IH M B ER T"),)
    assert {*pronunciations("blorp")[0]} & {*VOWELS}


def test_a_word_in_another_alphabet_is_left_to_whisper():
    assert can_be_sounded(wording_of("código rojo"))
    assert not can_be_sounded(wording_of("code 火事"))


@pytest.mark.parametrize("way", ['"faw keer"', '["F AO1 K IH1 R"]'])
def test_the_config_can_give_a_pronunciation(tmp_path, way):
    (path := tmp_path / "site.toml").write_text(f"[pronunciations]\nFauquier = {way}\n")
    own = tuple(load_config(path).pronunciations.items())
    wanted = merged(from_arpabet("F AO K IH R"))
    assert wanted in wording_of("fauquier", own)[0]
    assert wanted not in wording_of("fauquier")[0]


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ('"red kite" = "red kyte"', "one word at a time"),
        ('kite = "K AI T"', "not made of these sounds"),
        ('kite = ""', "spell it as it sounds"),
    ],
)
def test_a_mistaken_pronunciation_is_refused(tmp_path, line, advice):
    (path := tmp_path / "site.toml").write_text(f"[pronunciations]\n{line}\n")
    with pytest.raises(UsageError, match=advice):
        load_config(path)
