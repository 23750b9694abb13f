"""Routes that act on incidents and review items."""

from collections.abc import Callable
from typing import Annotated, Self

from fastapi import APIRouter, Request
from pydantic import BaseModel, Field

from spotter.console.context import Console, body_of, needs
from spotter.core.events import Json
from spotter.incidents import actions
from spotter.incidents.actions import MAX_NAME_CHARACTERS, MAX_NOTE_CHARACTERS
from spotter.incidents.incident import Outcome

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


class Close(Action):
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


class RaiseManual(Action):
    codeword: Name | None = None
    unit: Name | None = None
    channel: Name | None = None
    note: Note = ""
    drill: bool = False


@router.post("/incidents/{incident_id}/ack")
async def acknowledge(incident_id: str, request: Request, console: Console) -> Json:
    by = Action.of(request).by
    pool = console.pools.acknowledge if incident_id in console.sounding else console.pools.action
    return await pool.run(console.manager.act, actions.acknowledge, incident_id, by)


def _add_route(path: str, action: Callable[..., None], model: type[Action]) -> None:
    """The model's fields are the action's arguments."""

    @router.post(f"/incidents/{{incident_id}}/{path}")
    async def act(incident_id: str, request: Request, console: Console) -> Json:
        body = model.of(request)
        details = body.model_dump(exclude={"by"})
        return await console.pools.action.run(
            lambda: console.manager.act(action, incident_id, body.by, **details)
        )


_add_route("close", actions.close, Close)
_add_route("reopen", actions.reopen, Action)
_add_route("note", actions.add_note, AddNote)
_add_route("step", actions.set_step, SetStep)
_add_route("branch", actions.choose_branch, ChooseBranch)
_add_route("unit", actions.set_unit, SetUnit)


@router.post("/incidents/{incident_id}/remove", dependencies=[needs("supervisor")])
async def remove(incident_id: str, request: Request, console: Console) -> Json:
    by = Action.of(request).by
    await console.pools.action.run(console.manager.remove_incident, incident_id, by)
    return {"id": incident_id}


@router.post("/incidents")
async def raise_manual(request: Request, console: Console) -> Json:
    body = RaiseManual.of(request)
    return await console.pools.action.run(lambda: console.manager.raise_manual(**body.model_dump()))


@router.post("/reviews/{item_id}/promote")
async def promote(item_id: str, request: Request, console: Console) -> Json:
    return await console.pools.action.run(console.manager.promote, item_id, Action.of(request).by)


@router.post("/reviews/{item_id}/dismiss")
async def dismiss(item_id: str, request: Request, console: Console) -> Json:
    await console.pools.action.run(console.manager.dismiss, item_id, Action.of(request).by)
    return {"id": item_id}
