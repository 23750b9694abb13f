"""The instrument behind docs/accuracy.md: what it holds out, and what it fits."""

import math
import random
from pathlib import Path

from models.recipe import fitting, stand_ins

WORDS = ["yellow", "harbour", "window", "garden", "silver", "morning", "engine", "ladder", "river"]
WORDS += ["table", "paper", "winter", "yesterday", "doctor", "lemon", "basket", "pilot", "corner"]


def write_air_traffic(folder):
    rng = random.Random(1)
    names = [f"{airport}_{number}.flac" for airport in ("LKPR", "YSSY") for number in range(60)]
    rows = [f"{name}\t{' '.join(rng.sample(WORDS, 4))}\n" for name in names]
    (folder / "labels.tsv").write_text("file\ttext\n" + "".join(rows), "utf-8")


def test_the_fit_and_the_test_share_no_clip_and_no_phrase(tmp_path):
    write_air_traffic(tmp_path)
    fit, test = (stand_ins.air_traffic(tmp_path, part) for part in ("fit", "test"))
    fit_phrases, test_phrases = ({p for each in part for p in each.phrases} for part in (fit, test))
    assert fit_phrases and test_phrases and fit_phrases.isdisjoint(test_phrases)
    assert {each.path for each in fit}.isdisjoint(each.path for each in test)
    assert all(each.said <= {*each.phrases} for each in (*fit, *test))


def examples(slope):
    rng = random.Random(1)
    for _ in range(4000):
        whisper = rng.uniform(-3, 3)
        was_said = rng.random() < 1 / (1 + math.exp(-slope * whisper))
        yield fitting.Example([{"base": 1.0, "whisper": whisper}], was_said)


def test_the_fit_finds_the_slope_that_made_its_examples():
    assert abs(fitting.regress([*examples(slope=1.5)])["whisper"] - 1.5) < 0.15


def test_a_near_miss_is_listened_for_and_counts_as_said_only_if_it_was():
    trial = stand_ins.Trial(Path("a.wav"), ("harbour",), frozenset(), "silver")
    wider = stand_ins.with_near_misses(trial, lambda phrase: ["sliver"])
    assert "sliver" in wider.near_misses and wider.said == {"silver"}
