import base64
import logging
import os
import shutil
import socket
import subprocess
import tempfile
import time
from collections import Counter
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from spotter.audio.samples import to_pcm
from spotter.core.errors import InputError
from spotter.sources.factory import check_source, parse_source
from spotter.sources.stream import connection
from spotter.sources.stream import source as stream
from tests.sources.rig import encoded, noise, running, wav, web_server, with_titles
from tests.support import free_port, wait_until

MP3 = encoded(noise(12, 16000))
MP3_BYTES_PER_S = 4000


@pytest.fixture
def quick_retries(monkeypatch):
    monkeypatch.setattr(stream, "RETRY_WAITS_S", (0.02,))


def heard_s(sink):
    return sum(len(each.pcm) / (2 * each.rate_hz * each.channel_count) for each in sink.blocks)


def serving(body, **headers):
    def respond(request, _, closing):
        request.begin(**headers)
        request.wfile.write(body)
        closing.wait()

    return web_server(respond)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("body", "headers"),
    [
        (with_titles(MP3, 1000), {"icy_metaint": 1000}),
        (MP3, {"content_type": "application/octet-stream"}),
        (encoded(noise(12, 16000), container="adts", codec="aac"), {"content_type": "audio/aac"}),
        (
            encoded(noise(12, 16000), container="ogg", codec="libopus"),
            {"content_type": "audio/ogg"},
        ),
        (wav(noise(12)), {"content_type": "audio/wav"}),
    ],
    ids=["icy", "untyped", "aac", "opus", "wav"],
)
def test_audio_is_delivered_while_the_stream_stays_open(sink, faults, body, headers):
    with serving(body, **headers) as port, running(sink, faults, stream=f"http://127.0.0.1:{port}"):
        wait_until(lambda: heard_s(sink) > 11.5)
        assert not faults.history
    assert heard_s(sink) < 12.3


@pytest.mark.slow
def test_a_burst_is_not_delivered_twice_but_what_was_missed_is(sink, faults, quick_retries):
    spans_s = {1: (0, 5.01), 2: (1.003, 8.02), 3: (2.007, 12.5)}

    def respond(request, number, closing):
        request.begin()
        start, end = (round(at_s * MP3_BYTES_PER_S) for at_s in spans_s[number])
        request.wfile.write(MP3[start:end])
        if number == 3:
            closing.wait()

    with web_server(respond) as port, running(sink, faults, stream=f"http://127.0.0.1:{port}"):
        wait_until(lambda: len(faults.history) == 4 and heard_s(sink) > 11.9)
    assert heard_s(sink) < 12.4
    assert [kind for kind, *_ in faults.history] == ["trouble", "recovered"] * 2


def coded_tone(kind, rate_hz, tone_hz):
    pcm = to_pcm(0.3 * np.sin(np.arange(2 * rate_hz, dtype="f4") * 2 * np.pi * tone_hz / rate_hz))
    codec = {"mp3": "libmp3lame", "adts": "aac", "ogg": "libopus", "flac": "flac", "oga": "flac"}
    if kind == "wav":
        return wav(pcm * 3, rate_hz)  # FFmpeg looks at 64 kB before it gives any
    return encoded(pcm, rate_hz, kind, codec[kind])


def tone_lengths_s(sink):
    lengths_s = Counter()
    for block in sink.blocks:
        samples = np.frombuffer(block.pcm, "<i2")
        peak_hz = np.abs(np.fft.rfft(samples)).argmax() * block.rate_hz / len(samples)
        lengths_s[round(peak_hz, -2)] += len(samples) / block.rate_hz
    return lengths_s


@pytest.mark.slow
@pytest.mark.parametrize(
    ("first", "second", "cut"),
    [
        (("mp3", 44100), ("mp3", 16000), 77),
        (("mp3", 22050), ("adts", 22050), 0),
        (("adts", 44100), ("adts", 16000), 77),
        (("ogg", 48000), ("ogg", 16000), 0),
        (("ogg", 16000), ("oga", 16000), 77),
        (("ogg", 16000), ("mp3", 16000), 0),
        (("mp3", 16000), ("wav", 8000), 77),
        (("wav", 22050), ("wav", 8000), 0),
        (("wav", 8000), ("mp3", 16000), 0),
        (("flac", 16000), ("ogg", 16000), 0),
    ],
    ids=str,
)
def test_audio_after_a_change_of_codec_rate_or_headers_is_heard(sink, faults, first, second, cut):
    intro = coded_tone(*first, 500)
    body = intro[: len(intro) - cut] + coded_tone(*second, 1000)
    with serving(body) as port, running(sink, faults, stream=f"http://127.0.0.1:{port}"):
        wait_until(lambda: tone_lengths_s(sink)[1000] > 1.6, 20)
        assert tone_lengths_s(sink)[500] > 1.6 and not faults.history


