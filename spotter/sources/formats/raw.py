"""One sender's raw bytes as audio: put right where that is certain, else with the problem named."""

import io
import struct
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal

from spotter.core.clock import Clock
from spotter.core.messages import AudioBlock
from spotter.settings.sources import MAX_DEVICE_CHANNELS, MAX_RATE_HZ, MIN_RATE_HZ
from spotter.sources.base import SourceStatus, log
from spotter.sources.formats.encodings import IN_WAV, S16LE, Encoding, likeliest
from spotter.sources.formats.framing import is_coded_audio
from spotter.sources.formats.pace import Pace
from spotter.sources.formats.riff import find_layout

_WINDOW_BYTES = 3840  # whole samples in every encoding, mono or stereo
_WINDOWS_TO_SWITCH = 2
_WINDOWS_TO_REPORT = 12
_WINDOWS_HEARD_AGAIN = 32
_RANDOM = 0.7  # roughness; random bytes give 0.82
_KEPT_S, _KEPT_RATE_HZ = 15.0, 48000  # the real rate is not yet known
_SAME_RATE = 0.12  # speech this much too fast or slow is still understood

# Where the rate and format come from:
Trust = Literal[
    "claimed",  # a setting
    "live",  # a setting, but the sender always keeps real time
    "stated",  # each of the sender's packets
    "header",  # a file's header, so its pace means nothing
]


@dataclass(frozen=True, slots=True)
class RawFormat:
    rate_hz: int
    sides: int = 1
    encoding: Encoding = S16LE
    trust: Trust = "claimed"

    @property
    def sample_bytes(self) -> int:
        return self.encoding.width * self.sides


