"""Raw audio on standard input: signed 16-bit little-endian, mono."""

import os
import select
import sys

from spotter.core.errors import UsageError
from spotter.core.messages import SAMPLE_RATE_HZ
from spotter.core.windows import take_standard_input
from spotter.settings.sources import SourceSettings
from spotter.sources.base import Source, SourceContext
from spotter.sources.formats.pace import Lateness
from spotter.sources.formats.raw import RawAudio, RawFormat, report_problems

_HELD_BACK_S = 0.05
_SILENT_S = 1.0
_CAN_POLL = os.name == "posix"  # without that, a silent pipe cannot be told from a freeze


class StdinSource(Source):
    FAULT = "input"

    def __init__(
        self, settings: SourceSettings, context: SourceContext, descriptor: int | None = None
    ) -> None:
        super().__init__(settings.name, context)
        self._rate_hz = settings.rate_hz or SAMPLE_RATE_HZ
        self._descriptor = descriptor
        self._lateness = Lateness(context.clock)

    @staticmethod
    def check(settings: SourceSettings) -> str:
        return f"standard input, 16-bit mono at {settings.rate_hz or SAMPLE_RATE_HZ} Hz"

    def start(self) -> None:
        if self._descriptor is None and sys.stdin is not None:
            self._descriptor = take_standard_input()
        if self._descriptor is None or os.isatty(self._descriptor):
            raise UsageError(
                "Nothing is piped to standard input. Pipe raw 16-bit mono audio in, as in: "
                "rtl_fm -f 154.25M | spotter listen - --rate 24000"
            )
        super().start()

    def stop(self) -> None:
        self._stopping.set()  # a read on a silent pipe cannot be interrupted, so do not wait

    def _run(self) -> None:
        self._working()
        self._lateness.caught_up()
        audio = RawAudio(self.name, self.name, RawFormat(self._rate_hz), self._clock)
        while (data := self._read()) and not self._stopping.is_set():
            blocks, began_s = audio.feed(data), self._clock.monotonic_s()
            report_problems(self._status, [audio])
            for block in blocks:
                self._sink.audio(self._lateness.dated(block) if _CAN_POLL else block)
            if self._clock.monotonic_s() - began_s > _HELD_BACK_S:
                audio.pace.interrupt()
                self._lateness.caught_up()
        if not self._stopping.is_set():
            self._sink.audio(audio.ending())
        self.finished = True

    def _read(self) -> bytes:
        assert self._descriptor is not None
        while not self._stopping.is_set():
            try:
                if not _CAN_POLL or select.select([self._descriptor], [], [], _SILENT_S)[0]:
                    # Unbuffered: the last words before a silence must not wait for more.
                    return os.read(self._descriptor, self._rate_hz)
                self._lateness.caught_up()
            except BlockingIOError:  # the parent left the pipe in non-blocking mode
                self._stopping.wait(0.02)
            except OSError as error:
                self._failed(
                    self.FAULT,
                    f"Standard input cannot be read ({error.strerror}). "
                    "Restart the program that feeds it.",
                )
                break
        return b""