@pytest.mark.slow
def test_a_wav_stream_plays_on_past_its_stated_length(sink, faults):
    body = wav(noise(1)) + noise(5, seed=1)
    with serving(body) as port, running(sink, faults, stream=f"http://127.0.0.1:{port}"):
        wait_until(lambda: heard_s(sink) > 5.5)
        assert not faults.history


@pytest.mark.slow
def test_old_audio_is_recognised_after_an_advert(sink, faults, quick_retries):
    advert = encoded(noise(3, 16000, seed=2))

    def respond(request, number, closing):
        request.begin()
        request.wfile.write(MP3[: 8 * MP3_BYTES_PER_S] if number == 1 else advert + MP3)
        if number > 1:
            closing.wait()

    with web_server(respond) as port, running(sink, faults, stream=f"http://127.0.0.1:{port}") as s:
        wait_until(lambda: s.counters["duplicate"] > 200 and heard_s(sink) > 14.8)
    assert heard_s(sink) < 15.5


@pytest.mark.slow
def test_shoutcast_1_is_heard_and_can_refuse_a_login(sink, faults):
    def respond(request, _, closing):
        if not request.headers["Authorization"]:
            request.wfile.write(b"ICY 401 Service Unavailable\r\n\r\n")
            return
        request.wfile.write(b"ICY 200 OK\r\nicy-name:Caf\xe9\r\nicy-metaint:1000\r\n\r\n")
        request.wfile.write(with_titles(MP3, 1000))
        closing.wait()

    with web_server(respond) as port:
        with running(sink, faults, stream=f"http://me:a@127.0.0.1:{port}/;"):
            wait_until(lambda: heard_s(sink) > 11.5)
            assert not faults.history
        with pytest.raises(InputError, match="refused the login"):
            check_source(parse_source(f"http://127.0.0.1:{port}"))


@pytest.mark.slow
def test_a_stall_is_reported_and_mended_by_reconnecting(sink, faults, monkeypatch):
    monkeypatch.setattr(stream, "STALL_S", 1.0)
    with serving(MP3) as port, running(sink, faults, stream=f"http://127.0.0.1:{port}/a"):
        assert "has stalled" in wait_until(lambda: faults.active.get(("radio", "stream")))
        wait_until(lambda: ("recovered", "radio", "stream") in faults.history)


def test_a_server_that_only_repeats_itself_stays_in_trouble(sink, faults, quick_retries):
    connections = []

    def respond(request, number, _):
        connections.append(number)
        request.begin()
        request.wfile.write(MP3[:8000])

    with web_server(respond) as port, running(sink, faults, stream=f"http://127.0.0.1:{port}"):
        wait_until(lambda: len(connections) >= 4)
    assert [kind for kind, *_ in faults.history] == ["trouble", "recovered", "trouble"]


def test_the_password_is_sent_but_never_shown(sink, faults, caplog):
    caplog.set_level(logging.INFO)

    def respond(request, _, closing):
        right = request.headers["Authorization"] == f"Basic {base64.b64encode(b'me:a/b').decode()}"
        request.begin(200 if right else 401)
        request.wfile.write(MP3 * right)

    with web_server(respond) as port:
        with running(sink, faults, stream=f"http://me:hunter2@127.0.0.1:{port}/a?token=hunter2"):
            assert "refused the login" in faults.active["radio", "stream"]
        assert "16000 Hz" in check_source(parse_source(f"http://me:a%2Fb@127.0.0.1:{port}/a"))
        with running(
            sink, faults, stream=f"http://127.0.0.1:{port}", username="me", password="a/b"
        ):
            wait_until(lambda: sink.blocks)
    assert "hunter2" not in caplog.text + str(faults.active)


