import io
import os
import socket
import struct
import tracemalloc
import wave

import av
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spotter.audio.decode import decode_file, duration_s, wav_bytes
from spotter.audio.samples import to_pcm
from spotter.core.errors import InputError
from spotter.sources.formats.riff import find_layout
from tests.audio.sounds import level_dbfs, tone
from tests.support import REAL_AUDIO, needs_real_audio

PCM = to_pcm(tone(3, 440))
TONE_DBFS = -13.5


def encode(path, codec, rate_hz=16000, gains=(1,), length_s=3):
    layout = {1: "mono", 2: "stereo", 6: "5.1"}[len(gains)]
    sine = 0.3 * np.sin(2 * np.pi * 440 * np.arange(length_s * rate_hz) / rate_hz)
    frame = av.AudioFrame.from_ndarray(np.outer(gains, sine).astype("f4"), "fltp", layout)
    frame.sample_rate, frame.pts = rate_hz, 0
    with av.open(str(path), "w") as container:
        stream = container.add_stream(codec, rate=rate_hz, layout=layout)
        container.mux(stream.encode(frame) + stream.encode(None))
    return path


def write(path, content):
    path.write_bytes(content)
    return path


def decoded(path):
    return b"".join(decode_file(path))


def decoded_until_error(path):
    pcm = b""
    try:
        for piece in decode_file(path):
            pcm += piece
    except InputError as error:
        return pcm, str(error)
    return pcm, ""


@pytest.mark.parametrize(
    ("suffix", "codec", "rate_hz", "gains"),
    [
        ("wav", "pcm_u8", 11025, (1,)),
        ("wav", "pcm_s16le", 44100, (1, -1)),
        ("wav", "pcm_s24le", 96000, (0, 1)),
        ("wav", "pcm_s32le", 16000, (0, 0, 1, 0, 0, 0)),
        ("wav", "pcm_f32le", 48000, (1, 1)),
        ("wav", "pcm_f64le", 22050, (1,)),
        ("wav", "pcm_mulaw", 8000, (1,)),
        ("wav", "pcm_alaw", 8000, (1,)),
        ("wav", "adpcm_ima_wav", 8000, (1,)),
        ("mp3", "libmp3lame", 22050, (1, -1)),
        ("flac", "flac", 16000, (1, 0)),
        ("m4a", "aac", 32000, (1,)),
        ("ogg", "libopus", 48000, (1,)),
    ],
)
def test_formats(tmp_path, suffix, codec, rate_hz, gains):
    path = encode(tmp_path / f"call.{suffix}", codec, rate_hz, gains)
    path = path.rename(tmp_path / "concat é %d.bin")  # the content decides, not the name
    pcm = decoded(path)
    assert len(pcm) / 32000 == pytest.approx(3, abs=0.25)
    assert duration_s(path) == pytest.approx(3, abs=0.25)
    assert level_dbfs(pcm) == pytest.approx(TONE_DBFS, abs=1)
    peak = np.abs(np.fft.rfft(np.frombuffer(pcm, "<i2")[:32000])).argmax()
    assert peak / 2 == 440


def test_wav_bytes_round_trip(tmp_path):
    assert decoded(write(tmp_path / "a.wav", wav_bytes(PCM + b"x"))) == PCM


@pytest.mark.parametrize("pad", [b"", b"\0"])
def test_odd_chunks_round_the_audio_are_skipped(tmp_path, pad):
    wav, tags = wav_bytes(PCM), b"LIST\x07\0\0\0INFO\xff\xfe\xfd" + pad
    assert decoded(write(tmp_path / "a.wav", wav[:12] + tags + wav[12:] + tags + b"id3 ")) == PCM


@pytest.mark.parametrize("size", [0, 0x7FFFF000, 0x7FFFFFFF, 0xFFFFFFFF])
def test_a_streamed_wav_of_unknown_size_is_not_truncated(tmp_path, size):
    content = wav_bytes(b"")[:40] + struct.pack("<I", size) + PCM + b"x"
    assert decoded(write(tmp_path / "a.wav", content)) == PCM


@pytest.mark.parametrize("stated", [2, 4000, 40000, len(PCM) + 16, len(PCM) + 3200])
def test_the_bytes_outrank_a_header_that_is_stale_or_a_little_long(tmp_path, stated):
    content = wav_bytes(b"")[:40] + struct.pack("<I", stated) + PCM
    assert decoded(write(tmp_path / "a.wav", content)) == PCM


@pytest.mark.parametrize(
    ("suffix", "codec"),
    [
        ("wav", "pcm_s16le"),
        ("ogg", "libopus"),
        ("ogg", "flac"),
        ("flac", "flac"),
        ("mp3", "libmp3lame"),
        ("aac", "aac"),
    ],
)
def test_files_joined_end_to_end_are_read_whole(tmp_path, suffix, codec):
    halves = [encode(tmp_path / f"a.{suffix}", codec, hz).read_bytes() for hz in (48000, 16000)]
    pcm = decoded(write(tmp_path / "joined", b"".join(halves)))
    assert len(pcm) / 32000 == pytest.approx(6, abs=0.4)
    assert np.abs(np.fft.rfft(np.frombuffer(pcm, "<i2")[-48000:-16000])).argmax() / 2 == 440


@pytest.mark.parametrize("order", [1, -1])
def test_a_file_that_changes_codec_is_not_counted_as_checked(tmp_path, order):
    halves = [encode(tmp_path / "a.mp3", "libmp3lame"), encode(tmp_path / "a.aac", "aac")]
    content = b"".join(each.read_bytes() for each in halves[::order])
    pcm, message = decoded_until_error(write(tmp_path / "joined", content))
    assert pcm and "went unchecked" in message


