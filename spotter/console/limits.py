"""Limits on rate and on work, kept apart so that a flood of one kind starves no other."""

from collections import OrderedDict
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Generic, TypeVar, TypeVarTuple

import anyio
import anyio.to_thread
from starlette.responses import JSONResponse

from spotter.core.clock import Clock

BURST_S = 3  # a client may spend this many seconds' allowance at once
_MAX_REMEMBERED = 10_000

Key = TypeVar("Key", bound=Hashable)
Value = TypeVar("Value")
Arguments = TypeVarTuple("Arguments")


class Refusal(Exception):
    """Becomes `{"error": message}`."""

    def __init__(self, status: int, message: str, retry_after_s: int | None = None) -> None:
        super().__init__(message)
        self.status = status
        self.retry_after_s = retry_after_s

    def response(self) -> JSONResponse:
        headers = {"Retry-After": str(self.retry_after_s)} if self.retry_after_s else None
        return JSONResponse({"error": str(self)}, self.status, headers)


def busy() -> Refusal:
    return Refusal(503, "Busy with other requests of this kind. Try again.", 1)


class Recent(Generic[Key, Value]):
    """A defaultdict that forgets whatever was used longest ago."""

    def __init__(self, new: Callable[[], Value]) -> None:
        self._new = new
        self._values: OrderedDict[Key, Value] = OrderedDict()

    def __getitem__(self, key: Key) -> Value:
        if key not in self._values:
            self._values[key] = self._new()
            if len(self._values) > _MAX_REMEMBERED:
                self._values.popitem(last=False)
        self._values.move_to_end(key)
        return self._values[key]


@dataclass(slots=True)
class _Bucket:
    tokens: float
    filled_at_s: float


class RateLimit:
    def __init__(self, per_s: int, clock: Clock) -> None:
        self._per_s = per_s
        self._clock = clock
        self._buckets: Recent[tuple[str, str], _Bucket] = Recent(
            lambda: _Bucket(per_s * BURST_S, clock.monotonic_s())
        )

    def charge(self, client: str, kind: str) -> None:
        bucket = self._buckets[client, kind]
        now_s = self._clock.monotonic_s()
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
