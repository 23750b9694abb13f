"""Sound cards, each read through a child process and shared by the sources that name it."""

import json
import logging
import queue
import subprocess
import sys
import threading
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol, Self

from spotter.core.errors import InputError, SpotterError, UsageError
from spotter.core.windows import OWN_GROUP
from spotter.sources.capture import lasting_name

OPEN_TIMEOUT_S = 10.0
STALL_S = 3.0
RETRY_S = 2.0
_BLOCK_S = 0.05
_QUEUED_BLOCKS = 1200

_log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Opened:
    name: str
    rate_hz: int
    channels: int
    has_twin: bool  # another card's name differs only in its number
    renumbered: bool  # found under another number than was asked for


class Capture:
    """One run of `capture.py`. Raises UsageError for what can never work, else InputError."""

    def __init__(self, request: dict[str, Any]) -> None:
        script = str(Path(__file__).with_name("capture.py"))
        self._child = subprocess.Popen(
            [sys.executable, "-P", script, json.dumps({"has_twin": False} | request)],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,  # ALSA prints a page of warnings at every start
            start_new_session=True,  # Ctrl-C is for the parent, which then ends this
            creationflags=OWN_GROUP,
        )
        self._pieces: queue.Queue[bytes] = queue.Queue(_QUEUED_BLOCKS)
        threading.Thread(target=self._pump, name="capture", daemon=True).start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()

    def kill(self) -> None:
        self._child.kill()

    def answer(self) -> dict[str, Any]:
        line = self.read(OPEN_TIMEOUT_S)
        if not line:
            raise InputError("The sound system does not answer. Plug the input in again.")
        answer: dict[str, Any] = json.loads(line)
        if "error" in answer:
            raise (UsageError if answer["permanent"] else InputError)(answer["error"])
        return answer

    def read(self, timeout_s: float) -> bytes:
        """Whole frames; empty if the card has stopped."""
        try:
            return self._pieces.get(timeout=timeout_s)
        except queue.Empty:
            return b""

    def _pump(self) -> None:
        assert self._child.stdout is not None
        with self._child, self._child.stdout as pipe:
            try:
                line = pipe.readline()
                answer = json.loads(line)
                self._pieces.put(line)
                size = round(answer["rate_hz"] * _BLOCK_S) * answer["channels"] * 2
                while len(block := pipe.read(size)) == size:
                    self._pieces.put(block, timeout=STALL_S)
            except (ValueError, KeyError, queue.Full):
                pass  # no audio follows a list of inputs or a refusal
            self._child.kill()
        if not self._pieces.full():
            self._pieces.put(b"")


class Listener(Protocol):
    channels_needed: int

    def on_audio(self, opened: Opened, pcm: bytes) -> None: ...

    def on_failure(self, error: SpotterError) -> None: ...


class Card:
    """Keeps one input open for its listeners. Most cards can be opened only once at a time."""

    def __init__(self, wanted: str, rate_hz: int | None) -> None:
        self.listeners: tuple[Listener, ...] = ()
        self.wanted = wanted
        self.has_twin = False  # once true, only the card's number tells it from another
        self._rate_hz = rate_hz
        self._pin: str | None = None
        self._closing = threading.Event()
        self._capture: Capture | None = None
        self._thread = threading.Thread(target=self._keep_open, name="card", daemon=True)

    def add(self, listener: Listener) -> None:
        self.listeners += (listener,)
        if self._thread.ident is None:
            self._thread.start()

    def remove(self, listener: Listener) -> None:
        self.listeners = tuple(each for each in self.listeners if each is not listener)
        if not self.listeners:
            self._closing.set()
            if self._capture:
                self._capture.kill()
            self._thread.join(STALL_S)

    def _channels_needed(self) -> int:
        return max([2, *(each.channels_needed for each in self.listeners)])

    def _keep_open(self) -> None:
        while not self._closing.is_set():
            try:
                self._listen()
            except Exception as error:
                unexpected = InputError(f"Sound capture failed ({error}). It is being restarted.")
                for listener in self.listeners:
                    listener.on_failure(error if isinstance(error, SpotterError) else unexpected)
                self._closing.wait(RETRY_S)

    def _listen(self) -> None:
        asked_for = self._channels_needed()
        request = {
            "device": self._pin or self.wanted,
            "pinned": self._pin is not None,
            "has_twin": self.has_twin,
            "rate_hz": self._rate_hz,
            "channels": asked_for,
        }
        with Capture(request) as self._capture:
            opened = Opened(**self._capture.answer())
            self.has_twin |= opened.has_twin
            if opened.renumbered:
                _log.warning('the sound input "%s" is now "%s"', request["device"], opened.name)
            else:
                self._pin = opened.name
            while not self._closing.is_set():
                if opened.renumbered and self.has_twin:
                    return  # it may be the card of a source that has just joined
                if self._channels_needed() > max(asked_for, opened.channels):
                    return  # reopen, wider, for a listener that has just joined
                if not (pcm := self._capture.read(STALL_S)):
                    raise InputError(
                        f'The sound input "{opened.name}" has stopped. Check its cable; '
                        "listening resumes by itself when it is back."
                    )
                for listener in self.listeners:
                    if listener.channels_needed <= max(asked_for, opened.channels):
                        listener.on_audio(opened, pcm)


_cards: dict[str, Card] = {}
_cards_lock = threading.Lock()


def _are_twins(*names: str) -> bool:
    """Whether two names, whole or cut short, may differ only in the card's number."""
    shorter, longer = sorted((lasting_name(name).casefold() for name in names), key=len)
    return shorter in longer


def attach(wanted: str, rate_hz: int | None, listener: Listener) -> None:
    with _cards_lock:
        card = _cards.setdefault(wanted.casefold(), Card(wanted, rate_hz))
        for other in _cards.values():
            if other is not card and _are_twins(card.wanted, other.wanted):
                card.has_twin = other.has_twin = True
        card.add(listener)


def detach(wanted: str, listener: Listener) -> None:
    with _cards_lock:
        if card := _cards.get(wanted.casefold()):
            card.remove(listener)
            if not card.listeners:
                del _cards[wanted.casefold()]
