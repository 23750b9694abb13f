"""A replica's HTTP side: who may ask, how much, and what the answer looks like."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass

from pydantic import BaseModel, ValidationError
from starlette.requests import ClientDisconnect
from starlette.requests import Request as HttpRequest
from starlette.responses import PlainTextResponse, Response

from spotter.cluster.site_tokens import SiteTokens
from spotter.core.hearing import Request
from spotter.workers import wire

_METHODS = {wire.ABOUT_PATH: "GET", wire.RECOGNISE_PATH: "POST"}


@dataclass(frozen=True, slots=True)
class Endpoint:
    identity: wire.RecogniserIdentity
    tokens: SiteTokens
    recognise: Callable[
        [Request], Awaitable[wire.AnswerBody | None]
    ]  # None: the model failed on it

    async def respond(self, http: HttpRequest) -> Response:
        if not self.tokens.accept(http.headers.get("authorization", "")):
            return PlainTextResponse("wrong or missing token", 401, {"www-authenticate": "Bearer"})
        path = http.scope["path"]
        if path not in _METHODS:
            return PlainTextResponse("no such route", 404)
        if http.method != _METHODS[path]:
            return PlainTextResponse("wrong method", 405, {"allow": _METHODS[path]})
        if path == wire.ABOUT_PATH:
            return _json(self.identity)
        if http.headers.get(wire.IDENTITY_HEADER) != self.identity.key:
            return _json(self.identity, 409)
        try:
            body = await _body_within_limit(http)
        except ClientDisconnect:
            return PlainTextResponse("the request was cut short", 400)
        if body is None:
            return PlainTextResponse(f"the request is over {wire.MAX_BODY_BYTES} bytes", 413)
        return await self._answer(body)

    async def _answer(self, body: bytes) -> Response:
        try:
            request = wire.RequestBody.model_validate_json(body).request
        except ValidationError as error:
            place = ".".join(map(str, error.errors()[0]["loc"])) or "the JSON"
            return PlainTextResponse(f"{place} is missing or malformed", 422)
        if why := wire.past_limit(request):
            return PlainTextResponse(why, 413)
        if len(request.pcm) % 2:
            return PlainTextResponse("request.pcm is not whole 16-bit samples", 422)
        answer = await self.recognise(request)
        return _json(answer) if answer else PlainTextResponse("the model failed on it", 422)


async def _body_within_limit(http: HttpRequest) -> bytes | None:
    declared = http.headers.get("content-length", "")
    if declared.isdecimal() and int(declared) > wire.MAX_BODY_BYTES:
        return None
    body = bytearray()
    async for piece in http.stream():
        body += piece
        if len(body) > wire.MAX_BODY_BYTES:
            return None
    return bytes(body)


def _json(message: BaseModel, status: int = 200) -> Response:
    return Response(message.model_dump_json(), status, media_type="application/json")
