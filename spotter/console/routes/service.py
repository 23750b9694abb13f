"""Routes for the trial's result, on-air tests and the monthly report."""

from datetime import date
from functools import partial
from typing import Literal

from pydantic import BaseModel
from starlette.responses import Response

from spotter.console.asking import Ask, Name, Routes
from spotter.console.context import Context
from spotter.console.limits import Refusal
from spotter.console.routes.reading import Words, wav_response
from spotter.core.clock import iso_time
from spotter.core.events import Json
from spotter.incidents.actions import person
from spotter.service import results
from spotter.service.monthly import monthly_report
from spotter.service.results import Scope
from spotter.service.script import Plan, alarms_on

_TESTS_LISTED = 50

routes = Routes()


class Correct(BaseModel):
    line: int
    transmission_id: Name | None = None
    struck: bool = False


def _scope(console: Context, agency: str | None) -> Scope:
    inputs = {each["source"] for each in console.status_for(agency).channels}
    gaps = partial(console.gaps_for, agency)
    return Scope(console.viewer(agency), console.manager, console.service, inputs, gaps)


def _result(console: Context, test_id: str) -> Json:
    test = console.service.tests.find(test_id)
    return results.on_air_result(test, _scope(console, test.plan.agency))


@routes.get("/api/service")
def overview(ask: Ask, agency: Words = None) -> Json:
    console, agency = ask.console, ask.agency(agency)
    config, tests = console.settings.config, console.service.tests.seen_by(agency)
    channels = [each["channel"] for each in console.status_for(agency).channels]
    return {
        "trial": results.trial_result(_scope(console, agency)),
        "tests": [results.summary(test, ask.viewer.now_s) for test in tests[:_TESTS_LISTED]],
        "channels": {
            name: {key: each.label for key, each in alarms_on(config, agency, name).items()}
            for name in channels
        },
    }


@routes.get("/api/reports/{month}")
def report(ask: Ask, month: str, agency: Words = None) -> Json:
    console, agency = ask.console, ask.agency(agency)
    try:
        first_day = date.fromisoformat(f"{month}-01")
    except ValueError:
        first_day = date.min
    if not 1971 <= first_day.year <= 2999:
        raise Refusal(400, "Give the month as year-month, such as 2027-03.")
    return monthly_report(first_day, _scope(console, agency))


@routes.post("/api/tests", role="supervisor")
def plan_test(ask: Ask) -> Json:
    console, plan = ask.console, ask.body(Plan)
    agency = ask.agency(plan.agency)
    status = console.status_for(agency)
    if not any(each["channel"] == plan.channel for each in status.channels):
        raise Refusal(400, "spotter has not heard that channel. Have a crew key up on it.")
    owner, own = status.owner_of(plan.channel), console.settings.config.agencies.get(agency or "")
    if own and owner != agency and not (own.radios or own.roster_file):
        raise Refusal(
            400,
            f"No call on that channel is known to be {agency}'s, so each line would be a real "
            "alert. Have it tested for the whole site.",
        )
    test = console.service.tests.plan(plan.model_copy(update={"agency": agency or owner}))
    return test_result(ask, test.id)


@routes.get("/api/tests/{test_id}")
def test_result(ask: Ask, test_id: str) -> Json:
    tests = ask.console.service.tests
    others = map(results.reading_json, tests.other_traffic(tests.find(test_id, ask.desk.agency)))
    return _result(ask.console, test_id) | {"other_traffic": list(others)}


@routes.post("/api/tests/{test_id}/{action}", role="supervisor")
def act_on_test(
    ask: Ask, test_id: str, action: Literal["start", "end", "correct", "sign", "discard"]
) -> Json:
    tests, by = ask.console.service.tests, person(ask.by)
    tests.find(test_id, ask.desk.agency)
    match action:
        case "start":
            tests.start(test_id, by)
        case "end":
            tests.end(test_id)
        case "correct":
            body = ask.body(Correct)
            tests.correct(test_id, body.line, by, body.transmission_id, body.struck)
        case "sign" if by == "console":
            raise Refusal(400, "Type your name at the top of the console, and sign again.")
        case "sign":
            signed = {"stage": "signed", "signed_by": by, "signed_at": iso_time(ask.viewer.now_s)}
            tests.sign(test_id, lambda: _result(ask.console, test_id) | signed)
        case "discard":
            tests.discard(test_id)
            return {"id": test_id}
    return test_result(ask, test_id)


@routes.get("/api/tests/{test_id}/audio/{number}", "state")
def line_audio(ask: Ask, test_id: str, number: int) -> Response:
    tests = ask.console.service.tests
    test = tests.find(test_id, ask.desk.agency)
    wav = tests.clip(test, number)
    ask.log_access("played", f"test {test.id}, line {number}", test.plan.agency)
    return wav_response(wav, ask.request)
