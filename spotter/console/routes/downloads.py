"""Routes that download a file."""

import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import IO
from urllib.parse import quote

from starlette.responses import Response, StreamingResponse

from spotter.console.asking import Ask, Routes
from spotter.console.limits import Refusal
from spotter.console.routes.reading import Filters
from spotter.incidents import exports
from spotter.service.backup import write_backup
from spotter.service.records import write_record

_BYTES_AT_ONCE = 256 * 1024

routes = Routes()


@routes.get("/api/export/incidents.csv", "export")
def incidents_csv(ask: Ask, search: Filters) -> Response:
    return _csv(ask, "incidents.csv", exports.incidents_csv(ask.manager.history, search))


@routes.get("/api/export/transmissions.csv", "export")
def transmissions_csv(ask: Ask, search: Filters) -> Response:
    return _csv(ask, "transmissions.csv", exports.transmissions_csv(ask.manager.history, search))


@routes.get("/api/export/labels.zip", "export")
def labels(ask: Ask) -> Response:
    ask.log_access("exported", "labels.zip")
    write = partial(exports.export_labels, ask.manager.history, viewer=ask.viewer)
    return _zip("labels.zip", write)


@routes.get("/api/export/backup.zip", "export", "supervisor")
def backup(ask: Ask) -> Response:
    """Without the config, whose secrets no account may read."""
    ask.require_whole_site()
    ask.log_access("exported", "backup.zip")
    folder = ask.console.service.data_dir  # a temporary folder may be small, or in memory
    write = partial(write_backup, folder, scratch=folder)
    return _zip(time.strftime("backup-%Y-%m-%d.zip"), write, folder)


@routes.get("/api/incidents/{incident_id}/record.zip", "export")
def record(ask: Ask, incident_id: str) -> Response:
    found = ask.manager.find_incident(incident_id, ask.viewer)
    ask.log_access("exported", found.id, found.call.agency)
    write = partial(write_record, ask.manager, found.id, ask.viewer, ask.desk.account or "console")
    return _zip(f"incident-{quote(found.id, safe='')}.zip", write)


@routes.get("/api/tests/{test_id}/labels.zip", "export")
def clips(ask: Ask, test_id: str) -> Response:
    tests = ask.console.service.tests
    test = tests.find(test_id, ask.desk.agency)
    ask.log_access("exported", f"test {test.id}", test.plan.agency)
    return _zip(f"test-{test.id}.zip", partial(tests.write_clips, test))


def _download(pieces: Iterator[bytes], name: str, media_type: str) -> Response:
    headers = {"Content-Disposition": f'attachment; filename="spotter-{name}"'}
    return StreamingResponse(pieces, headers=headers, media_type=media_type)


def _csv(ask: Ask, name: str, pieces: Iterator[str]) -> Response:
    query = ask.request.url.query
    ask.log_access("exported", f"{name}?{query}" if query else name)
    return _download((piece.encode(errors="replace") for piece in pieces), name, "text/csv")


def _zip(name: str, fill: Callable[[IO[bytes]], object], folder: Path | None = None) -> Response:
    """It is made whole first, in `folder`, so that a failure is an answer and no cut file."""
    try:
        archive = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115 (closed once it has been sent)
        fill(archive)
    except OSError as error:
        raise Refusal(503, f"The export could not be written ({error.strerror}).") from None

    def read_out() -> Iterator[bytes]:
        with archive:
            archive.seek(0)
            yield from iter(lambda: archive.read(_BYTES_AT_ONCE), b"")

    return _download(read_out(), name, "application/zip")
