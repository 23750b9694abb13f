"""Routes that only read."""

import re
from collections.abc import Callable
from dataclasses import asdict
from datetime import datetime
from typing import Annotated

from fastapi import Depends, Query, Request
from starlette.responses import Response

from spotter.console.asking import Ask, Routes
from spotter.console.limits import Refusal
from spotter.console.roles import Role
from spotter.core.clock import iso_time
from spotter.core.events import Json
from spotter.incidents.clips import wav_of
from spotter.incidents.incident import Outcome, Stage
from spotter.incidents.queries import Queries
from spotter.incidents.store.search import MAX_PAGE, Search
from spotter.incidents.viewer import Viewer

routes = Routes()

Limit = Annotated[int, Query(ge=1, le=MAX_PAGE)]
Words = Annotated[str | None, Query(max_length=200)]
From = Annotated[datetime | None, Query(alias="from")]


def unix_s(time: datetime | None) -> float | None:
    """A time with no zone is this machine's local time."""
    if time is not None and not 1971 <= time.year <= 2999:
        raise Refusal(400, "Give times between the years 1971 and 2999.")
    return time.timestamp() if time else None


async def _search(
    request: Request,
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
        viewer=Ask(request).viewer,
    )


Filters = Annotated[Search, Depends(_search)]


@routes.get("/api/desk", "state")
def desk(ask: Ask) -> Json:
    console, agency = ask.console, ask.desk.agency
    return asdict(ask.desk) | {
        "agencies": console.agencies_of(agency),
        "reviews_waiting": ask.manager.reviews_waiting(ask.viewer),
        "alarms_off": console.status_for(agency).alarms_off(),
        "trials": console.trials_for(agency),
    }


@routes.get("/api/state", "state")
def state(ask: Ask, detail: Annotated[int | None, Query(ge=0)] = None) -> Json:
    return desk(ask) | {
        "incidents": ask.manager.active(ask.viewer, detail),
        "closed": ask.manager.lately_closed(ask.viewer),
        "time": iso_time(ask.console.clock.now_s()),
    }


def _add_list(
    path: str, read: Callable[[Queries, int, Viewer], list[Json]], usual: int, role: Role = "viewer"
) -> None:
    @routes.get(path, role=role)
    def latest(ask: Ask, limit: Limit = usual) -> list[Json]:
        return read(ask.manager, limit, ask.viewer)


_add_list("/api/reviews", Queries.reviews, 100)
_add_list("/api/notices", Queries.notices, 20)
_add_list("/api/transmissions", Queries.recent_transmissions, 100)
_add_list("/api/passed-over", Queries.passed_over, 100)
_add_list("/api/access-log", Queries.access_log, 100, "supervisor")


@routes.get("/api/incidents")
def incidents(ask: Ask, limit: Limit = 200) -> list[Json]:
    return ask.manager.incidents(limit, ask.viewer)


@routes.get("/api/incidents/{incident_id}", "state")
def incident(ask: Ask, incident_id: str) -> Json:
    return ask.manager.incident(incident_id, ask.viewer)


@routes.get("/api/codewords")
def codewords(ask: Ask) -> list[Json]:
    return ask.manager.codewords(ask.viewer)


@routes.get("/api/history/incidents")
def search_incidents(ask: Ask, search: Filters) -> Json:
    return ask.manager.history.incident_page(search)


@routes.get("/api/history/transmissions")
def search_transmissions(ask: Ask, search: Filters) -> Json:
    return ask.manager.history.transmission_page(search)


@routes.get("/api/audio/{any_id}", "state")
def audio(ask: Ask, any_id: str) -> Response:
    pieces = ask.manager.pieces(any_id, ask.viewer)
    if (wav := wav_of(pieces)) is None:
        raise Refusal(404, "No audio is kept for this.")
    ask.log_access("played", any_id, pieces[0].agency)
    return wav_response(wav, ask.request)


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
