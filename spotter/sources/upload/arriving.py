"""Bounds the time and memory that uploads take before their keys can be checked."""

import asyncio
from collections.abc import AsyncGenerator, AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass

from starlette.requests import ClientDisconnect, Request

from spotter.sources.base import SourceStatus
from spotter.sources.upload.forms import UploadError

MAX_BYTES_ARRIVING = 128 * 1024**2
BODY_TIMEOUT_S = 120.0
_TROUBLE_FOR_S = 60.0


@dataclass(slots=True, eq=False)
class _Upload:
    timeout: asyncio.Timeout
    began_s: float
    size: int = 0


class Arriving:
    """When memory runs out, the upload that has held the most for longest is cut off.

    Refusing the newcomer would let a few stalled uploads shut out every real call.
    """

    def __init__(self, status: SourceStatus) -> None:
        self._status = status
        self._uploads: set[_Upload] = set()

    @asynccontextmanager
    async def body(
        self, request: Request, limit_bytes: int
    ) -> AsyncIterator[AsyncGenerator[bytes, None]]:
        """Raises UploadError."""
        too_large = UploadError(413, f"Larger than the limit of {limit_bytes / 1024**2:.3g} MB.")
        if int(request.headers.get("content-length", 0)) > limit_bytes:
            raise too_large
        upload = _Upload(asyncio.timeout(BODY_TIMEOUT_S), asyncio.get_running_loop().time())

        async def chunks() -> AsyncGenerator[bytes, None]:
            async for chunk in request.stream():
                upload.size += len(chunk)
                if upload.size > limit_bytes:
                    raise too_large
                self._make_room()
                yield chunk

        try:
            async with upload.timeout:
                self._uploads.add(upload)
                yield chunks()
        except (TimeoutError, ClientDisconnect):
            if upload not in self._uploads:
                raise UploadError(503, "Too many large uploads at once.") from None
            raise UploadError(408, "The upload did not finish.") from None
        finally:
            self._uploads.discard(upload)

    def _make_room(self) -> None:
        now_s = asyncio.get_running_loop().time()
        while sum(each.size for each in self._uploads) > MAX_BYTES_ARRIVING:
            worst = max(self._uploads, key=lambda each: each.size * (now_s - each.began_s))
            self._uploads.remove(worst)
            if not worst.timeout.expired():
                worst.timeout.reschedule(now_s)
            message = (
                "Large uploads are stalling, and the slowest was cut off, so a call may have been "
                "lost. Check the recorders' network, and what else can reach the console's port."
            )
            self._status.report("uploads-stalled", message, _TROUBLE_FOR_S)
