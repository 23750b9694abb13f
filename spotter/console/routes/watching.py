"""Routes for watching spotter itself: the event stream, its health and its troubles."""

from datetime import datetime

from fastapi import APIRouter, Request
from starlette.responses import JSONResponse, Response, StreamingResponse
from starlette.types import Receive, Scope, Send

from spotter.console.broadcast import Broadcast
from spotter.console.context import Console, needs, needs_whole_site
from spotter.console.limits import Refusal
from spotter.console.routes.acting import Action
from spotter.console.routes.reading import From, unix_s
from spotter.core.errors import UsageError
from spotter.core.events import Json
from spotter.settings.roster import load_roster

METRICS_TYPE = "text/plain; version=0.0.4; charset=utf-8"
DEFAULT_GAP_SPAN_S = 7 * 24 * 3600

router = APIRouter()


class _EventStream(Response):
    """Holds its place among the streams for as long as it is being sent."""

    def __init__(self, broadcast: Broadcast, request: Request) -> None:
        super().__init__()
        self._broadcast = broadcast
        self._asker = request.state

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        with self._broadcast.joined(self._asker.desk) as stream:
            await StreamingResponse(
                self._broadcast.follow(stream, self._asker.desk_now),
                media_type="text/event-stream",
                headers={"X-Accel-Buffering": "no"},  # or nginx would hold alerts back
            )(scope, receive, send)


@router.get("/api/events")
async def events(request: Request, console: Console) -> Response:
    return _EventStream(console.broadcast, request)


@router.api_route("/healthz", methods=["GET", "HEAD"])
async def health(request: Request, console: Console) -> Response:
    reasons = await console.pools.health.run(console.status.health)
    if reasons and console.logins and (request.state.agency or not request.state.account):
        reasons = ["In trouble. To see why, send the name and password of a whole-site account."]
    return JSONResponse({"ok": not reasons, "reasons": reasons}, 503 if reasons else 200)


@router.get("/metrics", dependencies=[needs_whole_site])
async def metrics(console: Console) -> Response:
    return Response(await console.pools.health.run(console.status.metrics), media_type=METRICS_TYPE)


@router.get("/api/status")
async def status(request: Request, console: Console) -> Json:
    return await console.pools.health.run(console.status_for, request.state.agency)


class Accept(Action):
    source: str
    cause: str


@router.post("/api/troubles/accept", dependencies=[needs("dispatcher")])
async def accept_trouble(request: Request, console: Console) -> Json:
    body = Accept.of(request)
    if body.source in console.troubles_hidden_from(request.state.agency):
        raise Refusal(404, "No such trouble waits to be accepted.")
    await console.pools.action.run(console.faults.accept, body.source, body.cause, body.by)
    return body.model_dump()


@router.get("/api/gaps")
async def gaps(
    request: Request, console: Console, start: From = None, to: datetime | None = None
) -> list[Json]:
    to_s = unix_s(to) or console.clock.now_s()
    from_s = unix_s(start) or to_s - DEFAULT_GAP_SPAN_S
    if from_s > min(to_s, console.clock.now_s()):
        raise Refusal(400, "That time is in the future, or after the end of the span.")
    return await console.pools.query.run(console.gaps_for, request.state.agency, from_s, to_s)


@router.get("/api/roster")
async def roster(request: Request, console: Console) -> list[str]:
    config = await console.pools.query.run(console.settings.settled)
    agencies = [request.state.agency] if request.state.agency else config.agencies

    def units_of(agency: str | None) -> tuple[str, ...]:
        own = config.for_agency(agency) if agency in config.agencies else config
        try:
            return load_roster(own).units
        except UsageError:  # broken since it was loaded, which is a trouble already
            return own.roster

    return await console.pools.query.run(
        lambda: list({unit: 0 for each in agencies or [None] for unit in units_of(each)})
    )
