"""Every request passes here first: Host, Origin, login, rate and size."""

import asyncio
import base64
import ipaddress
import re
import socket
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from urllib.parse import urlsplit

from starlette.datastructures import MutableHeaders
from starlette.requests import ClientDisconnect, Request
from starlette.responses import RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from spotter.console.connections import ADMITTED
from spotter.console.limits import RateLimit, Refusal, busy
from spotter.console.logins import Logins
from spotter.console.roles import Desk
from spotter.core.clock import Clock
from spotter.settings.console import ConsoleSettings

MAX_BODY_BYTES = 16 * 1024
BODY_TIMEOUT_S = 10
# Refused here, a request costs far less than it would once routed.
_MAX_UNDER_WAY = {"query": 60, "action": 60}
SECURITY_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "media-src 'self'; connect-src 'self'; worker-src 'self'; base-uri 'none'; "
        "form-action 'self'; frame-ancestors 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
_PUBLIC = re.compile(r"/login|/api/login|/healthz|/static/.*")
_PAGES = re.compile(r"/|/login|/report/[^/]+")
_ACKNOWLEDGE = re.compile(r"/api/incidents/([^/]+)/ack")
_FOR_THE_CARD = re.compile(r"/api/desk|/api/incidents/[^/]+")  # so no search hides a procedure
_STRANGER = Desk(role="viewer")
_OWN_ALLOWANCE = ("/", "/api/events", "/api/state", "/api/login", "/healthz", "/metrics")


