import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spotter.audio.decode import decode_file
from spotter.audio.mdc_encode import burst_pcm, burst_samples
from spotter.audio.signalling import mdc
from spotter.audio.signalling.detector import BurstDetector
from spotter.audio.signalling.mdc import MdcPacket
from spotter.core.messages import Speaker
from tests.audio.sounds import (
    RATE,
    burst,
    hiss,
    join,
    over_hiss,
    play,
    radio_ids,
    segments,
    signals,
    times,
    tone,
    voice,
)
from tests.support import REAL_AUDIO, needs_real_audio

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=100)
packets = st.builds(MdcPacket, st.integers(0, 255), st.integers(0, 255), st.integers(0, 0xFFFF))
START, END, ALARM = burst(1, 0x80, 0x1A2B), burst(1, 0, 0x00C4), burst(0, 0x80, 0x0BAD)


@pytest.mark.parametrize(
    ("packet", "sent"),
    [
        (MdcPacket(1, 0x80, 0x1234), "8E942A2E06992204001C18A22C88"),
        (MdcPacket(1, 0x00, 0x0023), "84820C02028216141E190294089E"),
    ],
)
def test_published_packets(packet, sent):
    bits = np.unpackbits(np.frombuffer(bytes.fromhex(sent), np.uint8))
    assert mdc.decode_block(bits) == packet
    assert (mdc.encode_block(packet) == bits).all()


@seeded
@given(packets, st.integers(0, 100), st.integers(1, 12))
def test_any_run_of_twelve_bad_bits_is_repaired(packet, at, length):
    bits = mdc.encode_block(packet)
    bits[at : at + length] ^= 1
    assert mdc.decode_block(bits) == packet


@seeded
@given(packets, st.sets(st.integers(0, 111), max_size=56))
def test_damage_never_makes_another_packet(packet, damaged):
    bits = mdc.encode_block(packet)
    bits[list(damaged)] ^= 1
    assert mdc.decode_block(bits) in (packet, None)


@seeded
@given(packets, st.integers(0, 3000), st.floats(0, 6.28), st.floats(-0.001, 0.001))
def test_a_burst_is_read_at_6_db_whatever_its_timing_phase_and_clock(packet, at, phase, drift):
    sound = np.zeros(mdc.MAX_SAMPLES)
    samples = burst_samples(packet, RATE * (1 + drift), peak=0.1 * 2**0.5)
    sound[at : at + len(samples)] = samples
    sound = np.fft.irfft(np.fft.rfft(sound) * np.exp(1j * phase)) + hiss(0.4, -26, seed=at)
    (found,) = mdc.find_bursts(sound.astype(np.float32))
    assert found.packet == packet
    assert found.start_s == pytest.approx(at / RATE, abs=0.002)


@seeded
@given(st.integers(0, 2**32), st.integers(0, 7000))
def test_noise_holds_no_burst(seed, length):
    noise = np.random.default_rng(seed).uniform(-1, 1, length).astype(np.float32)
    assert mdc.find_bursts(noise) == []


def test_a_start_id_names_the_speech_after_it_and_an_end_id_the_speech_before():
    talk = voice(1.5)
    out = play(over_hiss(join(1, talk, START, 0.3, talk, 1, talk, END, talk, 1), -45))
    assert radio_ids(out) == [[], ["1A2B"], ["00C4"], []]
    assert signals(out) == []


def test_a_start_id_lasts_through_a_long_transmission_but_not_to_the_reply():
    assert radio_ids(play(join(START, voice(15), 1, voice(1)))) == [["1A2B"], ["1A2B"], []]


def test_an_end_id_that_comes_after_the_hang_time_is_sent_on():
    segment, signal = play(over_hiss(join(1, voice(2), 1.2, END, 1), -45))
    assert (signal.kind, signal.radio_id) == ("radio-id", "00C4")
    assert signal.transmission_id == segment.transmission_id


@pytest.mark.parametrize(
    "sound",
    [
        pytest.param(join(START, 5, voice(2)), id="long before"),
        pytest.param(join(voice(2), 5, END), id="long after"),
        pytest.param(join(START, hiss(0.4, -45), 1, voice(2)), id="another keying before"),
        pytest.param(join(voice(2), 1, hiss(0.4, -45), END), id="another keying after"),
        pytest.param(join(START, voice(2), END), id="two radios"),
        *[
            pytest.param(join(burst(*code, 7), voice(2), burst(*code, 7)), id=f"opcode {code[0]:X}")
            for code in [(0x63, 0x85), (0x22, 0x06), (0x11, 0x8A), (0x35, 0x89), (0x20, 0)]
        ],
    ],
)
def test_an_id_that_may_not_be_the_speakers_names_nobody(sound):
    out = play(join(1, sound, 1))
    assert radio_ids(out) == [[]] and signals(out) == []


