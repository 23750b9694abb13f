"""Routes for watching spotter itself: the event stream, its health and its troubles."""

from datetime import datetime

from fastapi import Request
from pydantic import BaseModel
from starlette.responses import Response, StreamingResponse
from starlette.types import Receive, Scope, Send

from spotter.console.asking import Ask, Routes
from spotter.console.broadcast import Broadcast
from spotter.console.limits import Refusal, json_response
from spotter.console.routes.reading import From, unix_s
from spotter.core.errors import UsageError
from spotter.core.events import Json
from spotter.incidents.actions import person
from spotter.settings.roster import load_roster

METRICS_TYPE = "text/plain; version=0.0.4; charset=utf-8"
DEFAULT_GAP_SPAN_S = 7 * 24 * 3600

routes = Routes()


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


@routes.router.get("/api/events")
async def events(request: Request) -> Response:
    return _EventStream(Ask(request).console.broadcast, request)


@routes.get("/healthz", "health", head=True)
def health(ask: Ask) -> Response:
    reasons = ask.console.status.health()
    if reasons and ask.console.logins and (ask.desk.agency or not ask.desk.account):
        reasons = ["In trouble. To see why, send the name and password of a whole-site account."]
    return json_response({"ok": not reasons, "reasons": reasons}, 503 if reasons else 200)


@routes.get("/metrics", "health")
def metrics(ask: Ask) -> Response:
    ask.require_whole_site()
    return Response(ask.console.status.metrics(), media_type=METRICS_TYPE)


@routes.get("/api/status", "health")
def status(ask: Ask) -> Json:
    return ask.console.status_for(ask.desk.agency).as_json()


class Accept(BaseModel):
    source: str
    cause: str


@routes.post("/api/troubles/accept")
def accept_trouble(ask: Ask) -> Json:
    console, body = ask.console, ask.body(Accept)
    if console.status_for(ask.desk.agency).hides_trouble_of(body.source):
        raise Refusal(404, "No such trouble is waiting to be accepted.")
    console.faults.accept(body.source, body.cause, by := person(ask.by))
    return body.model_dump() | {"by": by}


@routes.get("/api/gaps")
def gaps(ask: Ask, start: From = None, to: datetime | None = None) -> list[Json]:
    to_s = unix_s(to) or ask.viewer.now_s
    from_s = unix_s(start) or to_s - DEFAULT_GAP_SPAN_S
    if from_s > min(to_s, ask.viewer.now_s):
        raise Refusal(400, "That time is in the future, or after the end of the span.")
    return ask.console.gaps_for(ask.desk.agency, from_s, to_s)


@routes.get("/api/roster")
def roster(ask: Ask) -> list[str]:
    config, units = ask.console.settings.settled(), list[str]()
    for agency in ask.console.agencies_of(ask.desk.agency) or (None,):
        own = config.for_agency(agency) if agency else config
        try:
            units += load_roster(own).units
        except UsageError:  # broken since it was loaded, which is a trouble already
            units += own.roster
    return list(dict.fromkeys(units))
