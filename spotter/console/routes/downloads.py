"""Routes that download a file."""

import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import IO

from fastapi import APIRouter, Request
from starlette.responses import Response, StreamingResponse

from spotter.console.context import Console, Context
from spotter.console.limits import Refusal
from spotter.console.routes.reading import Filters, log_access
from spotter.incidents import exports

_BYTES_AT_ONCE = 256 * 1024

router = APIRouter(prefix="/api/export")


def _download(pieces: Iterator[bytes], name: str, media_type: str) -> Response:
    headers = {"Content-Disposition": f'attachment; filename="spotter-{name}"'}
    return StreamingResponse(pieces, headers=headers, media_type=media_type)


def _log(request: Request, console: Context) -> None:
    name, query = request.url.path.rpartition("/")[2], request.url.query
    log_access(request, console, "exported", f"{name}?{query}" if query else name)


def _csv(pieces: Iterator[str], name: str) -> Response:
    return _download((piece.encode(errors="replace") for piece in pieces), name, "text/csv")


@router.get("/incidents.csv")
async def incidents_csv(search: Filters, request: Request, console: Console) -> Response:
    _log(request, console)
    rows = await console.pools.export.run(exports.incidents_csv, console.manager.history, search)
    return _csv(rows, "incidents.csv")


@router.get("/transmissions.csv")
async def transmissions_csv(search: Filters, request: Request, console: Console) -> Response:
    _log(request, console)
    history = console.manager.history
    rows = await console.pools.export.run(exports.transmissions_csv, history, search)
    return _csv(rows, "transmissions.csv")


@router.get("/labels.zip")
async def labels(request: Request, console: Console) -> Response:
    _log(request, console)
    write = partial(exports.export_labels, console.manager.history, agency=request.state.agency)
    return await zip_download(console, "labels.zip", write)


async def zip_download(
    console: Context, name: str, fill: Callable[[IO[bytes]], object], folder: Path | None = None
) -> Response:
    """It is made whole first, in `folder`, so that a failure is an answer and no cut file."""

    def read_out(archive: IO[bytes]) -> Iterator[bytes]:
        with archive:
            archive.seek(0)
            yield from iter(lambda: archive.read(_BYTES_AT_ONCE), b"")

    def write() -> Iterator[bytes]:
        try:
            archive = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115 (closed once it has been sent)
            fill(archive)
        except OSError as error:
            raise Refusal(503, f"The export could not be written ({error.strerror}).") from None
        return read_out(archive)

    return _download(await console.pools.export.run(write), name, "application/zip")
