"""The baseline is the plain recipe, samples are even, and a capacity verdict can fail."""

from collections import Counter
from dataclasses import replace
from pathlib import Path

import pytest

from spotter.core.messages import Segment
from spotter.measure.bench.capacity import MAX_TRIALS, holds, next_channels
from spotter.measure.bench.sampling import sample_labelled, segment_clips
from spotter.measure.bench.stock import stock_config, stock_hearing
from spotter.measure.bench.traffic import Traffic, bytes_in, load_calls, load_traffic, speech_end_s
from spotter.measure.bench.trial import Setup, Trial, run_trial
from spotter.measure.labels import Clip
from spotter.settings.config import Config
from spotter.spotting.channel import ChannelSpotter
from spotter.spotting.rules import Rules
from spotter.workers.worker import Worker
from tests.stub import StubRecogniser
from tests.support import FIXTURES

ROUTINE = Clip(FIXTURES / "routine.wav", is_background=True)
CALL = Clip(FIXTURES / "signal-1.wav", ("signal-1",))


@pytest.mark.parametrize(
    ("text", "alerts"),
    [
        ("Engine 7, MAYDAY.", {"mayday"}),
        ("Arriving at University of Utah Hospital.", {"utah"}),
        ("You tar Engine 7 has arrived.", set()),
        ("", set()),
    ],
)
def test_the_stock_recipe_has_none_of_our_rules(text, alerts):
    rules = Rules(stock_config(Config()))
    segment = Segment("t", "s", "c", 0.0, 3.0, 0.0, b"")
    heard = ChannelSpotter(rules).hear(segment, stock_hearing(text, rules.vocabulary.phrases))
    assert {each.codeword: each.tier for each in heard.findings} == dict.fromkeys(alerts, "alert")
    assert rules.vocabulary.phrases == Rules(Config()).vocabulary.phrases


def test_a_sample_keeps_each_codewords_share_and_repeats():
    kinds = [(), ("utah",), (), ("mayday",)] * 25
    clips = [Clip(Path(f"{number}.wav"), kind) for number, kind in enumerate(kinds)]
    sample = sample_labelled(clips, 8)
    assert Counter(clip.codewords for clip in sample) == {(): 4, ("utah",): 2, ("mayday",): 2}
    assert sample == sample_labelled(clips, 8)


def test_unlabelled_audio_is_sampled_by_transmission():
    errors = []
    long, gone = (replace(ROUTINE, path=FIXTURES / name) for name in ("open-mic.flac", "gone.wav"))
    assert [len(sample.items) for sample in segment_clips([long, gone], 3, errors)] == [1, 1, 1]
    assert "gone.wav: no such file" in errors[0]


@pytest.mark.parametrize(("limit", "calculated"), [(0, 0.8), (0, 40), (1, 3), (7, 12), (10, 12)])
def test_the_search_brackets_the_limit_in_a_few_trials(limit, calculated):
    held = {}
    while channels := next_channels(held, calculated, ()):
        held[channels] = channels <= limit
    assert len(held) <= MAX_TRIALS
    assert max((channels for channels in held if held[channels]), default=0) == limit
    assert min(channels for channels in held if not held[channels]) <= max(limit + 1, 1.2 * limit)


def test_given_channel_counts_are_tried_upwards_until_one_fails():
    steps = [{}, {2: True}, {2: True, 4: False}]
    assert [next_channels(held, 99, (8, 2, 4)) for held in steps] == [2, 4, None]


@pytest.mark.parametrize(
    "change",
    [
        {"delays_s": [1.0] * 18 + [3.5] * 2},
        {"delays_s": []},
        {"undecided": 1},
        {"dropped_s": 0.5},
        {"played_late_s": 2.0},
        {"stopped_early": True},
    ],
)
def test_a_trial_holds_only_if_it_is_prompt_and_loses_nothing(change):
    good = Trial([1.0] * 19 + [9.0], 0, [], 0.0, 0.01, False)
    assert holds(good, 3.0)
    assert not holds(replace(good, **change), 3.0)


def test_planted_calls_take_the_place_of_traffic_and_their_ends_are_known():
    traffic, calls = load_traffic([ROUTINE] * 4, []), load_calls([CALL], [])
    assert 0.6 < traffic.duty_cycle < 0.9
    for track in traffic.tracks(2, 40, 50, calls):
        assert len(track.pcm) == bytes_in(50)
        played = Traffic(track.pcm)
        assert played.transmissions_per_s == pytest.approx(traffic.transmissions_per_s, rel=0.3)
        assert track.planted
        for planted in track.planted:
            assert min(abs(speech_end_s(s) - planted.speech_end_s) for s in played.segments) < 0.2


@pytest.mark.slow
def test_a_trial_gives_up_on_a_side_that_is_hopelessly_late():
    tracks = load_traffic([ROUTINE], []).tracks(1, 5, 60, load_calls([CALL], []))
    # The hang time alone is longer than this limit.
    trial = run_trial(
        Setup(Config(), [Worker(StubRecogniser())], False), tracks, 50, 0.2, hopeless_at=1
    )
    assert trial.stopped_early
    assert min(trial.delays_s) > 0.2
    assert [wait_s for _, wait_s in trial.planted] == [None]
