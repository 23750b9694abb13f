"""The simulator does what docs/corpus.md says, measured on its output."""

import numpy as np
import pytest

from spotter.core.errors import UsageError
from spotter.measure.corpus import clips, radio
from spotter.measure.corpus.dsp import RATE_HZ, shorten_pauses, speech_rms, trim

needs_codec2 = pytest.mark.skipif(not radio.has_codec2(), reason="codec2 is not installed")
CONDITIONS = [
    pytest.param(name, marks=needs_codec2 if name == "vocoder" else ())
    for name in radio.CONDITION_SHARES
]


def vowel(duration_s, pitch_hz=125):
    time_s = np.arange(round(duration_s * RATE_HZ)) / RATE_HZ
    harmonics = range(1, RATE_HZ // 2 // pitch_hz)
    return 0.1 * sum(np.sin(2 * np.pi * pitch_hz * n * time_s + n * n) / n for n in harmonics)


TALK_PAUSE_TALK = np.concatenate([vowel(2), np.zeros(3 * RATE_HZ), vowel(2)])


def send(condition, seed=0):
    rng = np.random.default_rng(seed)
    return radio.transmit(TALK_PAUSE_TALK, condition, rng, underneath=vowel(1, pitch_hz=210))


def talk_and_pause(reception):
    heard = reception.samples[round(reception.speech_start_s * RATE_HZ) :]
    return heard[RATE_HZ // 4 : 7 * RATE_HZ // 4], heard[9 * RATE_HZ // 4 : 19 * RATE_HZ // 4]


def snr_db(reception):
    talk, pause = talk_and_pause(reception)
    return 10 * np.log10((talk.var() - pause.var()) / pause.var())


def share_of_power(samples, low_hz, high_hz):
    power = np.abs(np.fft.rfft(samples)) ** 2
    frequency_hz = np.fft.rfftfreq(len(samples), 1 / RATE_HZ)
    return power[(frequency_hz >= low_hz) & (frequency_hz <= high_hz)].sum() / power.sum()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("condition", "lowest_db", "highest_db"),
    [("fm", 20, 25), ("fringe", 6, 6), ("fringe-siren", 4.5, 4.5), ("traffic", 11.3, 14.6)],
)
def test_speech_stands_above_everything_else_by_the_stated_ratio(
    condition, lowest_db, highest_db, seed
):
    assert lowest_db - 0.5 < snr_db(send(condition, seed)) < highest_db + 0.5


@pytest.mark.parametrize("condition", CONDITIONS)
def test_output_is_in_the_voice_band_and_not_overloaded(condition):
    heard = send(condition).samples
    assert share_of_power(TALK_PAUSE_TALK, 200, 3400) < 0.5
    assert share_of_power(heard, 200, 3400) > 0.995
    assert 0.05 < np.abs(heard).max() < 1


@pytest.mark.parametrize("condition", CONDITIONS)
def test_the_seed_decides_the_audio(condition):
    assert np.array_equal(send(condition, 1).samples, send(condition, 1).samples)
    assert not np.array_equal(send(condition, 1).samples, send(condition, 2).samples)


@pytest.mark.parametrize("condition", CONDITIONS)
def test_speech_is_where_the_reception_says(condition):
    talk, pause = talk_and_pause(send(condition))
    assert talk.var() > 3 * pause.var()


def test_the_siren_puts_its_power_in_its_own_band():
    with_siren, without = (talk_and_pause(send(name))[1] for name in ("fringe-siren", "fringe"))
    assert share_of_power(with_siren, 600, 1550) > share_of_power(without, 600, 1550) + 0.1


def test_a_mask_dulls_the_consonant_band():
    masked, clear = (talk_and_pause(send(name))[0] for name in ("mask", "fm"))
    assert share_of_power(masked, 2000, 3000) < share_of_power(clear, 2000, 3000) / 3


def test_clipping_loses_the_start_of_the_speech():
    reception = send("clipped")
    assert 0.079 < 7 - (reception.speech_end_s - reception.speech_start_s) < 0.151


def test_fm_ends_in_a_squelch_tail_and_then_silence():
    reception = send("fm")
    closes = np.flatnonzero(reception.samples)[-1]
    assert len(reception.samples) - closes >= 0.2 * RATE_HZ
    assert reception.samples[closes - 300 : closes].var() > 10 * talk_and_pause(reception)[1].var()


def test_mp3_is_16_kilobits_a_second(tmp_path):
    with (tmp_path / "feed.mp3").open("wb") as file:
        clips.encode(file, vowel(10), "mp3", radio.MP3_RATE_HZ, radio.MP3_BITS_PER_S)
    assert (tmp_path / "feed.mp3").stat().st_size * 8 / 10 == pytest.approx(16_000, rel=0.05)


@pytest.mark.parametrize("name", ["clip.wav", "clip.flac"])
def test_a_clip_reads_back_as_written(tmp_path, name):
    clips.write_clip(tmp_path / name, vowel(1))
    assert clips.decode(tmp_path / name) == pytest.approx(vowel(1), abs=1e-4)


def test_pauses_change_neither_the_speech_level_nor_its_trimmed_length():
    padded = np.pad(vowel(2), RATE_HZ)
    assert speech_rms(padded) == pytest.approx(speech_rms(vowel(2)), rel=0.01)
    assert len(trim(padded)) == 2 * RATE_HZ


def test_shortening_pauses_keeps_all_the_speech():
    unbroken = shorten_pauses(TALK_PAUSE_TALK, longest_s=0.2)
    assert len(unbroken) / RATE_HZ == pytest.approx(4.2)
    assert np.sum(unbroken**2) == pytest.approx(np.sum(TALK_PAUSE_TALK**2))


def test_a_missing_vocoder_says_what_to_install(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(UsageError, match="install codec2"):
        send("vocoder")


def test_an_unknown_condition_lists_the_known_ones():
    with pytest.raises(UsageError, match="fringe-siren"):
        send("siren")
