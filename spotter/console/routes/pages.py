"""The pages, their files, and signing in and out."""

from functools import cache
from pathlib import Path

from fastapi import APIRouter, Request
from pydantic import BaseModel
from starlette.responses import JSONResponse, RedirectResponse, Response

from spotter.console.access import address_of
from spotter.console.context import Console, Context, body_of
from spotter.console.limits import Refusal

COOKIE_LIFE_S = 400 * 24 * 3600  # the longest that browsers allow; the server ends it sooner
# Not `mimetypes`: on Windows it reads the registry, which may call a script plain text.
_MEDIA_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}

router = APIRouter()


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


def _with_cookie(response: Response, request: Request, console: Context, token: str) -> Response:
    if console.logins:
        response.set_cookie(
            console.logins.cookie_name,
            token,
            max_age=COOKIE_LIFE_S if token else 0,
            httponly=True,
            secure=request.url.scheme == "https",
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
async def login_page(request: Request, console: Console) -> Response:
    if console.logins is None or request.state.account:
        return RedirectResponse("/", 303)
    return _file("login.html")


@router.get("/static/{name}")
async def static_file(name: str) -> Response:
    return _file(name)


@router.post("/api/login")
async def sign_in(request: Request, console: Console) -> Response:
    if (logins := console.logins) is None:
        raise Refusal(400, "This console needs no login.")
    if not logins.accounts():
        raise Refusal(401, "There are no accounts yet. Make one with: spotter account add NAME")
    typed = body_of(request, Credentials)
    desk = (await logins.verify(typed.name, typed.password, address_of(request)))()
    if desk is None or desk.account is None:
        raise Refusal(401, "That account has just been changed. Try again.")
    token = await console.pools.action.run(logins.open_session, desk.account)
    return _with_cookie(JSONResponse({"account": desk.account}), request, console, token)


@router.post("/api/logout")
async def sign_out(request: Request, console: Console) -> Response:
    if logins := console.logins:
        token = request.cookies.get(logins.cookie_name, "")
        await console.pools.action.run(logins.close_session, token)
    return _with_cookie(JSONResponse({"account": None}), request, console, "")
