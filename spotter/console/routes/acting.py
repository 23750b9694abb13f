"""Routes that act on incidents and review items."""

from collections.abc import Callable
from typing import Annotated, Literal

from pydantic import BaseModel, Field

from spotter.console.asking import Ask, Name, Note, Routes
from spotter.console.limits import Refusal
from spotter.console.roles import Role
from spotter.console.site_status import by_channel
from spotter.core.events import Json
from spotter.core.messages import Movement
from spotter.core.sanitise import one_line
from spotter.incidents import actions
from spotter.incidents.incident import Outcome
from spotter.settings.roster import load_roster
from spotter.text.units import same_crew

routes = Routes()

Place = Annotated[str, Field(max_length=actions.MAX_LOCATION_CHARACTERS)]


class NoDetails(BaseModel):
    pass


class Acknowledge(BaseModel):
    alarms: int | None = None


class Close(Acknowledge):
    outcome: Outcome
    note: Note = ""


class AddNote(BaseModel):
    text: Note


class ChooseBranch(BaseModel):
    key: str


class SetStep(BaseModel):
    key: str
    done: bool = True
    ago_s: float = Field(0.0, allow_inf_nan=False)


class SetUnit(BaseModel):
    unit: Name | None


class SetLocation(BaseModel):
    location: Place | None


class SetHold(BaseModel):
    held: bool = True


class Remove(BaseModel):
    reason: Note = ""


class MoveUnit(BaseModel):
    unit: Name
    location: Place | None
    agency: Name | None = None
    reference: Name | int | None = None


class RaiseManual(BaseModel):
    agency: Name | None = None
    codeword: Name | None = None
    unit: Name | None = None
    channel: Name | None = None
    note: Note = ""
    drill: bool = False


def _add_action(
    path: str, action: Callable[..., None], model: type[BaseModel], role: Role = "dispatcher"
) -> None:
    """The model's fields are the action's arguments."""

    @routes.post(f"/api/incidents/{{incident_id}}/{path}", role=role)
    def act(ask: Ask, incident_id: str) -> Json:
        if ask.viewer.agency:
            ask.manager.find_incident(incident_id, ask.viewer)
        return ask.manager.act(action, incident_id, ask.by, **ask.body(model).model_dump())


_add_action("ack", actions.acknowledge, Acknowledge)
_add_action("close", actions.close, Close)
_add_action("reopen", actions.reopen, NoDetails)
_add_action("resume", actions.resume, NoDetails)
_add_action("note", actions.add_note, AddNote)
_add_action("step", actions.set_step, SetStep)
_add_action("branch", actions.choose_branch, ChooseBranch)
_add_action("unit", actions.set_unit, SetUnit)
_add_action("location", actions.set_location, SetLocation)
_add_action("hold", actions.set_hold, SetHold, "supervisor")
_add_action("remove", actions.remove, Remove, "supervisor")


def _add_verdict(path: str, verdict: str) -> None:
    @routes.post(f"/api/reviews/{{item_id}}/{path}")
    def judge(ask: Ask, item_id: str) -> Json:
        return ask.manager.judge(item_id, ask.by, verdict, ask.viewer)


_add_verdict("promote", "promoted")
_add_verdict("confirm", "confirmed")
_add_verdict("dismiss", "dismissed")


@routes.post("/api/passed-over/{silence_id}/overturn")
def overturn(ask: Ask, silence_id: str) -> Json:
    return ask.manager.overturn(silence_id, ask.by, ask.viewer)


@routes.post("/api/incidents")
def raise_manual(ask: Ask) -> Json:
    body = ask.body(RaiseManual)
    body.agency = ask.agency(body.agency)
    if body.channel and not body.agency:
        body.agency = by_channel(ask.console.settings.config).of([body.channel], None, None)
    return ask.manager.raise_manual(ask.by, **body.model_dump())


@routes.post("/api/units")
def move_unit(ask: Ask) -> Json:
    body, config = ask.body(MoveUnit), ask.console.settings.config
    unit, location = one_line(body.unit), one_line(body.location or "") or None
    if not unit:
        raise Refusal(400, "Say which unit this is: `unit` is empty.")
    if not (agency := ask.agency(body.agency)):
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
    now_s = ask.viewer.now_s
    ask.manager.move(Movement(unit, kind, location, "cad", now_s, agency, reference=reference))
    return {"unit": unit, "location": location, "agency": agency, "reference": reference}
