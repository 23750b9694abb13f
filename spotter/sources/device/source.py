"""A sound card is opened once, and each source that names it takes its own sides."""

import threading
import time

import numpy as np

from spotter.core.errors import InputError, SpotterError, UsageError
from spotter.core.messages import AudioBlock
from spotter.settings.sources import SourceSettings
from spotter.sources.base import LATE_S, RETRY_S, Source, SourceContext, log
from spotter.sources.device import capture
from spotter.sources.device.capture import STALL_S, Capture, Captured, Opened
from spotter.sources.device.portaudio import lasting_name

_LOSS_FOR_S = 60.0


class DeviceSource(Source):
    """It runs on its card's thread, and that does the retrying."""

    FAULT = "device"
    COUNTERS = ("dropouts", "lost")

    def __init__(self, settings: SourceSettings, context: SourceContext) -> None:
        super().__init__(settings.name, context)
        self.channels_needed = settings.channel or len(settings.channel_names) or 1
        self._settings = settings
        self._device = settings.device or "default"
        self._flowing: Opened | None = None
        self._refusal: UsageError | None = None

    @staticmethod
    def check(settings: SourceSettings) -> str:
        channel = settings.channel or len(settings.channel_names) or None
        level_dbfs = capture.measure_level_dbfs(
            settings.device or "default", channel=channel, rate_hz=settings.rate_hz
        )
        return f"{settings.shown} is open, at {level_dbfs:.0f} dBFS"

    def start(self) -> None:
        _attach(self._device, self._settings.rate_hz, self)
        self._tried.wait(capture.OPEN_TIMEOUT_S + 2 * STALL_S)
        if self._refusal:
            self.stop()
            raise self._refusal

    def stop(self) -> None:
        _detach(self._device, self)

    def on_audio(self, opened: Opened, block: Captured) -> None:
        if self.channels_needed > opened.channels:
            self.on_failure(capture.too_few_channels(opened, self.channels_needed))
            return
        if self._flowing is None:
            self._working()
        elif block.follows_loss:  # as a card opens, it means nothing
            message = (
                f'The sound input "{opened.name}" is losing samples, so words may be missed. '
                "Stop other heavy programs, or move the card to a USB port of its own."
            )
            self._status.count("lost")
            self._status.report("lost-samples", message, _LOSS_FOR_S)
        self._status.clear_expired()
        self._flowing = opened
        at_s = block.at_s if time.time() - block.at_s > LATE_S else None
        samples = np.frombuffer(block.pcm, np.int16).reshape(-1, opened.channels)
        for channel, sides in self._channels(opened).items():
            sound = opened.rate_hz, samples[:, sides].tobytes(), len(sides)
            self._sink.audio(AudioBlock(self.name, channel, *sound, arrived_at_s=at_s))

    def on_failure(self, error: SpotterError) -> None:
        if opened := self._flowing:
            self._flowing = None
            self._status.count("dropouts")
            for channel, sides in self._channels(opened).items():
                nothing = opened.rate_hz, b"", len(sides)
                self._sink.audio(AudioBlock(self.name, channel, *nothing, ends_call=True))
        if isinstance(error, UsageError) and not self._tried.is_set():
            self._refusal = error
            self._tried.set()
        elif not self._refusal:
            self._failed(self.FAULT, str(error))

    def _channels(self, opened: Opened) -> dict[str, tuple[int, ...]]:
        """Each of this source's channels, and the sides of the card that make it."""
        if names := self._settings.channel_names:
            return {f"{self.name}/{name}": (side,) for side, name in enumerate(names) if name}
        if self._settings.channel:
            return {self.name: (self._settings.channel - 1,)}
        return {self.name: (0, 1)[: opened.channels]}


class _Card:
    """Keeps one input open for its sources. Most cards can be opened only once at a time."""

    def __init__(self, wanted: str, rate_hz: int | None) -> None:
        self.sources: tuple[DeviceSource, ...] = ()
        self.wanted = wanted
        self.has_twin = False  # once true, only the card's number tells it from another
        self._rate_hz = rate_hz
        self._pin: str | None = None
        self._closing = threading.Event()
        self._capture: Capture | None = None
        self._thread = threading.Thread(target=self._keep_open, name="card", daemon=True)

    def add(self, source: DeviceSource) -> None:
        self.sources += (source,)
        if self._thread.ident is None:
            self._thread.start()

    def remove(self, source: DeviceSource) -> None:
        self.sources = tuple(each for each in self.sources if each is not source)
        if not self.sources:
            self._closing.set()
            if self._capture:
                self._capture.kill()
            self._thread.join(STALL_S)

    def _channels_needed(self) -> int:
        return max([2, *(each.channels_needed for each in self.sources)])

    def _keep_open(self) -> None:
        while not self._closing.is_set():
            try:
                self._listen()
            except Exception as error:
                unexpected = InputError(f"Sound capture failed ({error}). It is being restarted.")
                for source in self.sources:
                    source.on_failure(error if isinstance(error, SpotterError) else unexpected)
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
                log.warning('the sound input "%s" is now "%s"', request["device"], opened.name)
            else:
                self._pin = opened.name
            while not self._closing.is_set():
                if opened.renumbered and self.has_twin:
                    return  # it may be the card of a source that has just joined
                if self._channels_needed() > max(asked_for, opened.channels):
                    return  # reopen, wider, for a source that has just joined
                if not (block := self._capture.read()):
                    raise InputError(
                        f'The sound input "{opened.name}" has stopped. Check its cable; '
                        "listening resumes by itself when it is back."
                    )
                for source in self.sources:
                    if source.channels_needed <= max(asked_for, opened.channels):
                        source.on_audio(opened, block)


_cards: dict[str, _Card] = {}
_cards_lock = threading.Lock()


def _are_twins(*names: str) -> bool:
    """Whether two names, whole or cut short, may differ only in the card's number."""
    shorter, longer = sorted((lasting_name(name).casefold() for name in names), key=len)
    return shorter in longer


def _attach(wanted: str, rate_hz: int | None, source: DeviceSource) -> None:
    with _cards_lock:
        card = _cards.setdefault(wanted.casefold(), _Card(wanted, rate_hz))
        for other in _cards.values():
            if other is not card and _are_twins(card.wanted, other.wanted):
                card.has_twin = other.has_twin = True
        card.add(source)


def _detach(wanted: str, source: DeviceSource) -> None:
    with _cards_lock:
        if card := _cards.get(wanted.casefold()):
            card.remove(source)
            if not card.sources:
                del _cards[wanted.casefold()]
