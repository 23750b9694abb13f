"""Routes that only read."""

import json
import re
from dataclasses import asdict
from datetime import datetime
from typing import Annotated

from fastapi import APIRouter, Depends, Query, Request
from starlette.responses import Response

from spotter.console.access import address_of
from spotter.console.context import Console, Context, needs
from spotter.console.limits import Refusal
from spotter.console.site_status import alarms_off
from spotter.core.clock import iso_time
from spotter.core.events import Json
from spotter.incidents.clips import wav_of
from spotter.incidents.incident import Outcome, Stage
from spotter.incidents.queries import Viewer
from spotter.incidents.store.search import MAX_PAGE, Search

router = APIRouter()

Limit = Annotated[int, Query(ge=1, le=MAX_PAGE)]
Words = Annotated[str | None, Query(max_length=200)]
From = Annotated[datetime | None, Query(alias="from")]


def unix_s(time: datetime | None) -> float | None:
    """A time with no zone is this machine's local time."""
    if time is not None and not 1971 <= time.year <= 2999:
        raise Refusal(400, "Give times between the years 1971 and 2999.")
    return time.timestamp() if time else None


async def _viewer(request: Request, console: Console) -> Viewer:
    return console.viewer(request.state.agency)


Asker = Annotated[Viewer, Depends(_viewer)]


async def _search(
    viewer: Asker,
    text: Words = None,
    channel: Words = None,
    unit: Words = None,
    codeword: Words = None,
    state: Stage | None = None,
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
        from_s=unix_s(start),
        to_s=unix_s(to),
        before=before or None,
        limit=limit,
        agency=viewer.agency,
    )


Filters = Annotated[Search, Depends(_search)]


def log_access(
    request: Request, console: Context, action: str, subject: str, agency: str | None = None
) -> None:
    by, address = request.state.account or "console", address_of(request)
    console.manager.log_access(action, subject, by, address, agency or request.state.agency)


@router.get("/api/state")
async def state(
    request: Request,
    console: Console,
    viewer: Asker,
    detail: Annotated[int | None, Query(ge=0)] = None,
) -> Response:
    manager = console.manager

    def work() -> Response:  # the event loop would hold up acknowledgements while it encoded this
        incidents = {
            "incidents": manager.active(viewer, detail),
            "closed": manager.lately_closed(viewer),
            "time": iso_time(console.clock.now_s()),
        }
        return _json(incidents | desk_json(request, console))

    return await console.pools.state.run(work)


@router.get("/api/desk")
async def desk(request: Request, console: Console) -> Json:
    return await console.pools.state.run(desk_json, request, console)


def desk_json(request: Request, console: Context) -> Json:
    agency = request.state.agency
    config = console.settings.config.for_agency(agency)
    return asdict(request.state.desk) | {
        "agencies": console.agencies_of(agency),
        "reviews_waiting": console.manager.reviews_waiting(console.viewer(agency)),
        "alarms_off": alarms_off(config, console.hidden_from(agency)),
        "trials": console.trials_for(agency),
    }


def _json(shown: object) -> Response:
    return Response(json.dumps(shown), media_type="application/json")


@router.get("/api/incidents")
async def incidents(console: Console, viewer: Asker, limit: Limit = 200) -> Response:
    return await console.pools.query.run(lambda: _json(console.manager.incidents(limit, viewer)))


@router.get("/api/incidents/{incident_id}")
async def incident(incident_id: str, console: Console, viewer: Asker) -> Response:
    return await console.pools.state.run(
        lambda: _json(console.manager.incident(incident_id, viewer))
    )


@router.get("/api/reviews")
async def reviews(console: Console, viewer: Asker, limit: Limit = 100) -> list[Json]:
    return await console.pools.query.run(console.manager.reviews, limit, viewer)


@router.get("/api/notices")
async def notices(console: Console, viewer: Asker, limit: Limit = 20) -> list[Json]:
    return await console.pools.query.run(console.manager.notices, limit, viewer)


@router.get("/api/transmissions")
async def transmissions(console: Console, viewer: Asker, limit: Limit = 100) -> list[Json]:
    return await console.pools.query.run(console.manager.recent_transmissions, limit, viewer)


@router.get("/api/passed-over")
async def passed_over(console: Console, viewer: Asker, limit: Limit = 100) -> list[Json]:
    return await console.pools.query.run(console.manager.passed_over, limit, viewer)


@router.get("/api/codewords")
async def codewords(console: Console, viewer: Asker) -> list[Json]:
    return await console.pools.query.run(console.manager.codewords, viewer)


@router.get("/api/access-log", dependencies=[needs("supervisor")])
async def access_log(console: Console, viewer: Asker, limit: Limit = 100) -> list[Json]:
    return await console.pools.query.run(console.manager.access_log, limit, viewer)


@router.get("/api/history/incidents")
async def search_incidents(search: Filters, console: Console) -> Json:
    return await console.pools.query.run(console.manager.history.incident_page, search)


@router.get("/api/history/transmissions")
async def search_transmissions(search: Filters, console: Console) -> Json:
    return await console.pools.query.run(console.manager.history.transmission_page, search)


@router.get("/api/audio/{any_id}")
async def audio(any_id: str, request: Request, console: Console, viewer: Asker) -> Response:
    pieces = await console.pools.state.run(console.manager.pieces, any_id, viewer)
    if (wav := wav_of(pieces)) is None:
        raise Refusal(404, "No audio is kept for this.")
    log_access(request, console, "played", any_id, pieces[0].agency)
    return wav_response(wav, request)


def wav_response(wav: bytes, request: Request) -> Response:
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
