"""The pages, their files, and signing in and out."""

from functools import cache
from pathlib import Path

from fastapi import Request
from pydantic import BaseModel
from starlette.responses import RedirectResponse, Response

from spotter.console.access import address_of
from spotter.console.asking import Ask, Routes
from spotter.console.limits import Refusal, json_response

COOKIE_LIFE_S = 400 * 24 * 3600  # the longest that browsers allow; the server ends it sooner
# Not `mimetypes`: on Windows it reads the registry, which may call a script plain text.
_MEDIA_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}

routes = Routes()
router = routes.router  # for what is answered at once, on the event loop


class Credentials(BaseModel):
    name: str
    password: str


@cache
def _files() -> dict[str, tuple[bytes, str]]:
    return {
        path.name: (path.read_bytes(), _MEDIA_TYPES[path.suffix])
        for path in (Path(__file__).parents[1] / "static").iterdir()
        if path.suffix in _MEDIA_TYPES
    }


def _file(name: str) -> Response:
    if name not in _files():
        raise Refusal(404, "There is no such file.")
    content, media_type = _files()[name]
    return Response(content, media_type=media_type)


def _signed_in(ask: Ask, account: str | None, token: str) -> Response:
    response = json_response({"account": account})
    if logins := ask.console.logins:
        response.set_cookie(
            logins.cookie_name,
            token,
            max_age=COOKIE_LIFE_S if token else 0,
            httponly=True,
            secure=ask.request.url.scheme == "https",
            samesite="lax",  # so that a link in a notification opens the console
        )
    return response


@router.api_route("/", methods=["GET", "HEAD"])
async def console_page() -> Response:
    return _file("index.html")


@router.get("/report/{incident_id}")
async def report_page() -> Response:
    return _file("report.html")


@router.get("/login")
async def login_page(request: Request) -> Response:
    if (ask := Ask(request)).console.logins is None or ask.desk.account:
        return RedirectResponse("/", 303)
    return _file("login.html")


@router.get("/static/{name}")
async def static_file(name: str) -> Response:
    return _file(name)


@router.post("/api/login")
async def sign_in(request: Request) -> Response:
    ask = Ask(request)
    if (logins := ask.console.logins) is None:
        raise Refusal(400, "This console needs no login.")
    if not logins.accounts():
        raise Refusal(401, "There are no accounts yet. Make one with: spotter account add NAME")
    typed = ask.body(Credentials)
    desk = (await logins.verify(typed.name, typed.password, address_of(request)))()
    if desk is None or desk.account is None:
        raise Refusal(401, "That account has just been changed. Try again.")
    token = await ask.console.pools["action"].run(logins.open_session, desk.account)
    return _signed_in(ask, desk.account, token)


@routes.post("/api/logout", role="viewer")
def sign_out(ask: Ask) -> Response:
    if logins := ask.console.logins:
        logins.close_session(ask.request.cookies.get(logins.cookie_name, ""))
    return _signed_in(ask, None, "")
