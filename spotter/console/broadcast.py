"""Pushes events to every open console."""

import asyncio
import json
import threading
from collections import deque
from collections.abc import AsyncIterator, Callable
from contextlib import suppress

from spotter.console.limits import Refusal
from spotter.core.events import Event

MAX_QUEUED_EVENTS = 1000
_RESYNC = b'data: {"type": "resync"}\n\n'


class _Subscriber:
    def __init__(self) -> None:
        self.queued: deque[bytes] = deque()
        self.heartbeat = b""  # only the latest is worth sending
        self._loop = asyncio.get_running_loop()
        self.woken = asyncio.Event()

    def wake(self) -> None:
        with suppress(RuntimeError):  # the server has stopped
            self._loop.call_soon_threadsafe(self.woken.set)


class Broadcast:
    """Server-sent events. A console that falls behind is told to fetch the state afresh."""

    def __init__(self, max_subscribers: int) -> None:
        self._max_subscribers = max_subscribers
        self._subscribers: set[_Subscriber] = set()
        self._lock = threading.Lock()
        self._closed = False

    def __len__(self) -> int:
        return len(self._subscribers)

    def publish(self, event: Event) -> None:
        """From any thread; never waits for a console."""
        if not self._subscribers:
            return
        frame = f"data: {json.dumps(dict(event), default=str)}\n\n".encode()
        with self._lock:
            for subscriber in self._subscribers:
                was_idle = not (subscriber.queued or subscriber.heartbeat)
                if event["type"] == "heartbeat":
                    subscriber.heartbeat = frame
                else:
                    if len(subscriber.queued) >= MAX_QUEUED_EVENTS:
                        subscriber.queued = deque([_RESYNC])
                    subscriber.queued.append(frame)
                if was_idle:
                    subscriber.wake()

    def close(self) -> None:
        with self._lock:
            self._closed = True
            for subscriber in self._subscribers:
                subscriber.wake()

    def check_room(self) -> None:
        if len(self._subscribers) >= self._max_subscribers:
            raise Refusal(503, f"Too many consoles: the limit is {self._max_subscribers}.", 5)

    async def frames(self, still_allowed: Callable[[], bool]) -> AsyncIterator[bytes]:
        subscriber = _Subscriber()
        with self._lock:
            self._subscribers.add(subscriber)
        try:
            yield b"retry: 1000\n" + _RESYNC
            while not self._closed:
                await subscriber.woken.wait()
                subscriber.woken.clear()
                if not still_allowed():
                    return
                with self._lock:
                    frames = b"".join(subscriber.queued) + subscriber.heartbeat
                    subscriber.queued, subscriber.heartbeat = deque(), b""
                yield frames
        finally:
            with self._lock:
                self._subscribers.discard(subscriber)
