"""Routes that act on incidents and review items."""

from typing import Annotated, Self

from fastapi import APIRouter, Request
from pydantic import BaseModel, Field

from spotter.console.context import Console, body_of, needs
from spotter.incidents.shapes import MAX_NAME_CHARACTERS, MAX_NOTE_CHARACTERS, Json, Outcome

router = APIRouter(prefix="/api", dependencies=[needs("dispatcher")])

Name = Annotated[str, Field(max_length=MAX_NAME_CHARACTERS)]
Note = Annotated[str, Field(max_length=MAX_NOTE_CHARACTERS)]


class Action(BaseModel):
    by: Name = ""

    @classmethod
    def of(cls, request: Request) -> Self:
        """Whoever is signed in acts under their own name, whatever the body says."""
        action = body_of(request, cls)
        action.by = request.state.account or action.by.strip() or "console"
        return action


class Closing(Action):
    outcome: Outcome
    note: Note = ""


class Noting(Action):
    text: Note


class Choosing(Action):
    key: str


class Ticking(Choosing):
    done: bool = True
    ago_s: float = Field(0.0, allow_inf_nan=False)


class Naming(Action):
    unit: Name | None


class Raising(Action):
    codeword: Name | None = None
    unit: Name | None = None
    channel: Name | None = None
    note: Note = ""
    drill: bool = False


@router.post("/incidents/{incident_id}/ack")
async def acknowledge(incident_id: str, request: Request, console: Console) -> Json:
    by = Action.of(request).by
    lane = console.lanes.acknowledge if incident_id in console.sounding else console.lanes.action
    return await lane.run(lambda: console.manager.acknowledge(incident_id, by))


@router.post("/incidents/{incident_id}/close")
async def close(incident_id: str, request: Request, console: Console) -> Json:
    body = Closing.of(request)
    return await console.lanes.action.run(
        lambda: console.manager.close_incident(incident_id, body.by, body.outcome, body.note)
    )


@router.post("/incidents/{incident_id}/reopen")
async def reopen(incident_id: str, request: Request, console: Console) -> Json:
    by = Action.of(request).by
    return await console.lanes.action.run(lambda: console.manager.reopen(incident_id, by))


@router.post("/incidents/{incident_id}/note")
async def add_note(incident_id: str, request: Request, console: Console) -> Json:
    body = Noting.of(request)
    return await console.lanes.action.run(
        lambda: console.manager.add_note(incident_id, body.by, body.text)
    )


@router.post("/incidents/{incident_id}/step")
async def set_step(incident_id: str, request: Request, console: Console) -> Json:
    body = Ticking.of(request)
    return await console.lanes.action.run(
        lambda: console.manager.set_step(incident_id, body.by, body.key, body.done, body.ago_s)
    )


@router.post("/incidents/{incident_id}/branch")
async def choose_branch(incident_id: str, request: Request, console: Console) -> Json:
    body = Choosing.of(request)
    return await console.lanes.action.run(
        lambda: console.manager.choose_branch(incident_id, body.by, body.key)
    )


@router.post("/incidents/{incident_id}/unit")
async def set_unit(incident_id: str, request: Request, console: Console) -> Json:
    body = Naming.of(request)
    return await console.lanes.action.run(
        lambda: console.manager.set_unit(incident_id, body.by, body.unit)
    )


@router.post("/incidents/{incident_id}/remove", dependencies=[needs("supervisor")])
async def remove(incident_id: str, request: Request, console: Console) -> Json:
    by = Action.of(request).by
    await console.lanes.action.run(lambda: console.manager.remove_incident(incident_id, by))
    return {"id": incident_id}


@router.post("/incidents")
async def raise_by_hand(request: Request, console: Console) -> Json:
    body = Raising.of(request)
    return await console.lanes.action.run(lambda: console.manager.raise_manual(**body.model_dump()))


@router.post("/reviews/{item_id}/promote")
async def promote(item_id: str, request: Request, console: Console) -> Json:
    by = Action.of(request).by
    return await console.lanes.action.run(lambda: console.manager.promote(item_id, by))


@router.post("/reviews/{item_id}/dismiss")
async def dismiss(item_id: str, request: Request, console: Console) -> Json:
    by = Action.of(request).by
    await console.lanes.action.run(lambda: console.manager.dismiss(item_id, by))
    return {"id": item_id}
