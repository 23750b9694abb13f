"""What the routes work with."""

from dataclasses import dataclass, field
from typing import Annotated, Any, Protocol, TypeVar

from fastapi import Depends, Request
from pydantic import BaseModel, ValidationError

from spotter.console.broadcast import Broadcast
from spotter.console.limits import Refusal, ThreadPool
from spotter.console.logins import Logins
from spotter.console.roles import FULL_ROLE, Role, may_act_as
from spotter.core.clock import Clock, iso_time
from spotter.core.events import Event
from spotter.incidents.manager import IncidentManager
from spotter.settings.live import LiveSettings

Body = TypeVar("Body", bound=BaseModel)


class Status(Protocol):
    """The supervisor, as the console sees it."""

    def health(self) -> list[str]: ...

    def metrics(self) -> bytes: ...

    def snapshot(self) -> dict[str, Any]: ...

    def gaps(self, from_s: float, to_s: float) -> list[dict[str, Any]]: ...


@dataclass(frozen=True, slots=True)
class ThreadPools:
    acknowledge: ThreadPool = field(default_factory=lambda: ThreadPool(at_once=16, waiting=1000))
    action: ThreadPool = field(default_factory=lambda: ThreadPool(at_once=4, waiting=60))
    state: ThreadPool = field(default_factory=lambda: ThreadPool(at_once=2, waiting=100))
    health: ThreadPool = field(default_factory=lambda: ThreadPool(at_once=2, waiting=50))
    query: ThreadPool = field(default_factory=lambda: ThreadPool(at_once=2, waiting=60))
    export: ThreadPool = field(default_factory=lambda: ThreadPool(at_once=1, waiting=2))


@dataclass(slots=True)
class Context:
    manager: IncidentManager
    status: Status
    clock: Clock
    broadcast: Broadcast
    logins: Logins | None  # None where no login is needed
    settings: LiveSettings
    pools: ThreadPools = field(default_factory=ThreadPools)
    sounding: set[str] = field(default_factory=set)  # ids that await acknowledgement

    def role_of(self, request: Request) -> Role:
        return self.logins.role_of(request.state.account) if self.logins else FULL_ROLE

    def announce(self, event: Event) -> None:
        if event["type"] in ("alert", "update"):
            if event.get("state") == "open":
                self.sounding.add(event["id"])
            else:
                self.sounding.discard(event["id"])
        self.broadcast.publish(event)

    def heartbeat(self) -> Event:
        """With `revisions`, a console finds out by itself if it has missed anything."""
        return {
            "type": "heartbeat",
            "time": iso_time(self.clock.now_s()),
            "revisions": {each["id"]: each["revision"] for each in self.manager.open_alerts()},
            "status": self.status.snapshot(),
        }


async def _context_of(request: Request) -> Context:
    context: Context = request.app.state.context
    return context


Console = Annotated[Context, Depends(_context_of)]


def needs(needed: Role) -> Any:
    """A route's dependency, which refuses any account below that role."""

    async def check(request: Request, console: Console) -> None:
        if not may_act_as(role := console.role_of(request), needed):
            raise Refusal(403, f"This needs a {needed}'s account, and yours is a {role}'s.")

    return Depends(check)


def body_of(request: Request, model: type[Body]) -> Body:
    """JSON whatever its Content-Type says, since `curl -d` calls everything a form."""
    try:
        return model.model_validate_json(request.state.body.strip() or b"{}")
    except ValidationError as error:
        mistake = error.errors()[0]
        where = ".".join(map(str, mistake["loc"])) or "The body must be a JSON object"
        raise Refusal(400, f"{where}: {mistake['msg']}.") from None
