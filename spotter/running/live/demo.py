"""A source that plays the bundled traffic."""

import threading
import time

from spotter.audio.decode import decode_file
from spotter.core.messages import BYTES_PER_SECOND, SAMPLE_RATE_HZ, AudioBlock
from spotter.core.resources import DEMO_DIR
from spotter.sources.base import Source, SourceContext
from spotter.sources.recorders.audio_files import find_audio

NAME = "demo"
_PAUSE = bytes(2 * BYTES_PER_SECOND)
_BLOCK_BYTES = BYTES_PER_SECOND // 10


class DemoSource(Source):
    """Plays once `ready`. At real-time pace it then stays open; otherwise it finishes."""

    def __init__(self, context: SourceContext, ready: threading.Event, realtime: bool) -> None:
        super().__init__(NAME, context)
        self._ready = ready
        self._realtime = realtime
        self._pcm = b"".join(
            b"".join(decode_file(path)) + _PAUSE for path in find_audio([DEMO_DIR])
        )

    def _run(self) -> None:
        self._working()
        while not self._ready.wait(0.1):
            if self._stopping.is_set():
                return
        began_s = time.monotonic()
        for at in range(0, len(self._pcm), _BLOCK_BYTES):
            early_s = began_s + at / BYTES_PER_SECOND - time.monotonic()
            if self._stopping.wait(max(early_s, 0.0) if self._realtime else 0.0):
                return
            self._sink.audio(
                AudioBlock(NAME, NAME, SAMPLE_RATE_HZ, self._pcm[at : at + _BLOCK_BYTES])
            )
        if self._realtime:
            self._stopping.wait()
        self.finished = True
