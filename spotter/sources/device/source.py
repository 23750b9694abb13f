"""Gives each of a source's channels its sides of a sound card."""

from array import array

from spotter.core.errors import SpotterError, UsageError
from spotter.core.messages import AudioBlock
from spotter.settings.sources import SourceSettings
from spotter.sources.base import Source, SourceContext
from spotter.sources.device import capture, cards
from spotter.sources.device.capture import Opened


class DeviceSource(Source):
    """It runs on its card's thread, and that does the retrying."""

    FAULT = "device"
    COUNTERS = ("dropouts",)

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
        level_dbfs = capture.measure_level_dbfs(settings.device or "default", channel=channel)
        return f"{settings.shown} is open, at {level_dbfs:.0f} dBFS"

    def start(self) -> None:
        cards.attach(self._device, self._settings.rate_hz, self)
        self._tried.wait(capture.OPEN_TIMEOUT_S + 2 * capture.STALL_S)
        if self._refusal:
            self.stop()
            raise self._refusal

    def stop(self) -> None:
        cards.detach(self._device, self)

    def on_audio(self, opened: Opened, pcm: bytes) -> None:
        if self.channels_needed > opened.channels:
            self.on_failure(capture.too_few_channels(opened, self.channels_needed))
            return
        if self._flowing is None:
            self._working()
        self._flowing = opened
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
            self._status.count("dropouts")
            for channel, sides in self._channels(opened).items():
                self._sink.audio(
                    AudioBlock(self.name, channel, opened.rate_hz, b"", len(sides), ends_call=True)
                )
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
