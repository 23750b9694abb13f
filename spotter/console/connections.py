"""Caps connections in a way that idle ones cannot use to keep a dispatcher out."""

import asyncio
import json
from typing import Any

from uvicorn.protocols.http.h11_impl import H11Protocol

HEADER_TIMEOUT_S = 10
GRACE_S = 5  # for a newcomer to be heard: until then, a dispatcher looks like any other
ADMITTED = "spotter.admitted"  # set in the scope once a request has passed every check


def limited_protocol(max_connections: int) -> type[asyncio.Protocol]:
    """uvicorn's h11 protocol, which unlike httptools reads the body after `Upgrade: h2c`."""
    body = json.dumps({"error": f"Too many connections: the limit is {max_connections}."})
    too_many = (
        "HTTP/1.1 503 Service Unavailable\r\nConnection: close\r\nRetry-After: 1\r\n"
        f"Content-Type: application/json\r\nContent-Length: {len(body)}\r\n\r\n{body}"
    ).encode()
    oldest_first: dict[Any, None] = {}

    def make_room() -> None:
        excess = len(oldest_first) - max_connections
        if excess <= 0:
            return
        spare = [each for each in oldest_first if not each._at_work()]
        settled = [each for each in spare if not each._is_new()]
        for connection in settled[:excess]:
            connection._turn_away()
        if len(oldest_first) > 2 * max_connections:
            spare[0]._turn_away()

    class Limited(H11Protocol):
        def connection_made(self, transport: Any) -> None:
            super().connection_made(transport)
            self._timer = self.loop.call_later(HEADER_TIMEOUT_S, self._close_if_stalled)
            self._checked_cycle = self.cycle
            self._made_at_s = self.loop.time()
            self._served = False
            oldest_first[self] = None
            make_room()

        def connection_lost(self, exc: Exception | None) -> None:
            oldest_first.pop(self, None)
            self._timer.cancel()
            super().connection_lost(exc)

        def on_response_complete(self) -> None:
            self._served = True
            super().on_response_complete()

        def _is_new(self) -> bool:
            return not self._served and self.loop.time() - self._made_at_s < GRACE_S

        def _answering(self) -> bool:
            return self.cycle is not None and not self.cycle.response_complete

        def _at_work(self) -> bool:
            return self._answering() and ADMITTED in self.scope

        def _turn_away(self) -> None:
            del oldest_first[self]
            if self.cycle is None or not self.cycle.response_started:
                self.transport.write(too_many)
            self.transport.close()

        def _close_if_stalled(self) -> None:
            if not self._answering() and self.cycle is self._checked_cycle:
                self.transport.close()
                return
            self._checked_cycle = self.cycle
            self._timer = self.loop.call_later(HEADER_TIMEOUT_S, self._close_if_stalled)

    return Limited
