"""An Icecast, Shoutcast or Broadcastify stream, or a playlist of one."""

import time
from contextlib import closing

from spotter.core.errors import InputError
from spotter.settings.sources import SourceSettings
from spotter.sources.base import Source, SourceContext
from spotter.sources.formats.pace import Lateness
from spotter.sources.stream.connection import LoginError
from spotter.sources.stream.icy import ReplayFilter
from spotter.sources.stream.playing import play

STALL_S = 6.0
RETRY_WAITS_S = (0.5, 1.0, 2.0, 4.0)
REFUSED_WAIT_S = 30.0  # hosts lock accounts that keep trying a wrong password
_STEADY_S = 10.0
_NEW_AUDIO_S = 0.5


class StreamSource(Source):
    FAULT = "stream"
    COUNTERS = ("dropouts", "duplicate")

    def __init__(self, settings: SourceSettings, context: SourceContext) -> None:
        super().__init__(settings.name, context)
        self._settings = settings
        self._replays = ReplayFilter()
        self._failures = 0
        self._began_s = 0.0  # when this connection was made
        self._new_s: float | None = None  # of audio on this connection; None before any packet

    @staticmethod
    def check(settings: SourceSettings) -> str:
        with closing(play(settings, STALL_S)) as packets:
            blocks = next(packets).blocks
        return f"{settings.shown} is playing, at {blocks[0].rate_hz} Hz"

    def _retry_after_s(self, error: InputError) -> float:
        was_steady = time.monotonic() - self._began_s > _STEADY_S + STALL_S
        self._failures = 1 if was_steady else self._failures + 1
        if self._failures <= len(RETRY_WAITS_S):
            return RETRY_WAITS_S[self._failures - 1]
        return REFUSED_WAIT_S if isinstance(error, LoginError) else RETRY_WAITS_S[-1]

    def _run(self) -> None:
        self._began_s, flowing = time.monotonic(), False
        # A stuck server sends the same burst at each connection, which is no recovery.
        was_stuck, self._new_s = self._new_s is not None and self._new_s < _NEW_AUDIO_S, None
        lateness = Lateness(self._clock)
        with closing(play(self._settings, STALL_S, self._replays.reconnected)) as packets:
            try:
                for packet, blocks, max_ahead_s in packets:
                    if not self._new_s:  # connecting may have been slow
                        self._new_s = 0.0
                        lateness.caught_up()
                    if not flowing and (not was_stuck or self._new_s >= _NEW_AUDIO_S):
                        flowing = True
                        self._working()
                    if not self._replays.is_new(packet):
                        self._status.count("duplicate")
                        continue
                    for block in blocks:
                        self._new_s += block.duration_s
                        self._sink.audio(lateness.dated(block))
                    ahead_s = self._began_s + self._new_s - time.monotonic()
                    if self._stopping.wait(max(0, ahead_s - max_ahead_s)):
                        return
            except InputError:
                # The call is not ended here: after a quick reconnection its audio carries on.
                if flowing:
                    self._status.count("dropouts")
                raise
