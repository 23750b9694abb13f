"""Routes that only read."""

import re
from datetime import datetime
from typing import Annotated

from fastapi import APIRouter, Depends, Query, Request
from starlette.responses import JSONResponse, Response, StreamingResponse

from spotter.console.context import Console
from spotter.console.limits import Refusal
from spotter.core.clock import iso_time
from spotter.core.errors import UsageError
from spotter.core.events import Json
from spotter.incidents.incident import Outcome, State
from spotter.incidents.store.search import MAX_PAGE, Search
from spotter.settings.roster import load_roster

METRICS_TYPE = "text/plain; version=0.0.4; charset=utf-8"
DEFAULT_GAP_SPAN_S = 7 * 24 * 3600

router = APIRouter()

Limit = Annotated[int, Query(ge=1, le=MAX_PAGE)]
Words = Annotated[str | None, Query(max_length=200)]
From = Annotated[datetime | None, Query(alias="from")]


def _unix_s(time: datetime | None) -> float | None:
    """A time with no zone is this machine's local time."""
    if time is not None and not 1971 <= time.year <= 2999:
        raise Refusal(400, "Give times between the years 1971 and 2999.")
    return time.timestamp() if time else None


async def _search(
    text: Words = None,
    channel: Words = None,
    unit: Words = None,
    codeword: Words = None,
    state: State | None = None,
    outcome: Outcome | None = None,
    start: From = None,
    to: datetime | None = None,
    before: Words = None,
    limit: Limit = 50,
) -> Search:
    return Search(
        text=text or "",
        channel=channel or None,
        unit=unit or None,
        codeword=codeword or None,
        state=state,
        outcome=outcome,
        from_s=_unix_s(start),
        to_s=_unix_s(to),
        before=before or None,
        limit=limit,
    )


Filters = Annotated[Search, Depends(_search)]


@router.api_route("/healthz", methods=["GET", "HEAD"])
async def health(request: Request, console: Console) -> Response:
    reasons = await console.pools.health.run(console.status.health)
    if reasons and console.logins and not request.state.account:
        reasons = ["In trouble. Send an account's name and password to see why."]
    return JSONResponse({"ok": not reasons, "reasons": reasons}, 503 if reasons else 200)


@router.get("/metrics")
async def metrics(console: Console) -> Response:
    return Response(await console.pools.health.run(console.status.metrics), media_type=METRICS_TYPE)


@router.get("/api/events")
async def events(request: Request, console: Console) -> Response:
    logins = console.logins
    token = request.cookies.get(logins.cookie_name, "") if logins else ""
    by_cookie = bool(logins and logins.session_name(token))

    def still_allowed() -> bool:
        if logins is None:
            return True
        if by_cookie:
            return logins.session_name(token) is not None
        return request.state.account in logins.accounts()

    console.broadcast.check_room()
    return StreamingResponse(
        console.broadcast.frames(still_allowed),
        media_type="text/event-stream",
        headers={"X-Accel-Buffering": "no"},  # or nginx would hold alerts back
    )


@router.get("/api/state")
async def state(request: Request, console: Console) -> Json:
    return {
        "account": request.state.account,
        "role": console.role_of(request),
        "incidents": await console.pools.state.run(console.manager.active),
        "time": iso_time(console.clock.now_s()),
    }


@router.get("/api/status")
async def status(console: Console) -> Json:
    return await console.pools.health.run(console.status.snapshot)


@router.get("/api/gaps")
async def gaps(console: Console, start: From = None, to: datetime | None = None) -> list[Json]:
    to_s = _unix_s(to) or console.clock.now_s()
    from_s = _unix_s(start) or to_s - DEFAULT_GAP_SPAN_S
    if from_s > min(to_s, console.clock.now_s()):
        raise Refusal(400, "That time is in the future, or after the end of the span.")
    return await console.pools.query.run(console.status.gaps, from_s, to_s)


@router.get("/api/incidents")
async def incidents(console: Console, limit: Limit = 200) -> list[Json]:
    return await console.pools.query.run(console.manager.incidents, limit)


@router.get("/api/incidents/{incident_id}")
async def incident(incident_id: str, console: Console) -> Json:
    return await console.pools.query.run(console.manager.incident, incident_id)


@router.get("/api/reviews")
async def reviews(console: Console, limit: Limit = 100) -> list[Json]:
    return await console.pools.query.run(console.manager.reviews, limit)


@router.get("/api/notices")
async def notices(console: Console, limit: Limit = 20) -> list[Json]:
    return await console.pools.query.run(console.manager.notices, limit)


@router.get("/api/transmissions")
async def transmissions(console: Console, limit: Limit = 100) -> list[Json]:
    return await console.pools.query.run(console.manager.recent_transmissions, limit)


@router.get("/api/codewords")
async def codewords(console: Console) -> list[Json]:
    return await console.pools.query.run(console.manager.codewords)


@router.get("/api/roster")
async def roster(console: Console) -> list[str]:
    config = await console.pools.query.run(console.settings.settled)
    try:
        return list((await console.pools.query.run(load_roster, config)).units)
    except UsageError:  # the file has been broken since it was loaded, which is a trouble already
        return list(config.roster)


@router.get("/api/history/incidents")
async def search_incidents(search: Filters, console: Console) -> Json:
    return await console.pools.query.run(console.manager.history.incident_page, search)


@router.get("/api/history/transmissions")
async def search_transmissions(search: Filters, console: Console) -> Json:
    return await console.pools.query.run(console.manager.history.transmission_page, search)


@router.get("/api/audio/{any_id}")
async def audio(any_id: str, request: Request, console: Console) -> Response:
    wav = await console.pools.state.run(console.manager.audio, any_id)
    if wav is None:
        raise Refusal(404, "No audio is kept for this.")
    headers = {"Accept-Ranges": "bytes"}
    # Safari plays nothing from a server that ignores ranges.
    wanted = re.fullmatch(r"bytes=(\d{1,12})-(\d{0,12})", request.headers.get("range", ""))
    if wanted is None:
        return Response(wav, 200, headers, "audio/wav")
    first, last = int(wanted[1]), min(int(wanted[2] or len(wav)), len(wav) - 1)
    if first > last:
        return Response(b"", 416, {"Content-Range": f"bytes */{len(wav)}"})
    headers["Content-Range"] = f"bytes {first}-{last}/{len(wav)}"
    return Response(wav[first : last + 1], 206, headers, "audio/wav")
