"""A collecting sink, and stand-ins for the programs that feed the sources."""

import asyncio
import contextlib
import io
import json
import shutil
import socket
import struct
import subprocess
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import av
import numpy as np
import pytest
from starlette.datastructures import Headers

from spotter.core.clock import SystemClock
from spotter.core.wav import wav_bytes
from spotter.settings.sources import SourceSettings
from spotter.sources.base import SourceContext
from spotter.sources.factory import open_source
from spotter.sources.upload import forms
from tests.support import FakeClock

needs_ffmpeg = pytest.mark.skipif(not shutil.which("ffmpeg"), reason="needs ffmpeg")


class Collector:
    def __init__(self, checks=True):
        self.blocks = []
        self.recordings = []
        self.contents = []
        self.passed = []
        self.checks = checks
        self.has_room = lambda recording: True

    def audio(self, block):
        self.blocks.append(block)

    def recording(self, recording):
        if not self.has_room(recording):
            return False
        self.contents.append(recording.path.read_bytes())
        self.recordings.append(recording)
        if self.checks:
            recording.on_checked(None)
        return True

    def passed_over(self, passed_over):
        self.passed.append(passed_over)

    def pcm(self, channel=None):
        return b"".join(each.pcm for each in self.blocks if channel in (None, each.channel))

    @property
    def names(self):
        return [each.path.name for each in self.recordings]


@contextlib.contextmanager
def running(sink, faults, data_dir=None, clock=None, **keys):
    settings = SourceSettings(**{"name": "radio"} | keys)
    source = open_source(settings, SourceContext(sink, faults, clock or SystemClock(), data_dir))
    source.start()
    try:
        yield source
    finally:
        source.stop()


class UdpByHand:
    """A UDP source that is handed its datagrams directly, on a fake clock."""

    def __init__(self, sink, faults, **keys):
        self.sink, self.faults, self.clock = sink, faults, FakeClock()
        self.admitted = set()
        settings = SourceSettings(name="radio", udp="1", **keys)
        context = SourceContext(sink, faults, self.clock, None, self.admitted)
        self.source = open_source(settings, context)

    def send(self, *datagrams, sender="127.0.0.1"):
        for datagram in datagrams:
            self.source.receive(datagram, sender)
            self.source.tick()

    def wait(self, duration_s):
        self.clock.advance(duration_s)
        self.source.tick()


def noise(duration_s=0.5, rate_hz=8000, seed=0):
    samples = np.random.default_rng(seed).normal(0, 3000, round(duration_s * rate_hz))
    return samples.astype("<i2").tobytes()


def wav(pcm=None, rate_hz=8000):
    return wav_bytes(noise() if pcm is None else pcm, rate_hz)


def encoded(pcm, rate_hz=16000, container="mp3", codec="libmp3lame", bit_rate=32000, sides=1):
    layout = ("mono", "stereo")[sides - 1]
    options = {"write_xing": "0", "id3v2_version": "0"} if container == "mp3" else {}
    with av.open(buffer := io.BytesIO(), "w", format=container, options=options) as output:
        stream = output.add_stream(codec, rate=rate_hz, layout=layout)
        stream.bit_rate = bit_rate
        frame = av.AudioFrame.from_ndarray(np.frombuffer(pcm, "<i2")[None], "s16", layout)
        frame.sample_rate, frame.pts = rate_hz, 0
        output.mux([*stream.encode(frame), *stream.encode(None)])
    return buffer.getvalue()


def chunk(name, body):
    return name + struct.pack("<I", len(body)) + body


def riff(*chunks):
    return chunk(b"RIFF", b"WAVE" + b"".join(chunks))


def info(**tags):
    entries = (chunk(name.encode(), text.encode() + b"\0") for name, text in tags.items())
    return chunk(b"LIST", b"INFO" + b"".join(entries))


def id3(**frames):
    def size(body):
        return bytes(len(body) >> shift & 0x7F for shift in (21, 14, 7, 0))

    tag = b""
    for name, text in frames.items():
        body = b"\3" + (b"eng\0" if name == "COMM" else b"") + text.encode()
        tag += name.encode() + size(body) + b"\0\0" + body
    return b"ID3\4\0\0" + size(tag) + tag


