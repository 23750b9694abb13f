"""Puts the routes behind access control, and gives every refusal the same shape."""

from collections.abc import Sequence

from fastapi import APIRouter, FastAPI, Request
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.responses import Response
from starlette.routing import Route

from spotter.console.access import AccessControl
from spotter.console.context import Context
from spotter.console.limits import Refusal
from spotter.console.mistakes import refusal_for
from spotter.console.routes import acting, downloads, pages, reading, service, tuning, watching
from spotter.core.errors import ConflictError, NotFoundError, RefusedError, SpotterError
from spotter.settings.console import ConsoleSettings

ROUTERS = tuple(
    each.routes.router for each in (pages, watching, reading, acting, tuning, downloads, service)
)
_ROUTING_WORDS = {
    404: "There is nothing at this address. The manual's HTTP page lists the routes.",
    405: "This address does not take that method. Read with GET, and act with POST.",
}


def build_app(
    settings: ConsoleSettings, context: Context, keyed_routers: Sequence[APIRouter]
) -> AccessControl:
    app = _app_of(ROUTERS)
    app.state.context = context
    for kind in (Refusal, SpotterError, RequestValidationError, HTTPException):
        app.add_exception_handler(kind, _refuse)
    keyed_routes = [route for router in keyed_routers for route in router.routes]
    return AccessControl(
        app,
        settings,
        context.logins,
        context.clock,
        is_sounding=context.is_sounding,
        keyed_app=_app_of(keyed_routers),
        keyed_paths=[route.path_regex for route in keyed_routes if isinstance(route, Route)],
    )


def _app_of(routers: Sequence[APIRouter]) -> FastAPI:
    app = FastAPI(openapi_url=None)  # its documentation pages load scripts from the internet
    for router in routers:
        app.include_router(router)
    return app


async def _refuse(_request: Request, error: Exception) -> Response:
    match error:
        case Refusal():
            return error.response()
        case RequestValidationError():
            return refusal_for(error.errors()[0]).response()
        case HTTPException():
            words = _ROUTING_WORDS.get(error.status_code, f"{error.detail}.")
            response = Refusal(error.status_code, words).response()
            response.headers.update(error.headers or {})
            return response
        case NotFoundError():
            return Refusal(404, str(error)).response()
        case ConflictError():
            return Refusal(409, str(error)).response()
        case RefusedError():
            return Refusal(400, str(error)).response()
    return Refusal(503, str(error)).response()
