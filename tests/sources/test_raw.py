"""Raw audio that is not what the settings say is put right, or is trouble."""

import io

import av
import numpy as np
import pytest
import soxr

from spotter.audio.decode import decode_file
from spotter.sources.formats.raw import RawAudio, RawFormat
from tests.sources import rig
from tests.support import FIXTURES, REAL_AUDIO, FakeClock, needs_real_audio

PCM = b"".join(decode_file(FIXTURES / "code-3-cover.wav"))
SPEECH = np.frombuffer(PCM, "<i2")


def written_as(name, container=None):
    with av.open(buffer := io.BytesIO(), "w", format=container or name) as output:
        stream = output.add_stream(f"pcm_{name}", rate=16000, layout="mono")
        frame = av.AudioFrame.from_ndarray(SPEECH[None], "s16", "mono")
        frame.sample_rate = 16000
        output.mux([*stream.encode(frame), *stream.encode(None)])
    return buffer.getvalue()


def play(data, bytes_per_s=32000, step=1001, set_to_hz=16000, jitter_s=0.0):
    """The sender, and the blocks since it last started again."""
    clock, blocks, jitter = FakeClock(), [], np.random.default_rng(1)
    audio = RawAudio("a", "a", RawFormat(set_to_hz), clock)
    for at in range(0, len(data), step):
        due_s = at / bytes_per_s + jitter.uniform(0, jitter_s)
        clock.advance(max(0, due_s - clock.monotonic_s()))
        for block in audio.feed(data[at : at + step]):
            blocks = [] if block.ends_call else [*blocks, block]
    return audio, blocks


def samples_in(blocks):
    return np.frombuffer(b"".join(block.pcm for block in blocks), "<i2")


@pytest.mark.parametrize("name", ["s16le", "s16be", "s24le", "f32le", "u8", "mulaw", "alaw"])
def test_another_sample_format_is_recognised_and_nothing_is_lost(name):
    data = written_as(name)
    audio, blocks = play(data, 16000 * len(data) / len(SPEECH))
    heard = samples_in(blocks)
    assert len(heard) == len(SPEECH) and not audio.problems
    assert np.corrcoef(heard, SPEECH)[0, 1] > 0.99


@pytest.mark.parametrize("name", ["s16le", "s32le", "f32le", "u8", "alaw"])
def test_a_wav_header_outranks_the_settings(name):
    _, blocks = play(written_as(name, "wav"), set_to_hz=48000)
    assert {block.rate_hz for block in blocks} == {16000}
    assert np.corrcoef(samples_in(blocks), SPEECH)[0, 1] > 0.99


@pytest.mark.parametrize(("rate_hz", "step"), [(8000, 320), (24000, 4096), (44100, 88200)])
def test_another_rate_is_measured_and_the_audio_heard_again(rate_hz, step):
    sent = soxr.resample(np.tile(SPEECH, 2), 16000, rate_hz)
    audio, blocks = play(sent.tobytes(), 2 * rate_hz, step, jitter_s=0.03)
    assert {block.rate_hz for block in blocks} == {rate_hz} and not audio.problems
    assert np.array_equal(samples_in(blocks), sent)


def test_a_rate_that_could_be_a_recording_played_fast_is_trouble():
    audio, blocks = play(PCM * 6, 96000)
    assert "rate_hz (or --rate) to 48000" in audio.problems["sample-rate"]
    assert b"".join(block.pcm for block in blocks) == PCM * 6


@pytest.mark.parametrize(("bytes_per_s", "jitter_s"), [(32000, 1.5), (30500, 0), (1e6, 0)])
def test_late_or_poured_audio_is_left_alone(bytes_per_s, jitter_s):
    audio, blocks = play(PCM * 20, bytes_per_s, jitter_s=jitter_s)
    assert np.array_equal(samples_in(blocks), np.tile(SPEECH, 20)) and not audio.problems


@pytest.mark.parametrize(
    "junk", [np.random.default_rng(1).bytes(76800), rig.encoded(PCM)], ids=["random", "mp3"]
)
def test_bytes_that_are_not_audio_are_trouble_until_audio_comes(junk):
    assert "not raw audio" in play(junk)[0].problems["sample-format"]
    assert not play(junk[: len(junk) & ~1] + PCM)[0].problems


@needs_real_audio
@pytest.mark.parametrize("gain", [1, 8])
def test_real_radio_is_never_taken_for_another_format_even_when_clipped(gain):
    paths = sorted(REAL_AUDIO.glob("uniden/*.wav"))[::12] + sorted(REAL_AUDIO.glob("sig*/*.wav"))
    for path in paths:
        samples = soxr.resample(np.frombuffer(b"".join(decode_file(path)), "<i2"), 16000, 8000)
        sent = (samples.astype(int) * gain).clip(-32768, 32767).astype("<i2")
        _, blocks = play(sent.tobytes(), 16000, 8000, set_to_hz=8000)
        assert np.array_equal(samples_in(blocks), sent), path
