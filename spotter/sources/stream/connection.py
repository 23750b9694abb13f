"""The bytes of a stream, from an HTTP or Shoutcast 1 server. No error holds a secret."""

import http.client
import logging
import socket
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import httpx

from spotter import __version__
from spotter.core.errors import InputError
from spotter.settings.addresses import parse_stream
from spotter.settings.sources import SourceSettings
from spotter.sources.stream.icy import TitleStripper

_MAX_BYTES_WITHOUT_AUDIO = 1024 * 1024
_READ_BYTES = 64 * 1024

logging.getLogger("httpx").setLevel(logging.WARNING)  # it logs whole URLs, with any token in them

_Answer = tuple[int, str, Iterator[bytes]]  # status, icy-metaint, body


class LoginError(InputError):
    pass


class Body:
    """Read on behalf of FFmpeg, which must not be handed an exception."""

    def __init__(self, chunks: Iterator[bytes], title_interval: str, stall_s: float) -> None:
        interval = title_interval.strip()
        self.ending = "ended"
        self._titles = TitleStripper(int(interval[:10]) if interval.isdecimal() else 0)
        self._chunks = chunks
        self._stall_s = stall_s
        self.heard_audio()

    def heard_audio(self) -> None:
        self._give_up_at_s = time.monotonic() + self._stall_s + 2
        self._bytes_left = _MAX_BYTES_WITHOUT_AUDIO

    def more(self) -> bytes:
        """Empty at the end, for which `ending` gives the reason."""
        try:
            for chunk in self._chunks:
                self._bytes_left -= len(chunk)
                if self._bytes_left < 0 or time.monotonic() > self._give_up_at_s:
                    self.ending = "is sending no audio"
                    break
                if audio := self._titles.feed(chunk):
                    return audio
        except (httpx.TimeoutException, TimeoutError):
            self.ending = "has stalled"
        except (httpx.HTTPError, OSError):
            pass
        return b""


@contextmanager
def connect(settings: SourceSettings, stall_s: float) -> Iterator[Body]:
    """Raises InputError."""
    stream = f"The stream {settings.shown}"
    with ExitStack() as held:
        try:
            status, title_interval, chunks = _ask(settings, stall_s, held)
        except (
            httpx.HTTPError,
            httpx.InvalidURL,
            http.client.HTTPException,
            OSError,
            UnicodeError,
        ) as error:
            # Other errors can quote the address or what the server sent.
            cause = str(error) if isinstance(error, httpx.ConnectError) else type(error).__name__
            raise InputError(
                f"{stream} cannot be reached ({cause}). "
                "Check the address, the server and the network."
            ) from None
        if status in (401, 403):
            raise LoginError(f"{stream} refused the login. Check username and password.")
        if status != 200:
            raise InputError(
                f"{stream} answered with status {status}. "
                "Check the address and that the feed is on."
            )
        yield Body(chunks, title_interval, stall_s)


def _ask(settings: SourceSettings, stall_s: float, held: ExitStack) -> _Answer:
    assert settings.stream is not None
    address = parse_stream(settings.stream.get_secret_value())
    username = settings.username or address.username or ""
    password = settings.password.get_secret_value() if settings.password else address.password
    request = httpx.stream(
        "GET",
        address.url,
        auth=(username, password or "") if username or password else None,
        headers={"User-Agent": f"spotter/{__version__}", "Accept-Encoding": "identity"},
        timeout=stall_s,
        follow_redirects=True,
    )
    try:
        response = held.enter_context(request)
    except httpx.RemoteProtocolError as error:
        if "ICY" not in str(error) or error.request.url.scheme != "http":
            raise
        return _ask_shoutcast(error.request, stall_s, held)
    return response.status_code, response.headers.get("icy-metaint", ""), response.iter_raw()


def _ask_shoutcast(request: httpx.Request, stall_s: float, held: ExitStack) -> _Answer:
    """Its status line, `ICY 200 OK`, is not HTTP, so the same request is made by hand."""
    url = request.url
    link = held.enter_context(socket.create_connection((url.host, url.port or 80), stall_s))
    headers = b"".join(b"%b: %b\r\n" % header for header in request.headers.raw)
    link.sendall(b"GET %b HTTP/1.0\r\n%b\r\n" % (url.raw_path, headers))
    reply = held.enter_context(link.makefile("rb"))
    status = b"".join(reply.readline(200).split()[1:2])
    title_interval = str(http.client.parse_headers(reply).get("icy-metaint", ""))
    chunks = iter(lambda: reply.read1(_READ_BYTES), b"")
    return int(status) if status.isdigit() else 0, title_interval, chunks
