"""Makes routes of plain functions, each of which is handed an Ask and runs off the event loop."""

import inspect
from collections.abc import Callable
from typing import Annotated, Any, TypeVar

from fastapi import APIRouter, Request
from pydantic import BaseModel, Field, ValidationError
from starlette.responses import Response

from spotter.console.access import address_of
from spotter.console.context import Context, Pool
from spotter.console.limits import Refusal, json_response
from spotter.console.mistakes import refusal_for
from spotter.console.roles import Desk, Role
from spotter.incidents.actions import MAX_NAME_CHARACTERS, MAX_NOTE_CHARACTERS
from spotter.incidents.manager import IncidentManager

Name = Annotated[str, Field(max_length=MAX_NAME_CHARACTERS)]
Note = Annotated[str, Field(max_length=MAX_NOTE_CHARACTERS)]

Body = TypeVar("Body", bound=BaseModel)
Handler = TypeVar("Handler", bound=Callable[..., object])


class _Signature(BaseModel):
    by: Name = ""


class Ask:
    """One request that has been admitted."""

    def __init__(self, request: Request) -> None:
        self.request = request
        self.console: Context = request.app.state.context
        self.desk: Desk = request.state.desk
        self.manager: IncidentManager = self.console.manager
        self.viewer = self.console.viewer(self.desk.agency)

    def body(self, model: type[Body]) -> Body:
        """JSON whatever its Content-Type says, since `curl -d` calls everything a form."""
        try:
            return model.model_validate_json(self.request.state.body.strip() or b"{}")
        except ValidationError as error:
            raise refusal_for(error.errors()[0]) from None

    @property
    def by(self) -> str:
        """Whoever is signed in acts under their own name, whatever the body says."""
        return self.desk.account or self.body(_Signature).by.strip() or "console"

    def agency(self, typed: str | None) -> str | None:
        """The one that the request is about. An account that is limited to one has no other."""
        if own := self.desk.agency:
            if typed and typed.strip().casefold() != own.casefold():
                raise Refusal(403, f"Your account is limited to {own}.")
            return own
        try:
            return self.console.settings.config.agency_named(typed) if typed else None
        except ValueError as error:
            raise Refusal(400, f"agency: {error}") from None

    def require_whole_site(self) -> None:
        if own := self.desk.agency:
            raise Refusal(403, f"This covers every agency, and your account is limited to {own}.")

    def log_access(self, action: str, subject: str, agency: str | None = None) -> None:
        by, address = self.desk.account or "console", address_of(self.request)
        self.manager.log_access(action, subject, by, address, agency or self.desk.agency)


class Routes:
    """A handler takes an Ask and then FastAPI's parameters, and returns JSON or a Response."""

    def __init__(self) -> None:
        self.router = APIRouter()

    def get(
        self, path: str, pool: Pool = "query", role: Role = "viewer", head: bool = False
    ) -> Callable[[Handler], Handler]:
        return self._route(["GET", "HEAD"] if head else ["GET"], path, pool, role)

    def post(
        self, path: str, pool: Pool = "action", role: Role = "dispatcher"
    ) -> Callable[[Handler], Handler]:
        return self._route(["POST"], path, pool, role)

    def _route(
        self, methods: list[str], path: str, pool: Pool, role: Role
    ) -> Callable[[Handler], Handler]:
        def add(handler: Handler) -> Handler:
            async def endpoint(request: Request, **arguments: Any) -> Response:
                ask = Ask(request)
                if not ask.desk.may_act_as(role):
                    yours = ask.desk.role
                    raise Refusal(403, f"This needs a {role}'s account, and yours is a {yours}'s.")

                def work() -> Response:  # encoded on the event loop, it would hold up every desk
                    answer = handler(ask, **arguments)
                    return answer if isinstance(answer, Response) else json_response(answer)

                is_urgent = request.state.kind == "acknowledge"
                return await ask.console.pools["acknowledge" if is_urgent else pool].run(work)

            first, *rest = inspect.signature(handler).parameters.values()
            shown = inspect.Signature([first.replace(name="request", annotation=Request), *rest])
            endpoint.__signature__ = shown  # type: ignore[attr-defined]
            self.router.add_api_route(path, endpoint, methods=methods)
            return handler

        return add
