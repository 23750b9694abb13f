"""Audio that arrives in the wrong shape. Each call must be heard, or a trouble must say why not."""

import io
import os
import random
import socket
import struct
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import av
import numpy as np
import soxr
from numpy.typing import NDArray

from spotter.core.messages import BYTES_PER_SECOND, SAMPLE_RATE_HZ
from spotter.core.resources import REFERENCE_CLIP
from spotter.core.wav import wav_bytes
from spotter.selfcheck.results import require, wait_for
from spotter.selfcheck.rig.clips import PAUSE, duress_call, pcm_of
from spotter.selfcheck.rig.listener import ListenProcess
from spotter.selfcheck.rig.site import Site

_FROZEN_S = 15.0
_RTP_SAMPLES = 160


def wrong_rate(site: Site) -> str:
    sent = _at_rate(duress_call() + PAUSE * 4, 44100).tobytes()
    with ListenProcess(site) as listener:
        listener.settled()
        for piece in _in_real_time(sent, 2 * 4410, 0.1):
            listener.send(piece)
        listener.expect("alert", codeword="utah")
    return "44100 Hz where 16000 was set: measured, and the call was heard again and alerted"


def wrong_format(site: Site) -> str:
    with ListenProcess(site) as listener:
        listener.settled().send(random.Random(1).randbytes(2 * BYTES_PER_SECOND))
        named = listener.expect_trouble("not raw audio", cause="sample-format")
        listener.send((_samples(duress_call() + PAUSE) / 32768).astype("<f4").tobytes())
        listener.expect("alert", codeword="utah")
        listener.expect("recovered", cause="sample-format")
    return f"bytes that are not audio {named}; a call in floats then alerted"


def no_speech(site: Site) -> str:
    site.configure("[supervision]\nno_speech_s = 20\n")
    buzz = np.random.default_rng(1).normal(0, 3000, 3 * SAMPLE_RATE_HZ).astype("<i2").tobytes()
    with ListenProcess(site) as listener:
        listener.settled().send((buzz + PAUSE) * 8)
        named = listener.expect_trouble("encrypted", cause="no-speech")
        listener.sound_alarm()
        listener.expect("recovered", cause="no-speech")
    return f"bursts of noise {named}; a call then alerted, and ended the trouble"


def odd_files(site: Site) -> str:
    folder = site.folder / "calls"
    folder.mkdir()
    call, routine = duress_call() + PAUSE, pcm_of(REFERENCE_CLIP) + PAUSE
    stale_header = wav_bytes(routine) + call
    with ListenProcess(site, source=str(folder)) as listener:
        listener.settled()

        def expect_calls(count: int) -> None:
            wait_for(lambda: _calls_heard(listener) >= count, f"call {count} to be heard")

        (folder / "log.wav").write_bytes(stale_header)
        expect_calls(1)
        with (folder / "log.wav").open("ab") as log:
            log.write(call)
        expect_calls(2)
        _write_late(folder / "call.mp3.tmp", _coded(call, 22050, "mp3", "libmp3lame"))
        expect_calls(3)
        require(_calls_heard(listener) == 3, "a call was heard twice")
        require(not listener.seen("trouble", source=folder.name), "a trouble was raised")
        (folder / "call.raw").write_bytes(call)
        named = listener.expect_trouble("call.raw", source=folder.name)
    return (
        "heard once each: past a stale header, appended, and under a temporary name two hours "
        f"behind; a file with no header {named}"
    )


def two_agencies(site: Site) -> str:
    right = _samples(duress_call() + PAUSE * 2)
    left = np.resize(_samples(pcm_of(REFERENCE_CLIP)), len(right))
    body = _coded(np.stack((left, right), axis=1).tobytes(), 16000, "mp3", "libmp3lame", sides=2)
    with _shoutcast([body]) as url, ListenProcess(site, source=url) as listener:
        channel = listener.expect("alert", codeword="utah")["source"]
        require(channel.endswith("/right"), f"the alert came from {channel}")
    return "a call under another agency's talk alerted, from its own side"


def stream_changes(site: Site) -> str:
    advert = _coded(pcm_of(REFERENCE_CLIP), 48000, "ogg", "libopus")
    first, second = (_coded(duress_call() + PAUSE, hz, "mp3", "libmp3lame") for hz in (22050, 8000))
    bodies = [advert + first, _coded(pcm_of(REFERENCE_CLIP), 16000, "adts", "aac") + first + second]
    with _shoutcast(bodies) as url, ListenProcess(site, source=url) as listener:
        listener.expect("trouble", cause="stream")
        listener.expect("recovered", cause="stream")
        wait_for(lambda: _calls_heard(listener) >= 2, "both calls to be heard")
        time.sleep(3)
        require(_calls_heard(listener) == 2, "the server's old audio was heard again")
    return "Shoutcast 1, three codecs and a drop: both calls heard once each, and the drop named"


