from itertools import pairwise

import numpy as np
import pytest
import soxr

from spotter.core.messages import Speaker
from tests.audio.sounds import (
    RATE,
    block,
    burst,
    front_end,
    hiss,
    join,
    level_dbfs,
    over_hiss,
    play,
    radio_ids,
    segments,
    times,
    tone,
    voice,
)

WORD = join(2, voice(0.5), 2)
SIREN_HZ = 1000 + 400 * np.sin(2 * np.pi * 0.25 * times(4.5))


def feed_all(front, samples, arrives_at_s=None):
    out = []
    for at in range(0, len(samples), 1600):
        now_s = arrives_at_s and arrives_at_s + (at + 1600) / RATE
        out += front.feed(block(samples[at : at + 1600]), now_s)
    return out


def test_a_transmission_has_pre_roll_and_a_short_tail():
    (segment,) = play(join(2, voice(2), 2))
    assert 1.6 <= segment.start_s <= 1.7
    assert 4.15 <= segment.end_s <= 4.35
    assert segment.started_at_s == 1000 + segment.start_s
    assert len(segment.pcm) == round((segment.end_s - segment.start_s) * 2 * RATE)


@pytest.mark.parametrize(
    "sound",
    [
        pytest.param(WORD, id="clean"),
        pytest.param(join(2, voice(0.5, -55), 2), id="quiet"),
        pytest.param(over_hiss(WORD, -27), id="open squelch at 3 dB"),
        pytest.param(
            over_hiss(WORD + join(1.9, hiss(0.7, -27), 1.9), -62), id="3 dB on a humming line"
        ),
        pytest.param(WORD + tone(4.5, 1000), id="under a tone"),
        pytest.param(over_hiss(WORD + tone(4.5, SIREN_HZ, 0.15), -35), id="under a siren"),
        pytest.param(WORD + 0.3, id="DC offset"),
    ],
)
def test_a_lone_word_is_kept_whole_and_levelled(sound):
    (segment,) = play(sound)
    assert segment.start_s <= 2 and segment.end_s >= 2.5
    assert -30 < level_dbfs(segment.pcm) < -14
    assert abs(np.frombuffer(segment.pcm, "<i2").mean()) < 100


@pytest.mark.parametrize(
    "sound",
    [
        pytest.param(join(5), id="silence"),
        pytest.param(join(5) + 0.5, id="DC"),
        pytest.param(hiss(30, -20), id="hiss"),
        pytest.param(join(1, hiss(0.25, -15), 1), id="squelch tail"),
        pytest.param(join(1, hiss(0.6, -40), hiss(0.2, -15), 1), id="key-up with no words"),
        pytest.param(hiss(20, -20) * (times(20) % 0.3 < 0.06), id="flood of bursts"),
        pytest.param(over_hiss(join(1, tone(1, 900), tone(3, 1400), 1), -45), id="two-tone page"),
        pytest.param(tone(5, 1000) * (times(5) % 0.5 < 0.25), id="pulsed tone"),
        pytest.param((tone(3, 770) + tone(3, 1336)) * (times(3) % 0.2 < 0.1), id="DTMF"),
    ],
)
def test_what_is_not_speech_gives_nothing(sound):
    assert play(sound) == []


def test_tones_are_trimmed_and_the_speech_beside_them_kept():
    pulses = tone(4, 1000) * (times(4) % 0.5 < 0.25)
    (segment,) = play(over_hiss(join(1, pulses, voice(2), tone(4, 800), 1), -50))
    assert 4 <= segment.start_s <= 5 and 7 <= segment.end_s <= 8


@pytest.mark.parametrize("hiss_dbfs", [-100, -32])
def test_a_transmission_is_handed_on_one_hang_time_after_the_talk_ends(hiss_dbfs):
    sound, front = over_hiss(join(2, voice(2), 2), hiss_dbfs), front_end()
    (ended_s,) = [
        (at + 320) / RATE
        for at in range(0, len(sound), 320)
        if front.feed(block(sound[at : at + 320]))
    ]
    assert 4.4 <= ended_s <= 4.66


def test_a_squelch_drop_out_does_not_split_a_phrase():
    assert len(play(join(1, voice(1), 0.4, voice(1), 1))) == 1
    first, second = play(join(1, voice(1), 1, voice(1), 1))
    assert first.transmission_id != second.transmission_id


def test_unbroken_talk_is_cut_with_overlap():
    windows = play(join(1, voice(30), 1))
    assert [window.stage for window in windows] == ["cut", "cut", "final"]
    assert len({window.transmission_id for window in windows}) == 1
    assert max(window.end_s - window.start_s for window in windows) <= 12
    for before, after in pairwise(windows):
        assert before.end_s - after.start_s == pytest.approx(2)
    assert windows[-1].end_s >= 31


def test_long_talk_is_cut_at_a_clear_pause():
    first, second = play(join(1, voice(8), 0.4, voice(5), 1))
    assert (first.stage, second.stage) == ("cut", "final")
    assert 9 <= second.start_s <= first.end_s <= 9.4


