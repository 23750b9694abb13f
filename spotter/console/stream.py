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


class _Listener:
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

    def __init__(self, max_listeners: int) -> None:
        self._max_listeners = max_listeners
        self._listeners: set[_Listener] = set()
        self._lock = threading.Lock()
        self._closed = False

    def __len__(self) -> int:
        return len(self._listeners)

    def publish(self, event: Event) -> None:
        """From any thread; never waits for a console."""
        if not self._listeners:
            return
        frame = f"data: {json.dumps(dict(event), default=str)}\n\n".encode()
        with self._lock:
            for listener in self._listeners:
                was_idle = not (listener.queued or listener.heartbeat)
                if event["type"] == "heartbeat":
                    listener.heartbeat = frame
                else:
                    if len(listener.queued) >= MAX_QUEUED_EVENTS:
                        listener.queued = deque([_RESYNC])
                    listener.queued.append(frame)
                if was_idle:
                    listener.wake()

    def close(self) -> None:
        with self._lock:
            self._closed = True
            for listener in self._listeners:
                listener.wake()

    def check_room(self) -> None:
        if len(self._listeners) >= self._max_listeners:
            raise Refusal(503, f"Too many consoles: the limit is {self._max_listeners}.", 5)

    async def frames(self, still_allowed: Callable[[], bool]) -> AsyncIterator[bytes]:
        listener = _Listener()
        with self._lock:
            self._listeners.add(listener)
        try:
            yield b"retry: 1000\n" + _RESYNC
            while not self._closed:
                await listener.woken.wait()
                listener.woken.clear()
                if not still_allowed():
                    return
                with self._lock:
                    frames = b"".join(listener.queued) + listener.heartbeat
                    listener.queued, listener.heartbeat = deque(), b""
                yield frames
        finally:
            with self._lock:
                self._listeners.discard(listener)
