"""Routes that act on incidents and review items."""

from collections.abc import Callable
from contextlib import suppress
from typing import Annotated, Literal, Self

from fastapi import APIRouter, Request
from pydantic import BaseModel, Field

from spotter.console.context import Console, Context, body_of, needs
from spotter.console.limits import Refusal
from spotter.console.roles import Role
from spotter.console.routes.reading import Asker
from spotter.core.errors import UsageError
from spotter.core.events import Json
from spotter.core.messages import Movement
from spotter.core.sanitise import one_line
from spotter.incidents import actions
from spotter.incidents.actions import (
    MAX_LOCATION_CHARACTERS,
    MAX_NAME_CHARACTERS,
    MAX_NOTE_CHARACTERS,
    clean,
)
from spotter.incidents.incident import Outcome
from spotter.settings.agencies import Agencies
from spotter.settings.roster import load_roster
from spotter.text.units import same_crew

router = APIRouter(prefix="/api", dependencies=[needs("dispatcher")])

Name = Annotated[str, Field(max_length=MAX_NAME_CHARACTERS)]
Note = Annotated[str, Field(max_length=MAX_NOTE_CHARACTERS)]
Place = Annotated[str, Field(max_length=MAX_LOCATION_CHARACTERS)]


class Action(BaseModel):
    by: Name = ""

    @classmethod
    def of(cls, request: Request) -> Self:
        """Whoever is signed in acts under their own name, whatever the body says."""
        action = body_of(request, cls)
        action.by = request.state.account or action.by.strip() or "console"
        return action


class Acknowledge(Action):
    alarms: int | None = None


class Close(Acknowledge):
    outcome: Outcome
    note: Note = ""


class AddNote(Action):
    text: Note


class ChooseBranch(Action):
    key: str


class SetStep(Action):
    key: str
    done: bool = True
    ago_s: float = Field(0.0, allow_inf_nan=False)


class SetUnit(Action):
    unit: Name | None


class SetLocation(Action):
    location: Place | None


class SetHold(Action):
    held: bool = True


class Remove(Action):
    reason: Note = ""


class MoveUnit(BaseModel):
    unit: Name
    location: Place | None
    agency: Name | None = None
    reference: Name | int | None = None


class RaiseManual(Action):
    agency: Name | None = None
    codeword: Name | None = None
    unit: Name | None = None
    channel: Name | None = None
    note: Note = ""
    drill: bool = False


def _add_route(
    path: str, action: Callable[..., None], model: type[Action], role: Role = "dispatcher"
) -> None:
    """The model's fields are the action's arguments."""

    @router.post(f"/incidents/{{incident_id}}/{path}", dependencies=[needs(role)])
    async def act(incident_id: str, request: Request, console: Console, viewer: Asker) -> Json:
        body, manager = model.of(request), console.manager

        def work() -> Json:
            if viewer.agency:
                manager.find_incident(incident_id, viewer)
            return manager.act(action, incident_id, body.by, **body.model_dump(exclude={"by"}))

        is_urgent = action is actions.acknowledge and incident_id in console.sounding
        return await (console.pools.acknowledge if is_urgent else console.pools.action).run(work)


_add_route("ack", actions.acknowledge, Acknowledge)
_add_route("close", actions.close, Close)
_add_route("reopen", actions.reopen, Action)
_add_route("resume", actions.resume, Action)
_add_route("note", actions.add_note, AddNote)
_add_route("step", actions.set_step, SetStep)
_add_route("branch", actions.choose_branch, ChooseBranch)
_add_route("unit", actions.set_unit, SetUnit)
_add_route("location", actions.set_location, SetLocation)
_add_route("hold", actions.set_hold, SetHold, "supervisor")
_add_route("remove", actions.remove, Remove, "supervisor")


def _add_verdict(path: str, verdict: str) -> None:
    @router.post(f"/reviews/{{item_id}}/{path}")
    async def judge(item_id: str, request: Request, console: Console, viewer: Asker) -> Json:
        by = Action.of(request).by
        return await console.pools.action.run(console.manager.judge, item_id, by, verdict, viewer)


_add_verdict("promote", "promoted")
_add_verdict("confirm", "confirmed")
_add_verdict("dismiss", "dismissed")


@router.post("/passed-over/{silence_id}/overturn")
async def overturn(silence_id: str, request: Request, console: Console, viewer: Asker) -> Json:
    by = Action.of(request).by
    return await console.pools.action.run(console.manager.overturn, silence_id, by, viewer)


@router.post("/incidents")
async def raise_manual(request: Request, console: Console) -> Json:
    body = RaiseManual.of(request)

    def work() -> Json:
        body.agency = _agency_given(request, console, body.agency)
        with suppress(UsageError):  # a broken roster is a trouble already, and stops no alert
            if body.channel and not body.agency:
                body.agency = Agencies(console.settings.config).of([body.channel], None, None)
        return console.manager.raise_manual(**body.model_dump())

    return await console.pools.action.run(work)


@router.post("/units")
async def move_unit(request: Request, console: Console) -> Json:
    body, config = body_of(request, MoveUnit), console.settings.config
    unit, location = clean(body.unit, "A unit"), one_line(body.location or "") or None
    if not unit:
        raise Refusal(400, "Say which unit this is: `unit` is empty.")

    def work() -> Json:
        agency = _agency_given(request, console, body.agency)
        if config.agencies and not agency:
            owners = [
                name
                for name in config.agencies
                if any(same_crew(unit, each) for each in load_roster(config.for_agency(name)).units)
            ]
            if len(owners) > 1:
                raise Refusal(400, f"Add `agency`: {' and '.join(owners)} each have this unit.")
            agency = next(iter(owners), None)
        reference = one_line(str(body.reference or "")) or None
        kind: Literal["sent", "cleared"] = "sent" if location else "cleared"
        now_s = console.clock.now_s()
        console.manager.move(
            Movement(unit, kind, location, "cad", now_s, agency, reference=reference)
        )
        return {"unit": unit, "location": location, "agency": agency, "reference": reference}

    return await console.pools.action.run(work)


def _agency_given(request: Request, console: Context, typed: str | None) -> str | None:
    own: str | None = request.state.agency
    try:
        named = console.settings.config.agency_named(typed) if typed else own
    except ValueError as error:
        raise Refusal(400, f"agency: {error}") from None
    if own not in (None, named):
        raise Refusal(403, f"Your account is limited to {own}.")
    return named
