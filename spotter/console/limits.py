"""Limits on rate and on work, kept apart so that a flood of one kind starves no other."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar, TypeVarTuple

import anyio
import anyio.to_thread
from cachetools import LRUCache
from starlette.responses import Response

from spotter.core.clock import Clock
from spotter.core.events import to_json

BURST_S = 3  # a client may spend this many seconds' allowance at once
MAX_CLIENTS_REMEMBERED = 10_000

Value = TypeVar("Value")
Arguments = TypeVarTuple("Arguments")


def json_response(
    shown: object, status: int = 200, headers: dict[str, str] | None = None
) -> Response:
    """Starlette's own fails on the name of a file or channel that is not valid Unicode."""
    return Response(to_json(shown), status, headers, "application/json")


class Refusal(Exception):
    """Becomes `{"error": message}`."""

    def __init__(self, status: int, message: str, retry_after_s: int | None = None) -> None:
        super().__init__(message)
        self.status = status
        self.retry_after_s = retry_after_s

    def response(self) -> Response:
        headers = {"Retry-After": str(self.retry_after_s)} if self.retry_after_s else None
        return json_response({"error": str(self)}, self.status, headers)


def busy() -> Refusal:
    return Refusal(503, "Busy with other requests of this kind. Try again.", 1)


@dataclass(slots=True)
class _Bucket:
    tokens: float
    filled_at_s: float


class RateLimit:
    def __init__(self, per_s: int, clock: Clock) -> None:
        self._per_s = per_s
        self._clock = clock
        self._buckets: LRUCache[tuple[str, str], _Bucket] = LRUCache(MAX_CLIENTS_REMEMBERED)

    def charge(self, client: str, kind: str) -> None:
        now_s = self._clock.monotonic_s()
        bucket = self._buckets.setdefault((client, kind), _Bucket(self._per_s * BURST_S, now_s))
        earned = (now_s - bucket.filled_at_s) * self._per_s
        bucket.tokens = min(bucket.tokens + earned, self._per_s * BURST_S)
        bucket.filled_at_s = now_s
        if bucket.tokens < 1:
            raise Refusal(429, f"Too many requests: the limit is {self._per_s} a second.", 1)
        bucket.tokens -= 1


class ThreadPool:
    """Threads of its own for one kind of blocking work, with a short queue before them."""

    def __init__(self, at_once: int, waiting: int) -> None:
        self._at_once = at_once
        self._room = at_once + waiting
        self._limiter: anyio.CapacityLimiter | None = None

    async def run(self, work: Callable[[*Arguments], Value], *arguments: *Arguments) -> Value:
        if self._room == 0:
            raise busy()
        self._limiter = self._limiter or anyio.CapacityLimiter(self._at_once)
        self._room -= 1
        try:
            return await anyio.to_thread.run_sync(work, *arguments, limiter=self._limiter)
        finally:
            self._room += 1
