"""Sound cards, each read through a child process and shared by the sources that name it."""

import logging
import threading
from typing import Protocol

from spotter.core.errors import InputError, SpotterError
from spotter.sources.base import RETRY_S
from spotter.sources.device.capture import STALL_S, Capture, Opened
from spotter.sources.device.portaudio import lasting_name

_log = logging.getLogger(__name__)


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
