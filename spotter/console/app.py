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
from spotter.console.routes import acting, downloads, pages, reading, tuning
from spotter.core.errors import NotFoundError, RefusedError, SpotterError
from spotter.settings.console import ConsoleSettings

ROUTERS = (pages.router, reading.router, acting.router, tuning.router, downloads.router)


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
        is_sounding=context.sounding.__contains__,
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
            mistake = error.errors()[0]
            return Refusal(400, f"{mistake['loc'][-1]}: {mistake['msg']}.").response()
        case HTTPException():
            response = Refusal(error.status_code, f"{error.detail}.").response()
            response.headers.update(error.headers or {})
            return response
        case NotFoundError():
            return Refusal(404, str(error)).response()
        case RefusedError():
            return Refusal(400, str(error)).response()
    return Refusal(503, str(error)).response()
