"""Pushes events to every open console that may see them."""

import asyncio
import time
from collections import deque
from collections.abc import AsyncIterator, Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field

from spotter.console.limits import Refusal
from spotter.console.roles import Desk
from spotter.core.events import Event, to_json

MAX_QUEUED_EVENTS = 1000
RELOAD_S = 3.0  # a desk that has been gone for less than this is only reloading its page


def _frame(event: Event) -> bytes:
    return f"data: {to_json(event)}\n\n".encode()


_RESYNC = _frame({"type": "resync"})


@dataclass(slots=True, eq=False)
class Stream:
    desk: Desk
    queued: deque[bytes] = field(default_factory=deque)
    heartbeat: bytes = b""  # only the latest is worth sending
    woken: asyncio.Event = field(default_factory=asyncio.Event)

    def send(self, frame: bytes) -> None:
        if len(self.queued) >= MAX_QUEUED_EVENTS:
            self.queued = deque([_RESYNC])
        self.queued.append(frame)
        self.woken.set()


class Broadcast:
    """Server-sent events. A console that falls behind is told to fetch the state afresh.

    The streams belong to the server's event loop. Other threads only post to it, and read `desks`.
    """

    def __init__(self, max_streams: int) -> None:
        self._max_streams = max_streams
        self._streams: tuple[Stream, ...] = ()
        self._left_at_s: dict[Desk, float] = {}
        self._loop: asyncio.AbstractEventLoop | None = None
        self._closed = False

    def desks(self) -> list[Desk]:
        return [stream.desk for stream in self._streams]

    def is_covered(self, agency: str) -> bool:
        """Whether a desk is open that could answer the agency's alarm."""
        since_s = time.monotonic() - RELOAD_S
        reloading = [desk for desk, at_s in self._left_at_s.items() if at_s > since_s]
        return any(
            desk.agency in (None, agency) and desk.may_act_as("dispatcher")
            for desk in (*self.desks(), *reloading)
        )

    def publish(self, event: Event, shown_to: Callable[[str | None, Event], Event | None]) -> None:
        """`shown_to` takes a desk's agency. The caller's cost does not grow with the consoles."""

        def deliver() -> None:
            for agency in {desk.agency for desk in self.desks()}:
                if shown := shown_to(agency, event):
                    frame = _frame(shown)
                    for stream in self._streams:
                        if stream.desk.agency == agency:
                            stream.send(frame)

        self._post(deliver)

    def beat(self, heartbeats: Mapping[str | None, Event]) -> None:
        """Takes one for each agency that desks are limited to."""
        frames = {agency: _frame(event) for agency, event in heartbeats.items()}

        def deliver() -> None:
            for stream in self._streams:
                stream.heartbeat = frames.get(stream.desk.agency, b"")
                stream.woken.set()

        self._post(deliver)

    def close(self) -> None:
        self._closed = True
        self.beat({})

    def _post(self, step: Callable[[], None]) -> None:
        if self._streams and self._loop:
            with suppress(RuntimeError):  # the server has stopped
                self._loop.call_soon_threadsafe(step)

    @contextmanager
    def joined(self, desk: Desk) -> Iterator[Stream]:
        """Checks for room and takes it in one step, so that a rush cannot pass the limit."""
        if len(self._streams) >= self._max_streams:
            raise Refusal(503, f"Too many consoles: the limit is {self._max_streams}.", 5)
        self._loop, stream = asyncio.get_running_loop(), Stream(desk)
        self._streams += (stream,)
        try:
            yield stream
        finally:
            self._left_at_s = self._left_at_s | {stream.desk: time.monotonic()}
            self._streams = tuple(each for each in self._streams if each is not stream)

    async def follow(
        self, stream: Stream, desk_now: Callable[[], Desk | None]
    ) -> AsyncIterator[bytes]:
        """Ends when the account is signed out, and starts afresh when it is changed."""
        yield b"retry: 1000\n" + _RESYNC
        while not self._closed:
            await stream.woken.wait()
            stream.woken.clear()
            frames = b"".join(stream.queued) + stream.heartbeat
            stream.queued, stream.heartbeat = deque(), b""
            if (desk := desk_now()) is None:
                return
            if desk != stream.desk:
                stream.desk, frames = desk, _RESYNC
            yield frames
