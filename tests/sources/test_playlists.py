import contextlib
import re

import pytest

from spotter.core.errors import InputError
from spotter.settings.sources import SourceSettings
from spotter.sources.factory import check_source
from spotter.sources.stream import playlists
from spotter.sources.stream.playing import play
from tests.sources.rig import encoded, ffmpeg, needs_ffmpeg, noise, running, web_server
from tests.support import FIXTURES, wait_until

MP3 = encoded(noise(1, 16000))
SEGMENTED = "#EXTM3U\n#EXT-X-TARGETDURATION:1\n"


@contextlib.contextmanager
def site(files):
    """Yields its address, and the login that came with each request."""
    logins = []

    def respond(request, *_):
        logins.append(request.headers["Authorization"])
        body = files.get(request.path[1:])
        body = body.encode() if isinstance(body, str) else body
        if span := re.fullmatch(r"bytes=(\d+)-(\d+)", request.headers["Range"] or ""):
            body = body[int(span[1]) : int(span[2]) + 1]
        request.begin(404 if body is None else 206 if span else 200, "text/plain")
        request.wfile.write(body or b"")

    with web_server(respond) as port:
        yield f"http://127.0.0.1:{port}", logins


def settings(url, **keys):
    return SourceSettings(name="feed", stream=url, **keys)


def played(url, stall_s=5):
    """The seconds heard, and why it stopped."""
    heard_s = 0
    with pytest.raises(InputError) as failure:
        for decoded in play(settings(url), stall_s):
            heard_s += sum(len(each.pcm) / 2 / each.rate_hz for each in decoded.blocks)
    return heard_s, str(failure.value)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.m3u", "feed\n"),
        ("listen", "\ufeff#EXTM3U\r\n#EXTINF:-1,Fire\r\n/gone\r\n\r\n{url}/feed\r\n"),
        ("listen", "[Playlist]\nNumberOfEntries=2\nFile1={url}/listen2\nfile2 = {url}/feed\n"),
    ],
)
def test_a_playlist_leads_to_its_first_feed_that_works(name, text):
    with site(files := {"feed": MP3}) as (url, _):
        files[name] = text.format(url=url)
        assert "16000 Hz" in check_source(settings(f"{url}/{name}"))


@pytest.mark.parametrize("opening", ["#EXTM3U\n", f"{SEGMENTED}#EXTINF:1,\n", "[playlist]\nFile1="])
@pytest.mark.parametrize("scheme", ["file://", "concat:", "crypto+file://"])
def test_a_playlist_cannot_name_a_local_file(tmp_path, opening, scheme):
    (tmp_path / "a.mp3").write_bytes(MP3)
    with site({"a": f"{opening}{scheme}{tmp_path.as_posix()}/a.mp3\n"}) as (url, _):
        heard_s, why = played(f"{url}/a")
    assert not heard_s and "other than an http" in why


def test_the_login_is_not_sent_to_another_server_and_a_circle_ends():
    with site({"feed": MP3}) as (other, strangers), site(files := {}) as (url, logins):
        files |= {"a.m3u": f"{other}/feed", "b.m3u": "b.m3u\nb.m3u"}
        assert "playing" in check_source(settings(f"{url}/a.m3u", username="me", password="a"))
        assert all(logins) and strangers == [None]
        assert "nor a playlist that leads" in played(f"{url}/b.m3u")[1]


@needs_ffmpeg
@pytest.mark.parametrize(
    "options", ["", "-hls_segment_type fmp4", "-hls_flags single_file", "-c:a libmp3lame"]
)
def test_ffmpegs_hls_is_heard_whole(tmp_path, options):
    source = ("-stream_loop", 3, "-i", FIXTURES / "mayday-lone.wav", "-t", 5, "-c:a", "aac")
    listing = ("-hls_time", 1, "-hls_list_size", 0, "-master_pl_name", "all.m3u8", "-b:a", "32k")
    ffmpeg(*source, *listing, *options.split(), tmp_path / "live.m3u8")
    with site({each.name: each.read_bytes() for each in tmp_path.iterdir()}) as (url, _):
        heard_s, why = played(f"{url}/all.m3u8")
    assert heard_s == pytest.approx(5.07, abs=0.08) and "ended" in why


def window(first, count=4):
    listed = "".join(f"#EXTINF:1,\n{number}.mp3\n" for number in range(first, first + count))
    return f"{SEGMENTED}#EXT-X-MEDIA-SEQUENCE:{first}\n{listed}"


@pytest.mark.slow
def test_live_hls_is_joined_near_its_end_and_followed(sink, faults, monkeypatch):
    monkeypatch.setattr(playlists, "_RELOAD_S", 0.05)
    files = {f"{n}.mp3": encoded(noise(0.3, 16000, seed=n)) for n in (1, 2, 3, 4)}
    files["live"] = window(0)
    with site(files) as (url, _), running(sink, faults, stream=f"{url}/live"):
        three = len(wait_until(lambda: len(sink.pcm()) > 3 * 9600 and sink.pcm()))
        files["live"] = window(1)
        wait_until(lambda: len(sink.pcm()) > three + 9600)
        assert not faults.history
        files["live"] = window(9)
        wait_until(lambda: faults.history)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (window(0, 1).replace("DURATION:1", "DURATION:0.01"), "nor a playlist"),
        (f'{SEGMENTED}#EXT-X-KEY:METHOD=AES-128,URI="key"\n#EXTINF:1,\n0.mp3\n', "encrypted"),
        (window(0, 1), "has stalled"),
        (window(1, 1), "status 404"),
    ],
)
def test_hls_that_cannot_be_played_says_why(text, words):
    with site({"live": text, "0.mp3": MP3}) as (url, _):
        assert words in played(f"{url}/live", stall_s=0.5)[1]
