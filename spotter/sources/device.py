"""Line-in, or a scanner's USB audio."""

import math
import threading
from array import array
from collections.abc import Mapping
from dataclasses import dataclass

from spotter.core.errors import InputError, SpotterError, UsageError
from spotter.core.messages import AudioBlock, Faults, Sink
from spotter.settings.sources import SourceSettings
from spotter.sources import cards
from spotter.sources.cards import Capture, Opened

SILENCE_DBFS = -96.0


@dataclass(frozen=True, slots=True)
class InputDevice:
    name: str
    channels: int
    rate_hz: int
    is_default: bool


def list_inputs() -> list[InputDevice]:
    """The inputs present now. Without PortAudio, a UsageError that says what to install."""
    with Capture({}) as capture:
        return [
            InputDevice(each["name"], each["channels"], each["rate_hz"], each["is_default"])
            for each in capture.answer()["inputs"]
        ]


def measure_level_dbfs(name: str, duration_s: float = 0.5, channel: int | None = None) -> float:
    """The RMS level of one channel (from 1), or of the louder side. Raises SpotterError."""
    request = {"device": name, "pinned": False, "rate_hz": None, "channels": channel or 1}
    with Capture(request) as capture:
        opened = Opened(**capture.answer())
        if (channel or 1) > opened.channels:
            raise _too_few_channels(opened, channel or 1)
        pcm = b""
        while len(pcm) <= duration_s * opened.rate_hz * opened.channels * 2:
            if not (block := capture.read(cards.STALL_S)):
                raise InputError(
                    f'The sound input "{opened.name}" gives no audio. Check its cable.'
                )
            pcm += block
    sides = [channel - 1] if channel else range(min(opened.channels, 2))
    samples = [array("h", pcm)[side :: opened.channels] for side in sides]
    rms = max(math.sqrt(sum(value * value for value in side) / len(side)) for side in samples)
    return max(SILENCE_DBFS, 20 * math.log10(max(rms, 1e-9) / 32768))


def _too_few_channels(opened: Opened, needed: int) -> UsageError:
    return UsageError(
        f'The sound input "{opened.name}" has {opened.channels} channel(s), so there is no '
        f"channel {needed}. Correct channel or channel_names."
    )


class DeviceSource:
    def __init__(self, settings: SourceSettings, sink: Sink, faults: Faults) -> None:
        self.name = settings.name
        self.finished = False
        self.channels_needed = settings.channel or len(settings.channel_names) or 1
        self._settings = settings
        self._device = settings.device or "default"
        self._sink = sink
        self._faults = faults
        self._dropouts = 0
        self._flowing: Opened | None = None
        self._tried = threading.Event()
        self._refusal: UsageError | None = None

    @property
    def counters(self) -> Mapping[str, int]:
        return {"dropouts": self._dropouts}

    def start(self) -> None:
        cards.attach(self._device, self._settings.rate_hz, self)
        self._tried.wait(cards.OPEN_TIMEOUT_S + 2 * cards.STALL_S)
        if self._refusal:
            self.stop()
            raise self._refusal

    def stop(self) -> None:
        cards.detach(self._device, self)

    def on_audio(self, opened: Opened, pcm: bytes) -> None:
        if self.channels_needed > opened.channels:
            self.on_failure(_too_few_channels(opened, self.channels_needed))
            return
        if self._flowing is None:
            self._faults.clear(self.name, "device")
        self._flowing = opened
        self._tried.set()
        samples = array("h", pcm)
        for channel, sides in self._channels(opened).items():
            picked = array("h", bytes(len(pcm) // opened.channels * len(sides)))
            for place, side in enumerate(sides):
                picked[place :: len(sides)] = samples[side :: opened.channels]
            block = AudioBlock(self.name, channel, opened.rate_hz, picked.tobytes(), len(sides))
            self._sink.audio(block)

    def on_failure(self, error: SpotterError) -> None:
        if opened := self._flowing:
            self._flowing = None
            self._dropouts += 1
            for channel, sides in self._channels(opened).items():
                self._sink.audio(
                    AudioBlock(self.name, channel, opened.rate_hz, b"", len(sides), ends_call=True)
                )
        if isinstance(error, UsageError) and not self._tried.is_set():
            self._refusal = error
        elif not self._refusal:
            self._faults.report(self.name, "device", str(error))
        self._tried.set()

    def _channels(self, opened: Opened) -> dict[str, tuple[int, ...]]:
        """Each of this source's channels, and the sides of the card that make it."""
        if names := self._settings.channel_names:
            return {f"{self.name}/{name}": (side,) for side, name in enumerate(names) if name}
        if self._settings.channel:
            return {self.name: (self._settings.channel - 1,)}
        return {self.name: (0, 1)[: opened.channels]}
