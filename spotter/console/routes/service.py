"""Routes for the trial's result, on-air tests, the monthly report, records and backups."""

import time
from collections.abc import Callable
from datetime import date
from functools import partial
from typing import Annotated, Literal
from urllib.parse import quote

from fastapi import APIRouter, Depends, Request
from starlette.responses import Response

from spotter.console.context import Console, Context, body_of, needs, needs_whole_site
from spotter.console.limits import Refusal
from spotter.console.routes.acting import Action, Name
from spotter.console.routes.downloads import zip_download
from spotter.console.routes.reading import Asker, Words, log_access, wav_response
from spotter.core.clock import iso_time
from spotter.core.events import Json
from spotter.incidents.actions import person
from spotter.incidents.queries import Viewer
from spotter.service import results
from spotter.service.backup import write_backup
from spotter.service.monthly import monthly_report
from spotter.service.records import write_record
from spotter.service.results import Scope
from spotter.service.script import OnAirTest, Plan, alarms_on
from spotter.settings.agencies import Agencies

_TESTS_LISTED = 50

router = APIRouter(prefix="/api")
supervisor = [needs("supervisor")]


class Correct(Action):
    line: int
    transmission_id: Name | None = None
    struck: bool = False


def _agency(request: Request, console: Console, agency: Words = None) -> str | None:
    """The one that was asked for, or else all that the account may see."""
    own: str | None = request.state.agency
    if agency and agency not in console.agencies_of(own):
        raise Refusal(404, "There is no such agency, or your account may not see it.")
    return agency or own


def _test(test_id: str, console: Console, viewer: Asker) -> OnAirTest:
    return console.service.tests.find(test_id, viewer)


Agency = Annotated[str | None, Depends(_agency)]
Test = Annotated[OnAirTest, Depends(_test)]


def _channels(console: Context, agency: str | None) -> list[Json]:
    return list(console.status_for(agency)["channels"])


def _scope(console: Context, agency: str | None) -> Scope:
    inputs = {each["source"] for each in _channels(console, agency)}
    gaps = partial(console.gaps_for, agency)
    return Scope(agency, console.clock.now_s(), console.manager, console.service, inputs, gaps)


def _result(console: Context, test_id: str) -> Json:
    test = console.service.tests.find(test_id, Viewer())
    return results.on_air_result(test, _scope(console, test.plan.agency))


def _shown(console: Context, test_id: str) -> Json:
    others = console.service.tests.other_traffic(console.service.tests.find(test_id, Viewer()))
    return _result(console, test_id) | {"other_traffic": list(map(results.reading_json, others))}


@router.get("/service")
async def overview(console: Console, agency: Agency) -> Json:
    def work() -> Json:
        scope, config = _scope(console, agency), console.settings.config
        tests = console.service.tests.seen_by(Viewer(agency))[:_TESTS_LISTED]
        channels = [each["channel"] for each in _channels(console, agency)]
        return {
            "trial": results.trial_result(scope),
            "tests": [results.summary(test, scope.now_s) for test in tests],
            "channels": {
                name: {key: each.label for key, each in alarms_on(config, agency, name).items()}
                for name in channels
            },
        }

    return await console.pools.query.run(work)


@router.get("/reports/{month}")
async def report(month: str, console: Console, agency: Agency) -> Json:
    try:
        first_day = date.fromisoformat(f"{month}-01")
    except ValueError:
        first_day = date.min
    if not 1971 <= first_day.year <= 2999:
        raise Refusal(400, "Give the month as year-month, such as 2027-03.")
    tests = console.service.tests.seen_by(Viewer(agency))
    return await console.pools.query.run(
        lambda: monthly_report(first_day, _scope(console, agency), tests)
    )


@router.post("/tests", dependencies=supervisor)
async def plan_test(request: Request, console: Console) -> Json:
    plan = body_of(request, Plan)
    agency = _agency(request, console, plan.agency)

    def work() -> Json:
        systems = {each["channel"]: each["system"] for each in _channels(console, agency)}
        if plan.channel not in systems:
            raise Refusal(400, "spotter has not heard that channel. Have a crew key up on it.")
        config = console.settings.config
        owner = Agencies(config).of([plan.channel], systems[plan.channel], None)
        own = config.agencies.get(agency or "")
        if own and owner != agency and not (own.radios or own.roster_file):
            raise Refusal(
                400,
                f"No call on that channel is known to be {agency}'s, so each line would be a real "
                "alert. Have it tested for the whole site.",
            )
        test = console.service.tests.plan(plan.model_copy(update={"agency": agency or owner}))
        return _shown(console, test.id)

    return await console.pools.action.run(work)


@router.get("/tests/{test_id}")
async def test_result(test: Test, console: Console) -> Json:
    return await console.pools.query.run(_shown, console, test.id)


@router.post("/tests/{test_id}/{action}", dependencies=supervisor)
async def act_on_test(
    action: Literal["start", "end", "correct", "sign", "discard"],
    test: Test,
    request: Request,
    console: Console,
) -> Json:
    tests, by = console.service.tests, person(Action.of(request).by)

    def correct() -> None:
        body = Correct.of(request)
        tests.correct(test.id, body.line, by, body.transmission_id, body.struck)

    def sign() -> None:
        if by == "console":
            raise Refusal(400, "Type your name at the top of the console, and sign again.")
        signed = {"stage": "signed", "signed_by": by, "signed_at": iso_time(console.clock.now_s())}
        tests.sign(test.id, lambda: _result(console, test.id) | signed)

    actions: dict[str, Callable[[], None]] = {
        "start": partial(tests.start, test.id, by),
        "end": partial(tests.end, test.id),
        "discard": partial(tests.discard, test.id),
        "correct": correct,
        "sign": sign,
    }
    await console.pools.action.run(actions[action])
    if action == "discard":
        return {"id": test.id}
    return await console.pools.action.run(_shown, console, test.id)


@router.get("/tests/{test_id}/audio/{number}")
async def line_audio(number: int, test: Test, request: Request, console: Console) -> Response:
    wav = await console.pools.state.run(console.service.tests.clip, test, number)
    log_access(request, console, "played", f"test {test.id}, line {number}", test.plan.agency)
    return wav_response(wav, request)


@router.get("/tests/{test_id}/labels.zip")
async def clips(test: Test, request: Request, console: Console) -> Response:
    log_access(request, console, "exported", f"test {test.id}", test.plan.agency)
    write = partial(console.service.tests.write_clips, test)
    return await zip_download(console, f"test-{test.id}.zip", write)


@router.get("/incidents/{incident_id}/record.zip")
async def record(incident_id: str, request: Request, console: Console, viewer: Asker) -> Response:
    found = await console.pools.query.run(console.manager.find_incident, incident_id, viewer)
    log_access(request, console, "exported", found.id, found.call.agency)
    made = {"by": request.state.account or "console", "at_s": console.clock.now_s()}
    write = partial(write_record, console.manager, found.id, viewer, made)
    return await zip_download(console, f"incident-{quote(found.id, safe='')}.zip", write)


@router.get("/export/backup.zip", dependencies=[*supervisor, needs_whole_site])
async def backup(request: Request, console: Console) -> Response:
    """Without the config, whose secrets no account may read."""
    log_access(request, console, "exported", "backup.zip")
    folder = console.service.data_dir  # a temporary folder may be small, or in memory
    write = partial(write_backup, folder, scratch=folder)
    return await zip_download(console, time.strftime("backup-%Y-%m-%d.zip"), write, folder)
