"""Sides, tracks, and files that grow: each transmission is found once, on its own channel."""

from dataclasses import replace

import av
import numpy as np
import pytest

from spotter.audio.decode import decode_file, wav_bytes
from spotter.audio.files import FileFeed
from spotter.audio.frontend import FrontEnd
from spotter.core.messages import AudioBlock, Recording, Segment, Speaker
from spotter.running.live.stereo import Stereo
from tests.sources.rig import encoded
from tests.support import FIXTURES

FIRE, POLICE = (
    np.frombuffer(b"".join(decode_file(FIXTURES / name)), "<i2")
    for name in ("code-blue.wav", "signal-1.wav")
)


def line(*placed, length_s=16, hiss=20, seed=0):
    samples = np.random.default_rng(seed).normal(0, hiss, length_s * 16000)
    for at_s, clip in placed:
        samples[round(at_s * 16000) :][: len(clip)] += clip
    return samples


def interleaved(*sides):
    return np.stack(sides, axis=1).clip(-32768, 32767).astype("<i2").tobytes()


def segments(path, **keys):
    steps = FileFeed(Recording("a", "a", path, **keys), "a", 0.0).steps()
    return [item for items in steps for item in items if isinstance(item, Segment)]


def from_a_file(tmp_path, pcm):
    (tmp_path / "a").write_bytes(encoded(pcm, 16000, "flac", "flac", sides=2))
    return segments(tmp_path / "a")


def from_an_mp3(tmp_path, pcm):
    (tmp_path / "a").write_bytes(encoded(pcm, sides=2))
    return segments(tmp_path / "a")


def live(_, pcm):
    stereo, front_ends, found = Stereo(), {}, []
    for at in range(0, len(pcm) + 1, 3200):
        whole = AudioBlock("a", "a", 16000, pcm[at : at + 3200], 2, ends_call=at == len(pcm))
        for block in stereo.feed(whole, 1.0):
            name = block.channel
            found += front_ends.setdefault(name, FrontEnd("a", name, name, 0.0)).feed(block)
    return found


def likeness(segment, clip):
    heard, size = np.frombuffer(segment.pcm, "<i2").astype(float), 2**18
    match = np.fft.irfft(np.fft.rfft(heard, size) * np.fft.rfft(clip, size).conj())
    return np.abs(match).max() / np.linalg.norm(heard) / np.linalg.norm(clip.astype(float))


def whole_calls(found):
    return sorted(
        (segment.channel, name)
        for segment in found
        for name, clip in (("fire", FIRE), ("police", POLICE))
        if likeness(segment, clip) > 0.9
    )


@pytest.mark.parametrize("hear", [from_a_file, from_an_mp3, live])
@pytest.mark.parametrize("police_at_s", [1, 1.7])
def test_two_agencies_that_talk_at_once_are_each_heard_whole(tmp_path, hear, police_at_s):
    pcm = interleaved(line((1, FIRE)), line((police_at_s, POLICE / 3), seed=1))
    assert whole_calls(hear(tmp_path, pcm)) == [("a/left", "fire"), ("a/right", "police")]


@pytest.mark.parametrize("hear", [from_a_file, from_an_mp3, live])
@pytest.mark.parametrize(
    ("gain", "delay_s"), [(1, 0), (-1, 0), (0.5, 0), (2, 0.004), (0.02, 0), (0, 0)]
)
def test_one_radio_stays_one_channel(tmp_path, hear, gain, delay_s):
    left = line((1, FIRE / 2), (9, POLICE / 2))
    right = line((1 + delay_s, FIRE * (gain / 2)), (9 + delay_s, POLICE * (gain / 2)), seed=1)
    assert [each.channel for each in hear(tmp_path, interleaved(left, right))] == ["a", "a"]


def test_a_leak_from_the_other_side_is_not_a_second_call(tmp_path):
    left, right = line((1, FIRE), hiss=3), line((9, POLICE), hiss=3, seed=1)
    found = from_a_file(tmp_path, interleaved(left + right / 30, right + left / 30))
    assert [each.channel for each in found] == ["a/left", "a/right"]


def test_what_a_stopped_feed_held_back_is_given_up():
    stereo, pcm = Stereo(), interleaved(line((0, FIRE)), line((0, POLICE), seed=1))[:100_000]
    blocks = stereo.feed(AudioBlock("a", "a", 16000, pcm, 2), 1.0) + stereo.paused(1.1)
    assert sum(len(each.pcm) for each in blocks) < len(pcm)
    assert sum(len(each.pcm) for each in blocks + stereo.paused(2.0)) == len(pcm)


def test_every_track_of_a_file_is_heard(tmp_path):
    with av.open(str(tmp_path / "a.mka"), "w") as container:
        streams = [container.add_stream("flac", rate=16000, layout="mono") for _ in range(2)]
        for stream, clip in zip(streams, (FIRE, POLICE), strict=True):
            frame = av.AudioFrame.from_ndarray(clip[None], "s16", "mono")
            frame.sample_rate, frame.pts = 16000, 0
            container.mux(stream.encode(frame) + stream.encode(None))
    assert whole_calls(segments(tmp_path / "a.mka")) == [("a", "fire"), ("a/track 2", "police")]


@pytest.mark.parametrize(
    "coded",
    [
        wav_bytes,
        encoded,
        lambda pcm: encoded(pcm, container="adts", codec="aac"),
        lambda pcm: encoded(pcm, container="ogg", codec="flac"),
    ],
    ids=["wav", "mp3", "aac", "ogg"],
)
def test_only_what_was_added_to_a_file_is_checked(tmp_path, coded):
    calls = [(2, FIRE), (38, FIRE), (48.5, POLICE), (55, FIRE)]
    content, path = coded(interleaved(line(*calls, length_s=62))), tmp_path / "log"
    path.write_bytes(content)
    whole, lengths_s = segments(path), []
    added = segments(path, checked_s=50, on_read=lengths_s.append)
    assert len(whole) == 4 and lengths_s == [pytest.approx(62, abs=0.2)]
    assert [each.transmission_id for each in added] == [each.transmission_id for each in whole[2:]]
    assert not segments(path, checked_s=lengths_s[0])


def test_a_calls_emergency_flag_is_the_first_radios():
    speakers = (Speaker(0, "7112"), Speaker(3, "900"))
    recording = Recording("a", "a", FIXTURES / "routine.wav", speakers=speakers, emergency=True)
    for each, radio_id in ((recording, "7112"), (replace(recording, speakers=()), None)):
        (signal,) = next(FileFeed(each, "a", 0.0).steps())
        assert (signal.kind, signal.radio_id) == ("emergency-button", radio_id)