def test_a_last_window_of_overlap_alone_only_closes_the_transmission():
    cut, final = play(join(1, voice(11.25), 2))
    assert (cut.stage, final.stage, final.pcm) == ("cut", "final", b"")
    assert cut.transmission_id == final.transmission_id


def test_an_early_look_is_the_last_six_seconds_and_changes_nothing():
    sound, front = join(1, voice(9), 1), front_end()
    assert front.early_look() is None and not front.in_speech
    feed_all(front, sound[: 9 * RATE])
    look = front.early_look()
    assert (look.stage, look.start_s, look.end_s) == ("early", 3, 9)
    assert front.in_speech and front.speech_s == pytest.approx(8, abs=0.1)
    (final,) = feed_all(front, sound[9 * RATE :])
    assert [final] == play(sound) and final.transmission_id == look.transmission_id


@pytest.mark.parametrize(("rate_hz", "channel_count"), [(16000, 1), (8000, 1), (44100, 2)])
def test_results_do_not_depend_on_block_size(rate_hz, channel_count):
    noisy = over_hiss(join(0.5, burst(1, 0x80, 7), voice(13), 1, burst(0, 0x80, 9), 0.5), -40)
    sound = soxr.resample(join(1, noisy, 2, voice(1)), RATE, rate_hz).repeat(channel_count)
    fields = {"rate_hz": rate_hz, "channel_count": channel_count}
    whole = play(sound, 10**8, **fields)
    assert len(whole) == 4
    for block_bytes in (333, 3200, 50_001):
        assert play(sound, block_bytes, **fields) == whole


@pytest.mark.parametrize("gains", [(1, 0), (0, 1), (1, -1), (1, 1), (0, 0, 1, -1)])
def test_speech_on_one_side_or_in_opposite_phase_is_heard_at_full_level(gains):
    front = front_end()
    sound = np.outer(join(1, voice(2), 1), gains).ravel()
    (segment,) = front.feed(block(sound, channel_count=len(gains)))
    assert segment.start_s < 1 and segment.end_s > 3
    assert front.stats.speech_level_dbfs == pytest.approx(-21, abs=2)


def test_a_flush_gives_up_unfinished_speech_and_time_stays_true_across_the_gap():
    front = front_end()
    assert feed_all(front, voice(0.4), arrives_at_s=1010) == []
    assert front.in_speech
    (first,) = front.flush()
    assert front.flush() == [] and not front.in_speech
    feed_all(front, voice(2), arrives_at_s=1070)
    (second,) = front.flush()
    assert (first.start_s, second.start_s) == (10, 70)
    assert second.started_at_s == 1070


def test_a_long_gap_ends_a_transmission_with_no_flush_but_jitter_does_not():
    front = front_end()
    out = feed_all(front, voice(1), 1000) + feed_all(front, voice(1), 1001.8)
    out += feed_all(front, voice(1), 1030) + front.flush()
    assert [(each.start_s, each.end_s) for each in out] == [(0, 2), (30, 31)]


def test_wall_times_follow_a_clock_that_is_set_back():
    front = front_end()
    feed_all(front, join(2), 1000)
    (segment,) = feed_all(front, join(voice(1), 1), 502)
    assert segment.started_at_s == pytest.approx(502, abs=0.4)


def test_a_new_radio_or_the_end_of_a_call_ends_a_transmission():
    front = front_end()
    out = front.feed(block(voice(1))) + front.feed(block(voice(1), radio_id="7"))
    out += front.feed(block(voice(1))) + front.feed(block(voice(1), radio_id="8"))
    out += front.feed(block(b"", ends_call=True)) + front.feed(block(voice(1))) + front.flush()
    assert [(each.start_s, each.end_s) for each in out] == [(0, 3), (3, 4), (4, 5)]
    assert radio_ids(out) == [["7"], ["8"], []]


def test_each_speaker_in_a_recording_has_their_own_transmission():
    speakers = [Speaker(0, "7", "Medic 7"), Speaker(1, "7"), Speaker(2, "8"), Speaker(4, None)]
    out = segments(play(voice(6), speakers=speakers))
    assert [(each.start_s, each.end_s) for each in out] == [(0, 2), (2, 4), (4, 6)]
    assert radio_ids(out) == [["7"], ["8"], [None]]
    assert out[0].speakers[0].at_s == 0


def test_stats_show_an_open_squelch_and_clipping():
    front = front_end()
    feed_all(front, hiss(20, -20))
    assert front.stats.open_squelch_s == pytest.approx(20, abs=0.5)
    assert front.stats.level_dbfs == pytest.approx(-20, abs=3)
    assert front.stats.clipping_share == 0
    feed_all(front, join(voice(10, 0), 2))
    assert front.stats.clipping_share > 0.05
    assert front.stats.open_squelch_s == 0


def test_a_radio_with_no_id_does_not_inherit_the_last_ones():
    front = front_end()
    out = front.feed(block(voice(1), radio_id="7")) + front.flush()
    out += front.feed(block(voice(1))) + front.flush()
    assert radio_ids(out) == [["7"], []]