class RawAudio:
    def __init__(self, source: str, channel: str, given: RawFormat, clock: Clock) -> None:
        self.given = given
        self.problems: dict[str, str] = {}  # by cause
        self.pace = Pace()
        self._source, self._channel, self._clock = source, channel, clock
        self._format = given  # as it has been put right
        self._likeliest = given.encoding  # in the latest `_likeliest_run` windows
        self._kept: deque[bytes] = deque()  # windows, to hear again if they were misread
        self._unjudged = b""
        self._part_of_a_sample = b""
        self._is_first = True
        self._likeliest_run = self._noise_windows = 0

    def feed(self, data: bytes, lost_bytes: int = 0) -> list[AudioBlock]:
        """`lost_bytes` came before `data`, and are heard as silence."""
        if self._is_first and self._format.trust == "claimed":
            data = self._after_header(data)
        self._is_first = False
        data = self._format.encoding.silence * lost_bytes + data
        sample_count = len(data) / self._format.sample_bytes
        if self._format.trust == "header":
            return self._blocks(data)
        again = self._judge_format(data) if self._format.trust != "stated" else 0
        measured_hz = self.pace.add(sample_count, self._format.rate_hz, self._clock.monotonic_s())
        if measured_hz and self._judge_rate(measured_hz):
            again = round(_KEPT_S * measured_hz * self._format.sample_bytes / _WINDOW_BYTES)
        if not again:
            return self._blocks(data)
        self._part_of_a_sample = b""
        return [self.ending(), *self._blocks(b"".join([*self._kept][-again:]) + self._unjudged)]

    def ending(self) -> AudioBlock:
        return replace(self._block(b""), ends_call=True)

    def forget_audio(self) -> None:
        self._kept.clear()

    def _block(self, pcm: bytes) -> AudioBlock:
        rate_hz, sides = self._format.rate_hz, self._format.sides
        return AudioBlock(self._source, self._channel, rate_hz, pcm, sides)

    def _blocks(self, data: bytes) -> list[AudioBlock]:
        data = self._part_of_a_sample + data
        whole = len(data) - len(data) % self._format.sample_bytes
        self._part_of_a_sample = data[whole:]
        return [self._block(self._format.encoding.to_pcm(data[:whole]))] if whole else []

    def _after_header(self, data: bytes) -> bytes:
        """A WAV header outranks the settings; any other means that this is not raw audio."""
        if (wav := find_layout(io.BytesIO(data))) and len(wav.format_chunk) >= 16:
            tag, sides, rate_hz, _, _, bits = struct.unpack_from("<HHIIHH", wav.format_chunk)
            if tag == 0xFFFE:
                tag = int.from_bytes(wav.format_chunk[24:26], "little")
            is_sane = 0 < sides <= MAX_DEVICE_CHANNELS and MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ
            if is_sane and (encoding := IN_WAV.get((tag, bits))):
                self._format = RawFormat(rate_hz, sides, encoding, "header")
                return data[wav.data_at :]
        if is_coded_audio(data):
            self._count_noise(_WINDOWS_TO_REPORT)
        return data

    def _judge_format(self, data: bytes) -> int:
        """How many windows are to be heard again, in another encoding."""
        data, again = self._unjudged + data, 0
        whole = len(data) - len(data) % _WINDOW_BYTES
        self._unjudged = data[whole:]
        for at in range(0, whole, _WINDOW_BYTES):
            self._kept.append(window := data[at : at + _WINDOW_BYTES])
            encoding, roughness = likeliest(window, self._format.encoding, self._format.sides)
            self._count_noise(1 if roughness > _RANDOM else -1 if roughness else 0)
            self._likeliest_run = self._likeliest_run + 1 if encoding is self._likeliest else 1
            self._likeliest = encoding
            if encoding is not self._format.encoding and self._likeliest_run >= _WINDOWS_TO_SWITCH:
                log.warning("%s: the samples are %s, and are read so", self._channel, encoding.name)
                self._format = replace(self._format, encoding=encoding)
                again = _WINDOWS_HEARD_AGAIN + whole // _WINDOW_BYTES
        kept_bytes = _KEPT_S * max(self._format.rate_hz, _KEPT_RATE_HZ) * self._format.sample_bytes
        while len(self._kept) * _WINDOW_BYTES > kept_bytes + whole:
            self._kept.popleft()
        return again

    def _count_noise(self, windows: int) -> None:
        self._noise_windows = min(max(0, self._noise_windows + windows), _WINDOWS_TO_REPORT)
        if not self._noise_windows:
            self.problems.pop("sample-format", None)
        elif self._noise_windows == _WINDOWS_TO_REPORT:
            self.problems["sample-format"] = (
                f"What arrives on {self._channel} is not raw audio, so nothing can be heard. "
                f"It may be compressed, encrypted or undecoded. Have the sender send "
                f"{self._format.encoding.name} samples, or set format to match it."
            )

    def _judge_rate(self, measured_hz: int) -> bool:
        """True if the rate has been put right."""
        ratio = measured_hz / self._format.rate_hz
        trust, channel = self._format.trust, self._channel
        self.problems.pop("sample-rate", None)
        if abs(ratio - 1) < _SAME_RATE or (trust == "stated" and ratio != 2):
            return False
        if trust == "stated":
            self.problems["sample-rate"] = (
                f"Two calls at once are arriving on {channel} with nothing to tell them apart, so "
                "neither can be understood. For two-slot DMR, watch the recorder's folder instead."
            )
            return False
        # That could as well be a recording played fast, two senders, or two sides.
        if trust == "claimed" and ratio.is_integer() and measured_hz != self.given.rate_hz:
            self.problems["sample-rate"] = (
                f"{channel} receives {measured_hz} samples a second but is set to "
                f"{self._format.rate_hz}, so speech cannot be understood. Set rate_hz (or --rate) "
                f"to {measured_hz}, or stereo if the sender interleaves two sides."
            )
            return False
        log.warning("%s: the rate is %d Hz, and is read so. Set rate_hz.", channel, measured_hz)
        self._format = replace(self._format, rate_hz=measured_hz)
        return True


def report_problems(status: SourceStatus, senders: Iterable[RawAudio]) -> None:
    problems = {cause: text for each in senders for cause, text in each.problems.items()}
    for cause in ("sample-format", "sample-rate"):
        status.report_or_clear(cause, problems.get(cause))