def uniden(audio, radio="8169", talkgroup="02-026", channel="Fire Dispatch"):
    tags = info(IART="County", INAM=f"{channel}\0 litter", ITCH=f"UID:{radio}\0002")
    return riff(tags, chunk(b"unid", f"TGID\0\0TGID:{talkgroup}\0---\0\0".encode()), audio[12:])


def sdrtrunk_tag(artist="7112 Medic 12", title='101"Fire Disp"'):
    comment = "Date:2026-01-02 03:04:05.678;System:County;Frequency:851000000;"
    return id3(TPE1=artist, TIT2=title, TIT1="County", COMM=comment, TCOM="sdrtrunk v0.6.1")


def sidecar(talkgroup=101, radio=7112, **changes):
    fields = {
        "talkgroup": talkgroup,
        "talkgroup_tag": "Fire Disp",
        "short_name": "county",
        "start_time": 1_700_000_000,
        "emergency": 0,
        "srcList": [{"src": radio, "pos": 0.0, "emergency": 0, "tag": ""}],
    }
    return json.dumps(fields | changes)


def simplestream(pcm=b"", talkgroup=101, event="audio", **more):
    fields = {"event": event, "talkgroup": talkgroup, "short_name": "county"} | more
    header = json.dumps(fields).encode()
    return struct.pack("<I", len(header)) + header + pcm


def rtp(payload, sequence, kind=0, ssrc=1, bits=8, first_tick=0):
    timestamp = (first_tick + sequence * len(payload) * 8 // bits) % 2**32
    return struct.pack(">BBHII", 0x80, kind, sequence % 2**16, timestamp, ssrc) + payload


def ffmpeg(*arguments):
    command = ["ffmpeg", "-nostdin", "-v", "error", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, check=True).stdout


def free_udp_port():
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def send(port, *datagrams):
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        for datagram in datagrams:
            sender.sendto(datagram, ("127.0.0.1", port))


def sdrtrunk_form(fields, audio=None):
    """The headers and body that SDRTrunk sends, with its request for HTTP/2."""
    mark = b"----sdrtrunk-sdrtrunk-sdrtrunk"
    body = b"".join(
        mark + f'\r\nContent-Disposition: form-data; name="{name}"\r\n\r\n{value}\r\n'.encode()
        for name, value in fields.items()
    )
    headers = {"Content-Type": f"multipart/form-data; boundary={mark[2:].decode()}"}
    if audio is not None:
        body += mark + b'\r\nContent-Disposition: form-data; filename="a.mp3"; name="audio"\r\n\r\n'
        body += audio + b"\r\n"
        headers |= {
            "Connection": "Upgrade, HTTP2-Settings",
            "Upgrade": "h2c",
            "HTTP2-Settings": "AAEAAEAAAAIAAAAB",
        }
    return {"headers": headers | {"User-Agent": "sdrtrunk"}, "content": body + mark + b"--\r\n"}


def read_form(content, step=4096):
    async def body():
        for at in range(0, len(content), step):
            yield content[at : at + step]

    return asyncio.run(forms.read_form(Headers(sdrtrunk_form({})["headers"]), body(), 2**20))


def with_titles(audio, interval, title=b"StreamTitle='Scanning...';"):
    blocks = -(-len(title) // 16)
    marker = bytes([blocks]) + title.ljust(16 * blocks, b"\0")
    pieces = [audio[at : at + interval] for at in range(0, len(audio), interval)]
    return b"".join(piece + marker * (len(piece) == interval) for piece in pieces)


@contextlib.contextmanager
def web_server(respond):
    """Calls `respond(request, number, closing)` for each GET. Yields the port."""
    requests, closing = [], threading.Event()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            requests.append(self.path)
            with contextlib.suppress(ConnectionError):
                respond(self, len(requests), closing)

        def begin(self, status=200, content_type="audio/mpeg", **headers):
            self.send_response(status)
            for name, value in {"Content-Type": content_type, **headers}.items():
                self.send_header(name.replace("_", "-"), str(value))
            self.end_headers()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield server.server_port
        finally:
            closing.set()
            server.shutdown()
