"""Goes past each stated limit, under a memory cap. spotter must refuse, and go on hearing."""

import io
import socket
import sys
import time
import wave
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from functools import partial
from select import select

import httpx

from spotter.core.wav import wav_bytes
from spotter.selfcheck.results import PATIENCE_S, Result, attempt, require, wait_for
from spotter.selfcheck.rig.listener import ListenProcess
from spotter.selfcheck.rig.peers import UPLOAD_PATH, open_client, upload
from spotter.selfcheck.rig.site import Site
from spotter.settings.sources import UploadSettings

MEMORY_CAP_BYTES = 1024**3 if sys.platform == "linux" else None  # elsewhere it is not enforced
_REQUESTS_PER_S = 10
_CONNECTIONS = 50
_HUGE_BYTES = 4 * 1024**3
_UPLOAD_LIMITS = UploadSettings.model_validate({"key": "-"})


def config_size(site: Site) -> str:
    with site.config_path.open("wb") as sparse:
        sparse.truncate(_HUGE_BYTES)
    with ListenProcess(site, memory_cap_bytes=MEMORY_CAP_BYTES) as listener:
        status, said = listener.wait_for_exit(), listener.stderr
    require(status == 2 and "Traceback" not in said, f"status {status}: {said}")
    require(site.config_path.name in said, f"the file is not named: {said}")
    return f"4 GB: exit status 2, {said.strip().rpartition('.toml: ')[2]}"


def upload_size(listener: ListenProcess) -> str:
    head = (
        f"POST {UPLOAD_PATH} HTTP/1.1\r\nHost: 127.0.0.1\r\n"
        "Content-Type: multipart/form-data; boundary=b\r\n"
    )

    def undeclared() -> Iterator[bytes]:
        yield f"{head}Transfer-Encoding: chunked\r\n\r\n".encode()
        yield _chunk(b'--b\r\nContent-Disposition: form-data; name="audio"\r\n\r\n')
        megabyte = _chunk(bytes(1024**2))
        yield from (megabyte for _ in range(_HUGE_BYTES // 1024**2))

    declared = iter([f"{head}Content-Length: {_HUGE_BYTES}\r\n\r\n".encode()])
    for pieces in (declared, undeclared()):
        answer = _send_until_answered(listener.port, pieces)
        require(answer.startswith("HTTP/1.1 413"), f"answered {answer[:40]!r}")
    return "4 GB, declared or not: 413"


def _chunk(data: bytes) -> bytes:
    return f"{len(data):x}\r\n".encode() + data + b"\r\n"


def _send_until_answered(port: int, pieces: Iterator[bytes]) -> str:
    with socket.create_connection(("127.0.0.1", port), PATIENCE_S) as connection:
        with suppress(ConnectionError):
            for piece in pieces:
                if select([connection], [], [], 0)[0]:
                    break
                connection.sendall(piece)
        return connection.recv(1024).decode(errors="replace")


def audio_length(listener: ListenProcess) -> str:
    length_s = 2 * int(_UPLOAD_LIMITS.max_length_s)
    content = io.BytesIO()
    with wave.open(content, "wb") as wav:
        wav.setparams((1, 1, 8000, 0, "NONE", ""))
        wav.writeframes(b"\x80" * 8000 * length_s)
    response = upload(listener.http, content.getvalue())
    refused = response.status_code == 413 and "Longer" in response.text
    require(refused, f"answered {response.status_code} {response.text}")
    return f"{length_s} s: 413, {response.text.strip()}"


def request_rate(listener: ListenProcess) -> str:
    number, response = _repeat_until_refused(lambda _: listener.http.get("/api/roster"))
    require(response.status_code == 429, f"answered {response.status_code} {response.text}")
    require(listener.http.get("/api/state").is_success, "the flood shut the dispatcher out")
    return f"429 at request {number}, with {_REQUESTS_PER_S} a second set; dispatcher still served"


def _repeat_until_refused(ask: Callable[[int], httpx.Response]) -> tuple[int, httpx.Response]:
    for number in range(1, 1000):
        if not (response := ask(number)).is_success:
            break
    return number, response


def upload_rate(listener: ListenProcess) -> str:
    number, response = _repeat_until_refused(
        lambda number: upload(listener.http, wav_bytes(bytes(1000 + 2 * number)))
    )
    require(response.status_code == 429, f"answered {response.status_code} {response.text}")
    listener.expect("trouble", cause="uploads-refused")
    return f"429 at call {number}, and a trouble: {response.text.strip()}"


def connections(listener: ListenProcess) -> str:
    count = 3 * _CONNECTIONS  # as many again as the limit may wait to be heard
    with ExitStack() as held:
        address = ("127.0.0.1", listener.port)
        idle = [held.enter_context(socket.create_connection(address)) for _ in range(count)]
        wait_for(lambda: len(select(idle, [], [], 0)[0]) >= _CONNECTIONS, "refusals")
        answer = idle[0].recv(1024)
        require(b" 503 " in answer, f"answered {answer[:40]!r}")
        with open_client(str(listener.http.base_url)) as newcomer:
            require(newcomer.get("/api/state").is_success, "they shut the dispatcher out")
    return f"{count} idle, with {_CONNECTIONS} set: 503; dispatcher still served"


def still_hearing(listener: ListenProcess) -> str:
    listener.sound_alarm()
    require("MemoryError" not in listener.stderr, "it ran out of memory")
    used_mb = listener.process.memory_info().rss / 1e6
    cap = f"a cap of {MEMORY_CAP_BYTES // 1024**2} MiB" if MEMORY_CAP_BYTES else "no cap here"
    return f"alarm sounded; {used_mb:.0f} MB in use, with {cap}"


def run_limits(site: Site) -> Iterator[Result]:
    # These are set low: a small machine cannot go past the defaults.
    site.configure(
        "max_calls_per_minute = 20\n[console]\n"
        f"max_requests_per_s = {_REQUESTS_PER_S}\nmax_connections = {_CONNECTIONS}\n"
    )
    checks = (upload_size, audio_length, request_rate, upload_rate, connections, still_hearing)
    with ListenProcess(site, memory_cap_bytes=MEMORY_CAP_BYTES) as listener:
        for check in checks:
            yield from attempt(check.__name__.replace("_", "-"), partial(_timed, check, listener))


def _timed(check: Callable[[ListenProcess], str], listener: ListenProcess) -> str:
    listener.expect("ready")
    began_s = time.monotonic()
    return f"{check(listener)} ({time.monotonic() - began_s:.1f} s)"