@pytest.mark.parametrize(
    ("status", "body", "message"),
    [(404, b"", "status 404"), (200, b"<html>Listen live</html>", "not of a page")],
)
def test_a_wrong_address_is_explained(status, body, message):
    def respond(request, *_):
        request.begin(status, "audio/x-mpegurl")
        request.wfile.write(body)

    with web_server(respond) as port, pytest.raises(InputError, match=message):
        check_source(parse_source(f"http://127.0.0.1:{port}/a"))


@pytest.fixture
def icecast():
    if not shutil.which("icecast2"):
        pytest.skip("needs icecast2")
    port = free_port()
    owner = "<changeowner><user>nobody</user><group>nogroup</group></changeowner>"
    with tempfile.TemporaryDirectory() as folder:
        os.chmod(folder, 0o777)
        Path(folder, "icecast.xml").write_text(f"""<icecast>
            <limits><burst-size>65536</burst-size></limits>
            <authentication><source-password>feed</source-password></authentication>
            <listen-socket><port>{port}</port><bind-address>127.0.0.1</bind-address></listen-socket>
            <mount><mount-name>/fire</mount-name><max-listener-duration>2</max-listener-duration>
              <authentication type="htpasswd"><option name="filename" value="{folder}/users"/>
              </authentication></mount>
            <paths><logdir>{folder}</logdir><webroot>{folder}</webroot></paths>
            <security><chroot>0</chroot>{owner if os.geteuid() == 0 else ""}</security>
            </icecast>""")
        Path(folder, "users").write_text("me:2ab96390c7dbe3439de74d0c9b0b1767\n")  # hunter2
        server = subprocess.Popen(["icecast2", "-c", f"{folder}/icecast.xml"])

        def connect():
            try:
                return socket.create_connection(("127.0.0.1", port))
            except OSError:
                return None

        try:
            with wait_until(connect) as feed:
                feed.sendall(
                    b"PUT /fire HTTP/1.0\r\nContent-Type: audio/mpeg\r\nAuthorization: Basic "
                    + base64.b64encode(b"source:feed")
                    + b"\r\n\r\n"
                )
                assert b"200" in feed.recv(1000)
                yield port, feed
        finally:
            server.kill()
            server.wait()


@pytest.mark.slow
def test_icecast_drops_its_listener_and_no_audio_is_lost_or_repeated(icecast, sink, faults):
    port, feed = icecast
    audio, sent = encoded(noise(90, 16000, seed=1)), 4 * MP3_BYTES_PER_S
    feed.sendall(audio[:sent])
    with running(sink, faults, stream=f"http://me:hunter2@127.0.0.1:{port}/fire") as source:
        while source.counters["dropouts"] < 2 and sent < 88 * MP3_BYTES_PER_S:
            feed.sendall(audio[sent : (sent := sent + MP3_BYTES_PER_S // 4)])
            time.sleep(0.25)
        wait_until(lambda: heard_s(sink) > sent / MP3_BYTES_PER_S - 0.6)
    assert source.counters["dropouts"] >= 2 and source.counters["duplicate"] > 100
    assert heard_s(sink) < sent / MP3_BYTES_PER_S + 0.3
    feed.sendall(audio[sent : sent + MP3_BYTES_PER_S])
    assert "playing" in check_source(parse_source(f"http://me:hunter2@127.0.0.1:{port}/fire.m3u"))
    with pytest.raises(InputError, match="refused the login"):
        check_source(parse_source(f"http://me:wrong@127.0.0.1:{port}/fire"))


def test_what_came_while_spotter_was_frozen_is_heard_and_keeps_its_time(
    sink, faults, clock, monkeypatch
):
    monkeypatch.setattr(connection, "time", SimpleNamespace(monotonic=clock.monotonic_s))
    began_s = clock.now_s()

    def respond(request, _, closing):
        request.begin()
        request.wfile.write(MP3[: 2 * MP3_BYTES_PER_S])
        wait_until(lambda: heard_s(sink) > 1.7)
        time.sleep(0.2)
        clock.advance(25)
        request.wfile.write(MP3[2 * MP3_BYTES_PER_S :])
        closing.wait()

    with (
        web_server(respond) as port,
        running(sink, faults, clock=clock, stream=f"http://127.0.0.1:{port}"),
    ):
        wait_until(lambda: heard_s(sink) > 11.5)
        assert not faults.history
    assert sink.blocks[0].arrived_at_s is None
    assert sink.blocks[-1].arrived_at_s - began_s == pytest.approx(10, abs=1)
