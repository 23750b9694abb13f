"""Lists, measures and reads sound inputs, each time through a child process."""

import json
import math
import queue
import subprocess
import sys
import threading
from array import array
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

from spotter.core.errors import InputError, UsageError
from spotter.core.windows import OWN_GROUP
from spotter.sources.device import portaudio

OPEN_TIMEOUT_S = 10.0
STALL_S = 3.0
_WAIT_S = 0.25
_SILENCE_DBFS = -96.0


@dataclass(frozen=True, slots=True)
class Opened:
    name: str
    rate_hz: int
    channels: int
    has_twin: bool  # another card's name differs only in its number
    renumbered: bool  # found under another number than was asked for


@dataclass(frozen=True, slots=True)
class Captured:
    at_s: float  # Unix time
    follows_loss: bool
    pcm: bytes  # whole frames


class Capture:
    """One run of `portaudio.py`. Raises UsageError for what can never work, else InputError."""

    def __init__(self, request: dict[str, Any]) -> None:
        self._child = subprocess.Popen(
            [sys.executable, "-P", portaudio.__file__, json.dumps({"has_twin": False} | request)],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,  # ALSA prints a page of warnings at every start
            start_new_session=True,  # Ctrl-C is for the parent, which then ends this
            creationflags=OWN_GROUP,
        )
        self._pieces: queue.Queue[bytes] = queue.Queue(portaudio.QUEUED_BLOCKS)
        threading.Thread(target=self._pump, name="capture", daemon=True).start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()

    def kill(self) -> None:
        self._child.kill()

    def answer(self) -> dict[str, Any]:
        line = self._next(OPEN_TIMEOUT_S)
        if not line:
            raise InputError("The sound system does not answer. Plug the input in again.")
        answer: dict[str, Any] = json.loads(line)
        if "error" in answer:
            raise (UsageError if answer["permanent"] else InputError)(answer["error"])
        return answer

    def read(self) -> Captured | None:
        """None if the card has stopped."""
        if not (block := self._next(STALL_S)):
            return None
        at_s, follows_loss = portaudio.BLOCK_HEADER.unpack_from(block)
        return Captured(at_s, follows_loss, block[portaudio.BLOCK_HEADER.size :])

    def _next(self, timeout_s: float) -> bytes:
        # In short waits: one long one would run out in a freeze, with the card's audio waiting.
        for _ in range(math.ceil(timeout_s / _WAIT_S)):
            with suppress(queue.Empty):
                return self._pieces.get(timeout=_WAIT_S)
        return b""

    def _pump(self) -> None:
        assert self._child.stdout is not None
        with self._child, self._child.stdout as pipe:
            try:
                line = pipe.readline()
                answer = json.loads(line)
                self._pieces.put(line)
                size = round(answer["rate_hz"] * portaudio.BLOCK_S) * answer["channels"] * 2
                size += portaudio.BLOCK_HEADER.size
                while len(block := pipe.read(size)) == size:
                    self._pieces.put(block, timeout=STALL_S)
            except (ValueError, KeyError, queue.Full):
                pass  # no audio follows a list of inputs or a refusal
            self._child.kill()
        if not self._pieces.full():
            self._pieces.put(b"")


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


def measure_level_dbfs(
    name: str, duration_s: float = 0.5, channel: int | None = None, rate_hz: int | None = None
) -> float:
    """The RMS level of one channel (from 1), or of the louder side. Raises SpotterError."""
    request = {"device": name, "pinned": False, "rate_hz": rate_hz, "channels": channel or 1}
    with Capture(request) as capture:
        opened = Opened(**capture.answer())
        if (channel or 1) > opened.channels:
            raise too_few_channels(opened, channel or 1)
        pcm = b""
        while len(pcm) <= duration_s * opened.rate_hz * opened.channels * 2:
            if not (block := capture.read()):
                raise InputError(
                    f'The sound input "{opened.name}" gives no audio. Check its cable.'
                )
            pcm += block.pcm
    sides = [channel - 1] if channel else range(min(opened.channels, 2))
    samples = [array("h", pcm)[side :: opened.channels] for side in sides]
    rms = max(math.sqrt(sum(value * value for value in side) / len(side)) for side in samples)
    return max(_SILENCE_DBFS, 20 * math.log10(max(rms, 1e-9) / 32768))


def too_few_channels(opened: Opened, needed: int) -> UsageError:
    return UsageError(
        f'The sound input "{opened.name}" has {opened.channels} channel(s), so there is no '
        f"channel {needed}. Correct channel or channel_names."
    )
