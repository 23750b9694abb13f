"""Live levels of every sound input at once, so that the radio's shows itself."""

import contextlib
import math
import sys
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from rich.console import Console
from rich.live import Live
from rich.text import Text

from spotter.audio.samples import FULL_SCALE, SILENCE_DBFS, dbfs
from spotter.core.clock import SystemClock
from spotter.core.errors import SpotterError
from spotter.core.messages import AudioBlock, PassedOver, Recording
from spotter.outputs.views import meter
from spotter.settings.sources import SourceSettings
from spotter.sources.base import SourceContext
from spotter.sources.device.source import DeviceSource

_NAME_WIDTH = 30
_QUIET_DBFS = -70.0  # below this, a change of level is only the card's own noise
_TOO_LOUD_DBFS = -6.0


class _Meter:
    """The Sink and the Faults of one input."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.level_dbfs = self.peak_dbfs = SILENCE_DBFS
        self._floor_dbfs = math.inf
        self._has_failed = False
        context = SourceContext(self, self, SystemClock(), Path())  # a device stores nothing
        self.source = DeviceSource(SourceSettings(name="meter", device=name), context)

    @property
    def speech_likeness(self) -> tuple[float, float]:
        """Speech comes and goes; hum is loud and steady."""
        return max(self.peak_dbfs - max(self._floor_dbfs, _QUIET_DBFS), 0.0), self.peak_dbfs

    def start(self) -> None:
        try:
            self.source.start()
        except SpotterError:
            self._has_failed = True

    def audio(self, block: AudioBlock) -> None:
        if block.pcm:
            sides = np.frombuffer(block.pcm, "<i2").reshape(-1, block.channel_count) / FULL_SCALE
            self.level_dbfs = dbfs(float((sides**2).mean(axis=0).max()))
            self.peak_dbfs = max(self.peak_dbfs, self.level_dbfs)
            self._floor_dbfs = min(self._floor_dbfs, self.level_dbfs)

    def recording(self, recording: Recording) -> bool:
        return False

    def passed_over(self, passed: PassedOver) -> None:
        """A sound card leaves nothing out."""

    def report(self, source: str, cause: str, message: str) -> None:
        self._has_failed = True

    report_loss = report

    def clear(self, source: str, cause: str) -> None:
        self._has_failed = False

    def row(self, ascii_only: bool) -> Text:
        if self._has_failed:
            return Text(f"{self.name:<{_NAME_WIDTH}.{_NAME_WIDTH}} busy or unplugged")
        remark = "  too loud" if self.peak_dbfs > _TOO_LOUD_DBFS else ""
        level = meter(self.name, self.level_dbfs, _NAME_WIDTH, ascii_only)
        return level + f"  peak {self.peak_dbfs:.0f}{remark}"


def watch_levels(names: Sequence[str]) -> str:
    """Shows them until Enter is pressed. Returns the input that sounded most like speech."""
    meters, console = [_Meter(name) for name in names], Console(highlight=False, markup=False)

    def rows_now() -> Text:
        rows = [each.row(console.options.ascii_only) for each in meters]
        return Text("\n").join([*rows, Text("Press Enter when you have seen which one moves.")])

    with contextlib.ExitStack() as opened:
        for each in meters:
            opened.callback(each.source.stop)
        with ThreadPoolExecutor(len(meters)) as pool:
            list(pool.map(_Meter.start, meters))
        with Live(console=console, get_renderable=rows_now, refresh_per_second=10, transient=True):
            sys.stdin.readline()
    return max(meters, key=lambda each: each.speech_likeness).name