def rtp_lossy(site: Site) -> str:
    address = _spare_address()
    chance, audio = random.Random(1), _at_rate(duress_call() + PAUSE, 8000).astype(">i2")
    pieces = audio[: len(audio) - len(audio) % _RTP_SAMPLES].reshape(-1, _RTP_SAMPLES)
    packets = [_rtp(96, n, each.tobytes()) for n, each in enumerate(pieces) if n % 33 != 32]
    order = sorted(range(len(packets)), key=lambda number: number + chance.uniform(0, 3))
    with (
        ListenProcess(site, source=f"rtp://127.0.0.1:{address[1]}") as listener,
        socket.socket(type=socket.SOCK_DGRAM) as gateway,
    ):
        listener.settled()
        shuffled = b"".join(packets[number] for number in order)
        for packet in _in_real_time(shuffled, len(packets[0]), 0.02):
            gateway.sendto(packet, address)
        listener.expect("alert", codeword="utah")
        gateway.sendto(_rtp(18, 0, bytes(20)), address)
        named = listener.expect_trouble("G.729", cause="wrong-codec")
    return f"a call alerted with 3% of its packets lost and others reordered; G.729 {named}"


def frozen(site: Site) -> str:
    address = _spare_address()
    with (
        ListenProcess(site, source=f"udp://127.0.0.1:{address[1]}?rate_hz=16000") as listener,
        socket.socket(type=socket.SOCK_DGRAM) as sender,
    ):
        listener.settled().process.suspend()
        for packet in _in_real_time(duress_call(), BYTES_PER_SECOND // 25, 0.04):
            sender.sendto(packet, address)
        time.sleep(_FROZEN_S)
        listener.process.resume()
        late_s = listener.expect("alert", codeword="utah")["late_s"]
        require(late_s >= _FROZEN_S, f"it was marked only {late_s:.1f} s late")
    return f"a call that came meanwhile alerted, marked {late_s:.0f} s late"


def _spare_address() -> tuple[str, int]:
    with socket.socket(type=socket.SOCK_DGRAM) as spare:
        spare.bind(("127.0.0.1", 0))
        return "127.0.0.1", spare.getsockname()[1]


def _calls_heard(listener: ListenProcess) -> int:
    return sum("utah" in each["text"].lower() for each in listener.seen("transmission"))


def _samples(pcm: bytes) -> NDArray[np.int16]:
    return np.frombuffer(pcm, "<i2")


def _at_rate(pcm: bytes, rate_hz: int) -> NDArray[np.int16]:
    return np.asarray(soxr.resample(_samples(pcm), SAMPLE_RATE_HZ, rate_hz))


def _coded(pcm: bytes, rate_hz: int, container: str, codec: str, sides: int = 1) -> bytes:
    layout = ("mono", "stereo")[sides - 1]
    frame = av.AudioFrame.from_ndarray(_samples(pcm)[None], "s16", layout)
    frame.sample_rate, frame.pts = SAMPLE_RATE_HZ, 0
    with av.open(buffer := io.BytesIO(), "w", format=container) as output:
        stream = output.add_stream(codec, rate=rate_hz, layout=layout)
        assert isinstance(stream, av.AudioStream)
        output.mux([*stream.encode(frame), *stream.encode(None)])
    return buffer.getvalue()


def _rtp(payload_type: int, sequence: int, payload: bytes) -> bytes:
    return struct.pack(">BBHII", 0x80, payload_type, sequence, sequence * _RTP_SAMPLES, 1) + payload


def _in_real_time(data: bytes, size: int, every_s: float) -> Iterator[bytes]:
    began_s = time.monotonic()
    for number, at in enumerate(range(0, len(data), size)):
        time.sleep(max(0.0, began_s + number * every_s - time.monotonic()))
        yield data[at : at + size]


def _write_late(path: Path, content: bytes) -> None:
    elsewhere = path.parent.parent / path.name
    elsewhere.write_bytes(content)
    os.utime(elsewhere, (time.time() - 7200,) * 2)
    elsewhere.rename(path)


@contextmanager
def _shoutcast(bodies: list[bytes]) -> Iterator[str]:
    """Drops its listener after each body but the last."""

    def serve() -> None:
        # Each body twice: a listener first tries HTTP, and hangs up at the status line.
        for number, body in enumerate(each for each in bodies for _ in range(2)):
            with suppress(OSError), server.accept()[0] as link:
                link.recv(4096)
                link.sendall(b"ICY 200 OK\r\n\r\n" + body)
                if number == 2 * len(bodies) - 1:
                    link.recv(1)

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=serve, daemon=True).start()
        yield f"http://127.0.0.1:{server.getsockname()[1]}/"