@pytest.mark.parametrize("rate_hz", [8000, 16000])
def test_nan_and_infinity_spoil_only_their_own_samples(tmp_path, rate_hz):
    content = bytearray(encode(tmp_path / "a.wav", "pcm_f32le", rate_hz).read_bytes())
    content[-8000:-7988] = struct.pack("<3f", np.nan, np.inf, -np.inf)
    assert level_dbfs(decoded(write(tmp_path / "a.wav", content))) == pytest.approx(
        TONE_DBFS, abs=0.1
    )


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        pytest.param(None, "no such file", id="missing"),
        pytest.param(b"", "empty", id="empty"),
        pytest.param(wav_bytes(b""), "no audio", id="header only"),
        pytest.param(wav_bytes(PCM)[:44], "no audio", id="header that promises audio"),
        pytest.param(wav_bytes(PCM)[:30], "truncated", id="half a header"),
        pytest.param(b"<html>Not found</html>" * 200, "not audio", id="text"),
        pytest.param(np.random.default_rng(1).bytes(50_000), "not audio", id="random"),
    ],
)
def test_a_bad_file_is_named_with_its_cause(tmp_path, content, cause):
    path = tmp_path / "call.mp3"
    if content is not None:
        path.write_bytes(content)
    pcm, message = decoded_until_error(path)
    assert pcm == b"" and message.startswith(f"{path}: ")
    assert cause in message.removeprefix(str(path))
    assert duration_s(path) is None


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="no named pipes here")
def test_a_pipe_is_refused_without_waiting(tmp_path):
    os.mkfifo(tmp_path / "a.wav")
    assert "not a file" in decoded_until_error(tmp_path / "a.wav")[1]


@pytest.mark.parametrize(
    ("suffix", "codec"), [("wav", "pcm_s16le"), ("mp3", "libmp3lame"), ("flac", "flac")]
)
def test_a_truncated_file_gives_what_it_holds_and_then_says_so(tmp_path, suffix, codec):
    path = encode(tmp_path / f"a.{suffix}", codec, length_s=20)
    pcm, message = decoded_until_error(write(path, path.read_bytes()[: path.stat().st_size // 2]))
    assert 8 < len(pcm) / 32000 < 11
    assert "truncated or damaged: only" in message


@pytest.mark.parametrize(
    ("suffix", "codec"),
    [("mp3", "libmp3lame"), ("flac", "flac"), ("ogg", "libopus"), ("m4a", "aac")],
)
def test_damage_in_mid_file_does_not_lose_the_rest(tmp_path, suffix, codec):
    path = encode(tmp_path / f"a.{suffix}", codec, length_s=20)
    content = bytearray(path.read_bytes())
    content[len(content) // 3 : len(content) // 3 + 600] = np.random.default_rng(1).bytes(600)
    pcm, _ = decoded_until_error(write(path, content))
    assert len(pcm) / 32000 > 17.5
    assert level_dbfs(pcm[-64000:]) == pytest.approx(TONE_DBFS, abs=1)


def test_a_file_cannot_make_ffmpeg_open_another_file_or_a_url(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(tmp_path / "other.wav", wav_bytes(PCM))
    with socket.create_server(("127.0.0.1", 0)) as server:
        url = f"http://127.0.0.1:{server.getsockname()[1]}/a.mp3"
        for text in (
            "ffconcat version 1.0\nfile other.wav\n",
            f"#EXTM3U\n#EXT-X-TARGETDURATION:3\n#EXTINF:3,\n{url}\n#EXT-X-ENDLIST\n",
        ):
            pcm, message = decoded_until_error(write(tmp_path / "list.m3u8", text.encode()))
            assert pcm == b"" and "not audio" in message
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()


def test_a_long_file_is_never_held_whole(tmp_path):
    with wave.open(str(tmp_path / "long.wav"), "wb") as writer:
        writer.setparams((1, 2, 8000, 0, "NONE", ""))
        writer.writeframes(PCM * 40)
    tracemalloc.start()
    try:
        total = sum(map(len, decode_file(tmp_path / "long.wav")))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert total == 80 * len(PCM) and peak < total / 2


@settings(derandomize=True, deadline=None, database=None, max_examples=150)
@given(st.dictionaries(st.integers(0, 47), st.integers(0, 255), max_size=4), st.integers(0, 2000))
def test_a_damaged_header_gives_audio_or_a_plain_error(tmp_path_factory, changes, length):
    content = bytearray(wav_bytes(PCM[:1600]))
    for at, value in changes.items():
        content[at] = value
    content = bytes(content[:length])
    layout = find_layout(io.BytesIO(content))
    assert layout is None or layout.data_at + layout.held_bytes <= len(content)
    assert any(decoded_until_error(write(tmp_path_factory.getbasetemp() / "a.wav", content)))


@needs_real_audio
def test_real_recorders_files():
    paths = sorted(REAL_AUDIO.glob("uniden/*.wav"))[::20] + sorted(REAL_AUDIO.glob("trunk*/*.wav"))
    assert len(paths) > 30
    for path in paths:
        assert len(decoded(path)) / 32000 == pytest.approx(duration_s(path), abs=0.01)


def test_a_wav_whose_format_follows_its_audio_is_read(tmp_path):
    usual = wav_bytes(PCM)
    (tmp_path / "a.wav").write_bytes(usual[:12] + usual[36:] + usual[12:36])
    assert b"".join(decode_file(tmp_path / "a.wav")) == PCM