def test_an_end_id_does_not_name_the_radio_before_a_quick_reply():
    keying = over_hiss(join(0.2, voice(1.5), 0.2), -45)
    (segment,) = play(join(1, keying, 0.25, keying, END, 1))
    before, after = segment.speakers
    assert (before.radio_id, after.radio_id) == (None, "00C4")
    assert after.at_s == pytest.approx(3.15, abs=0.1)


def test_the_recorders_id_outranks_mdc():
    assert radio_ids(play(join(voice(2), END), speakers=[Speaker(0, "196")])) == [["196"]]


def test_the_emergency_button_signals_once_for_each_press_with_no_speech():
    other = burst(0, 0x81, 0x0002)
    out = play(join(1, ALARM, 0.1, ALARM, 4, ALARM, 1, other, 30, ALARM))
    assert [(each.kind, each.radio_id, round(each.start_s)) for each in out] == [
        ("emergency-button", "0BAD", 1),
        ("emergency-button", "0002", 7),
        ("emergency-button", "0BAD", 37),
    ]


def test_the_open_microphone_after_the_button_is_that_radios():
    assert radio_ids(play(join(ALARM, 4, voice(2)))) == [["0BAD"]]


@pytest.mark.parametrize("rate_hz", [8000, 22050, 48000])
def test_a_burst_with_nothing_either_side_is_read_at_any_rate(rate_hz):
    (signal,) = play(burst_pcm("emergency", "1a2b", rate_hz), rate_hz=rate_hz)
    assert signal.radio_id == "1A2B"


@pytest.mark.parametrize("each_s", [0.15, 0.25, 0.5, 1])
def test_hi_lo_tones_signal_once_and_the_speech_after_them_is_kept(each_s):
    tones = tone(8, np.where(times(8) % (2 * each_s) < each_s, 1500, 800))
    out = play(over_hiss(join(1, tones, voice(2), 1), -35))
    (signal,) = signals(out)
    assert signal.kind == "hi-lo-tones" and signal.start_s == pytest.approx(1, abs=0.3)
    assert segments(out)[-1].start_s <= 9 and segments(out)[-1].end_s >= 11


@pytest.mark.parametrize(
    "sound",
    [
        *[
            pytest.param(
                tone(20, 1000 + swing_hz * np.sin(2 * np.pi * rate_hz * times(20))),
                id=f"siren {rate_hz} Hz by {swing_hz} Hz",
            )
            for rate_hz in (0.2, 1, 2, 3, 5)
            for swing_hz in (150, 400)
        ],
        pytest.param(join(*[tone(1, 900), tone(3, 1400)] * 4), id="repeated page"),
        pytest.param(join(*[tone(0.25, 1000), 0.25] * 10), id="pulsed"),
        pytest.param(join(*[tone(0.2, hz) for hz in range(600, 2200, 200)]), id="tone sequence"),
    ],
)
def test_sirens_and_pages_are_not_hi_lo_tones(sound):
    assert signals(play(sound)) == []


def play_file(name):
    return play(b"".join(decode_file(REAL_AUDIO / name)), 320_000)


@needs_real_audio
@pytest.mark.parametrize("name", ["dtmf", "hi_low_tone", "long_tone", "pulsed", "two_tone"])
def test_real_tones(name):
    out = play_file(f"signalling/{name}_example.wav")
    assert [each.kind for each in signals(out)] == ["hi-lo-tones"] * (name == "hi_low_tone")
    assert bool(segments(out)) == (name != "dtmf")


@needs_real_audio
def test_real_end_ids_name_the_speech_that_they_follow():
    out = segments(play_file("signalling/mdc_example.wav"))
    named = [(each.speakers[-1].radio_id, round(each.end_s)) for each in out if each.speakers]
    assert named == [("1828", 4), ("1828", 14), ("1828", 18)]


@pytest.mark.slow
@needs_real_audio
def test_real_start_ids_survive_a_low_rate_mp3(monkeypatch):
    marks, look = [], BurstDetector.look
    monkeypatch.setattr(
        BurstDetector, "look", lambda *args: (marks.extend(found := look(*args)), found)[1]
    )
    out = play_file("archives/10904-20190730-1657.mp3")
    assert len(marks) >= 39 and {mark.packet.meaning for mark in marks} == {"start"}
    assert len({each.transmission_id for each in segments(out) if each.speakers}) >= 39
    assert signals(out) == []
