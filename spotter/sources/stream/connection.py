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
from spotter.settings.addresses import is_url, parse_stream
from spotter.settings.sources import SourceSettings
from spotter.sources.stream.icy import TitleStripper

_MAX_BYTES_WITHOUT_AUDIO = 1024 * 1024
_READ_BYTES = 64 * 1024
_PEEKED_BYTES = 16
_UNREACHABLE = (httpx.HTTPError, httpx.InvalidURL, http.client.HTTPException, OSError, UnicodeError)

logging.getLogger("httpx").setLevel(logging.WARNING)  # it logs whole URLs, with any token in them

_Answer = tuple[int, httpx.URL, str, Iterator[bytes]]  # status, final address, icy-metaint, body


class LoginError(InputError):
    pass


class Body:
    """Read on behalf of FFmpeg, which must not be handed an exception."""

    def __init__(self, url: str, interval: str, chunks: Iterator[bytes], stall_s: float) -> None:
        self.url = url
        self.ending = "ended"
        self._titles = TitleStripper(int(interval[:10]) if interval.isdecimal() else 0)
        self._chunks = chunks
        self._stall_s = stall_s
        self._peeked = b""
        self.heard_audio()

    def heard_audio(self) -> None:
        self._patience_s, self._read_at_s = self._stall_s + 2, time.monotonic()
        self._bytes_left = _MAX_BYTES_WITHOUT_AUDIO

    def peek(self) -> bytes:
        head = b""
        while len(head) < _PEEKED_BYTES and (more := self.more()):
            head += more
        self._peeked = head
        return head

    def rest(self) -> bytes:
        return b"".join(iter(self.more, b""))

    def more(self) -> bytes:
        """Empty at the end, for which `ending` gives the reason."""
        if head := self._peeked:
            self._peeked = b""
            return head
        try:
            for chunk in self._chunks:
                self._bytes_left -= len(chunk)
                # A longer wait would have been a stall, so it was this process that stood still.
                self._patience_s -= min(time.monotonic() - self._read_at_s, self._stall_s)
                self._read_at_s = time.monotonic()
                if self._bytes_left < 0 or self._patience_s < 0:
                    self.ending = "is sending no audio"
                    break
                if audio := self._titles.feed(chunk):
                    return audio
        except (httpx.TimeoutException, TimeoutError):
            self.ending = "has stalled"
        except (httpx.HTTPError, OSError):
            pass
        return b""


class Connection:
    """Makes a source's requests, in HTTP alone. Its login goes only to its own server."""

    def __init__(self, settings: SourceSettings, stall_s: float) -> None:
        assert settings.stream is not None
        address = parse_stream(settings.stream.get_secret_value())
        username = settings.username or address.username or ""
        password = settings.password.get_secret_value() if settings.password else address.password
        self.name = f"The stream {settings.shown}"
        self.url, self.stall_s = address.url, stall_s
        self._login = (username, password or "") if username or password else None
        headers = {"User-Agent": f"spotter/{__version__}", "Accept-Encoding": "identity"}
        self._client = httpx.Client(headers=headers, timeout=stall_s, follow_redirects=True)

    def close(self) -> None:
        self._client.close()

    def failure(self, what: str) -> InputError:
        return InputError(f"{self.name} {what}. Check the feed and the network.")

    def fetch(self, url: str, byte_range: str | None = None) -> bytes:
        """`byte_range` is HLS's LENGTH@START. Raises InputError, or ValueError for a bad range."""
        headers = {}
        if byte_range:
            length, start = map(int, byte_range.split("@"))
            headers["Range"] = f"bytes={start}-{start + length - 1}"
        with self.open(url, headers) as body:
            data = body.rest()
        if body.ending != "ended":
            raise self.failure(body.ending)
        return data

    @contextmanager
    def open(self, url: str, headers: dict[str, str] | None = None) -> Iterator[Body]:
        """Raises InputError."""
        if not is_url(url):
            raise InputError(
                f"{self.name} is a playlist that names something other than an http or https "
                "address. Give the address of the feed itself."
            )
        with ExitStack() as held:
            try:
                status, final_url, title_interval, chunks = self._ask(url, headers, held)
            except _UNREACHABLE as error:
                # Other errors can quote the address or what the server sent.
                cause = error if isinstance(error, httpx.ConnectError) else type(error).__name__
                raise InputError(
                    f"{self.name} cannot be reached ({cause}). "
                    "Check the address, the server and the network."
                ) from None
            if status in (401, 403):
                raise LoginError(f"{self.name} refused the login. Check username and password.")
            if status not in (200, 206):
                raise InputError(
                    f"{self.name} answered with status {status}. "
                    "Check the address and that the feed is on."
                )
            yield Body(str(final_url), title_interval.strip(), chunks, self.stall_s)

    def _ask(self, url: str, headers: dict[str, str] | None, held: ExitStack) -> _Answer:
        asked, own = httpx.URL(url), httpx.URL(self.url)
        is_own = asked.netloc == own.netloc and asked.scheme in (own.scheme, "https")
        login = self._login if is_own else None
        try:
            reply = held.enter_context(self._client.stream("GET", url, auth=login, headers=headers))
        except httpx.RemoteProtocolError as error:
            if "ICY" not in str(error) or error.request.url.scheme != "http":
                raise
            return _ask_shoutcast(error.request, self.stall_s, held)
        return reply.status_code, reply.url, reply.headers.get("icy-metaint", ""), reply.iter_raw()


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
    return int(status) if status.isdigit() else 0, url, title_interval, chunks