class AccessControl:
    def __init__(
        self,
        app: ASGIApp,
        settings: ConsoleSettings,
        logins: Logins | None,
        clock: Clock,
        is_sounding: Callable[[str], bool],
        keyed_app: ASGIApp,
        keyed_paths: Sequence[re.Pattern[str]],
    ) -> None:
        """`keyed_app` serves `keyed_paths`, which check a key and a size limit of their own."""
        self._app = app
        self._settings = settings
        self._logins = logins
        self._is_sounding = is_sounding
        self._keyed_app = keyed_app
        self._keyed_paths = keyed_paths
        self._rate = RateLimit(settings.max_requests_per_s, clock)
        self._under_way: Counter[str] = Counter()
        machine = socket.gethostname().lower()
        self._names = {*settings.hostnames, machine, f"{machine.partition('.')[0]}.local"}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_guarded(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(SECURITY_HEADERS)
            await send(message)

        request = Request(scope, receive)
        kind = "other"
        try:
            if any(pattern.match(scope["path"]) for pattern in self._keyed_paths):
                self._rate.charge(address_of(request), "keyed")
                app = self._keyed_app
            else:
                kind = await self._admit(request)
                app = self._app
        except Refusal as refusal:
            app = self._refuse(request, refusal)
        except ClientDisconnect:
            return
        self._under_way[kind] += 1
        try:
            await app(scope, receive, send_guarded)
        finally:
            self._under_way[kind] -= 1

    async def _admit(self, request: Request) -> str:
        """The kind of request that it is. Raises Refusal."""
        self._check_host(request)
        self._check_origin(request)
        path = request.scope["path"]
        request.state.desk_now = await self._identify(request)  # for a stream, which outlasts it
        desk = request.state.desk = request.state.desk_now() or _STRANGER
        name = desk.account
        client = f"{name} {address_of(request)}"
        if self._logins and name is None and not _PUBLIC.fullmatch(path):
            self._rate.charge(client, "stranger")
            raise Refusal(401, "Sign in, or send a name and password by Basic authentication.")
        # Each alert can be acknowledged only once, so no flood can be made of these.
        acknowledged = _ACKNOWLEDGE.fullmatch(path)
        if request.method == "POST" and acknowledged and self._is_sounding(acknowledged[1]):
            kind = "acknowledge"
        else:
            kind = _kind_of(request)
            self._rate.charge(client, kind)
        request.state.kind = kind
        request.state.body = await _read_body(request)
        if kind in _MAX_UNDER_WAY and self._under_way[kind] >= _MAX_UNDER_WAY[kind]:
            raise busy()
        if name or not self._logins:
            request.scope[ADMITTED] = True
        return kind

    def _check_host(self, request: Request) -> None:
        """Stops a web page that points its own DNS name at this machine."""
        try:
            host = (urlsplit(f"//{request.headers.get('host', '')}").hostname or "").rstrip(".")
        except ValueError:
            host = ""
        try:
            known = ipaddress.ip_address(host).is_loopback or self._logins is not None
        except ValueError:
            known = host == "localhost" or (self._logins is not None and host in self._names)
        proxied = "x-forwarded-for" in request.headers or "forwarded" in request.headers
        if not known or (proxied and not self._logins):
            raise Refusal(
                403, "The console is not served by this name. Add it to hostnames in [console]."
            )

    def _check_origin(self, request: Request) -> None:
        headers = request.headers
        own = {f"{scheme}://{headers['host'].lower()}" for scheme in ("http", "https")}
        own |= {f"https://{name}" for name in self._settings.hostnames}
        foreign = "origin" in headers and headers["origin"].lower() not in own
        if headers.get("sec-fetch-site", "none") not in ("none", "same-origin"):
            followed_link = headers.get("sec-fetch-dest") == "document" and _is_page(request)
            foreign = foreign or not followed_link
        if foreign:
            raise Refusal(403, "Requests from other web pages are refused.")

    async def _identify(self, request: Request) -> Callable[[], Desk | None]:
        if self._logins is None:
            return Desk
        token = request.cookies.get(self._logins.cookie_name, "")
        by_cookie = partial(self._logins.session_desk, token)
        scheme, _, encoded = request.headers.get("authorization", "").partition(" ")
        if by_cookie() or scheme.lower() != "basic":
            return by_cookie
        try:
            typed_name, _, password = base64.b64decode(encoded).decode().partition(":")
        except ValueError:
            raise Refusal(401, "The Authorization header is not valid Basic.") from None
        return await self._logins.verify(typed_name, password, address_of(request))

    def _refuse(self, request: Request, refusal: Refusal) -> Response:
        if refusal.status == 401 and _is_page(request) and "authorization" not in request.headers:
            return RedirectResponse("/login", 303)
        response = refusal.response()
        # The challenge would make a browser put its own password box over the console.
        from_browser = request.headers.get("user-agent", "").startswith("Mozilla/")
        if refusal.status == 401 and not from_browser:
            response.headers["WWW-Authenticate"] = 'Basic realm="spotter", charset="UTF-8"'
        if refusal.status in (408, 413):
            response.headers["Connection"] = "close"
        return response


def address_of(request: Request) -> str:
    return request.client.host if request.client else ""


def _is_page(request: Request) -> bool:
    return request.method == "GET" and bool(_PAGES.fullmatch(request.scope["path"]))


def _kind_of(request: Request) -> str:
    path: str = request.scope["path"]
    if path in _OWN_ALLOWANCE:
        return path
    if path.startswith("/static/"):
        return "static"
    if path.startswith("/api/audio/"):
        return "audio"
    if request.method == "POST":
        return "action"
    return "card" if _FOR_THE_CARD.fullmatch(path) else "query"


async def _read_body(request: Request) -> bytes:
    too_large = Refusal(413, f"The request is larger than {MAX_BODY_BYTES // 1024} KB.")
    if int(request.headers.get("content-length", 0)) > MAX_BODY_BYTES:
        raise too_large
    body = b""
    try:
        async with asyncio.timeout(BODY_TIMEOUT_S):
            async for piece in request.stream():
                body += piece
                if len(body) > MAX_BODY_BYTES:
                    raise too_large
    except TimeoutError:
        raise Refusal(408, f"The request took more than {BODY_TIMEOUT_S} s to arrive.") from None
    return body
