"""Caps connections in a way that idle ones cannot use to keep a dispatcher out."""

import asyncio
import json
from typing import Any

from uvicorn.protocols.http.h11_impl import H11Protocol

HEADER_TIMEOUT_S = 10
ADMITTED = "spotter.admitted"  # set in the scope once a request has passed every check


def limited_protocol(max_connections: int) -> type[asyncio.Protocol]:
    """uvicorn's h11 protocol, which unlike httptools reads the body after `Upgrade: h2c`."""
    body = json.dumps({"error": f"Too many connections: the limit is {max_connections}."})
    too_many = (
        "HTTP/1.1 503 Service Unavailable\r\nConnection: close\r\nRetry-After: 1\r\n"
        f"Content-Type: application/json\r\nContent-Length: {len(body)}\r\n\r\n{body}"
    ).encode()
    oldest_first: dict[Any, None] = {}

    class Limited(H11Protocol):
        def connection_made(self, transport: Any) -> None:
            super().connection_made(transport)
            self._timer = self.loop.call_later(HEADER_TIMEOUT_S, self._close_if_stalled)
            self._checked_cycle = self.cycle
            oldest_first[self] = None
            if len(oldest_first) > max_connections:
                # The newcomer is itself not at work yet, so someone is always found.
                next(each for each in oldest_first if not each._at_work())._turn_away()

        def connection_lost(self, exc: Exception | None) -> None:
            oldest_first.pop(self, None)
            self._timer.cancel()
            super().connection_lost(exc)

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
