"""One sender's raw bytes as audio: put right where that is certain, else with the problem named."""

import struct
from collections import deque
from collections.abc import Iterable
from dataclasses import replace
from typing import Literal

from spotter.core.clock import Clock
from spotter.core.messages import AudioBlock, Faults
from spotter.settings.sources import MAX_DEVICE_CHANNELS, MAX_RATE_HZ, MIN_RATE_HZ
from spotter.sources.base import log
from spotter.sources.formats.encodings import IN_WAV, S16LE, Encoding, likeliest
from spotter.sources.formats.framing import is_coded_audio
from spotter.sources.formats.pace import Pace

CAUSES = ("sample-format", "sample-rate")

_WINDOW_BYTES = 3840  # whole samples in every encoding, mono or stereo
_WINDOWS_TO_SWITCH = 2
_WINDOWS_TO_CONDEMN = 12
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


class RawAudio:
    """`like` gives the source, channel, rate and sides of the blocks to make."""

    def __init__(
        self, like: AudioBlock, clock: Clock, encoding: Encoding = S16LE, trust: Trust = "claimed"
    ) -> None:
        self.problems: dict[str, str] = {}  # by cause
        self.pace = Pace()
        self._like = like
        self._claimed_hz = like.rate_hz
        self._clock = clock
        self._encoding = self._rival = encoding
        self._trust = trust
        self._kept: deque[bytes] = deque()  # windows, to hear again if they were misread
        self._unjudged = b""
        self._part_of_a_sample = b""
        self._is_first = True
        self._rival_windows = self._noise_windows = 0

    def feed(self, data: bytes, lost_bytes: int = 0) -> list[AudioBlock]:
        """`lost_bytes` came before `data`, and are heard as silence."""
        if self._is_first and self._trust == "claimed":
            data = self._after_header(data)
        self._is_first = False
        data = self._encoding.silence * lost_bytes + data
        sample_count = len(data) / self._sample_bytes
        if self._trust == "header":
            return self._blocks(data)
        again = self._judge_format(data) if self._trust != "stated" else 0
        measured_hz = self.pace.add(sample_count, self._like.rate_hz, self._clock.monotonic_s())
        if measured_hz and self._judge_rate(measured_hz):
            again = round(_KEPT_S * measured_hz * self._sample_bytes / _WINDOW_BYTES)
        if not again:
            return self._blocks(data)
        self._part_of_a_sample = b""
        return [self.ending(), *self._blocks(b"".join([*self._kept][-again:]) + self._unjudged)]

    def ending(self) -> AudioBlock:
        return replace(self._like, pcm=b"", ends_call=True)

    def forget_audio(self) -> None:
        self._kept.clear()

    @property
    def _sample_bytes(self) -> int:
        return self._encoding.width * self._like.channel_count

    def _blocks(self, data: bytes) -> list[AudioBlock]:
        data = self._part_of_a_sample + data
        whole = len(data) - len(data) % self._sample_bytes
        self._part_of_a_sample = data[whole:]
        return [replace(self._like, pcm=self._encoding.to_pcm(data[:whole]))] if whole else []

    def _after_header(self, data: bytes) -> bytes:
        """A WAV header outranks the settings; any other means that this is not raw audio."""
        format_at, audio_at = data.find(b"fmt ") + 8, data.find(b"data") + 8
        if data[:4] == b"RIFF" and 20 <= format_at <= audio_at - 24 <= len(data) - 24:
            tag, sides, rate_hz, _, _, bits = struct.unpack_from("<HHIIHH", data, format_at)
            if tag == 0xFFFE:
                tag = int.from_bytes(data[format_at + 24 : format_at + 26], "little")
            is_sane = 0 < sides <= MAX_DEVICE_CHANNELS and MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ
            if is_sane and (encoding := IN_WAV.get((tag, bits))):
                self._like = replace(self._like, rate_hz=rate_hz, channel_count=sides)
                self._encoding, self._trust = encoding, "header"
                return data[audio_at:]
        if is_coded_audio(data):
            self._count_noise(_WINDOWS_TO_CONDEMN)
        return data

    def _judge_format(self, data: bytes) -> int:
        """How many windows are to be heard again, in another encoding."""
        data, again = self._unjudged + data, 0
        whole = len(data) - len(data) % _WINDOW_BYTES
        self._unjudged = data[whole:]
        for at in range(0, whole, _WINDOW_BYTES):
            self._kept.append(window := data[at : at + _WINDOW_BYTES])
            rival, roughness = likeliest(window, self._encoding, self._like.channel_count)
            self._count_noise(1 if roughness > _RANDOM else -1 if roughness else 0)
            self._rival_windows = self._rival_windows + 1 if rival is self._rival else 1
            self._rival = rival
            if rival is not self._encoding and self._rival_windows >= _WINDOWS_TO_SWITCH:
                log.warning(
                    "%s: the samples are %s, and are read so", self._like.channel, rival.name
                )
                self._encoding, again = rival, _WINDOWS_HEARD_AGAIN + whole // _WINDOW_BYTES
        kept_bytes = _KEPT_S * max(self._like.rate_hz, _KEPT_RATE_HZ) * self._sample_bytes
        while len(self._kept) * _WINDOW_BYTES > kept_bytes + whole:
            self._kept.popleft()
        return again

    def _count_noise(self, windows: int) -> None:
        self._noise_windows = min(max(0, self._noise_windows + windows), _WINDOWS_TO_CONDEMN)
        if not self._noise_windows:
            self.problems.pop("sample-format", None)
        elif self._noise_windows == _WINDOWS_TO_CONDEMN:
            self.problems["sample-format"] = (
                f"What arrives on {self._like.channel} is not raw audio, so nothing can be heard. "
                f"It may be compressed, encrypted or undecoded. Have the sender send "
                f"{self._encoding.name} samples, or set format to match it."
            )

    def _judge_rate(self, measured_hz: int) -> bool:
        """True if the rate has been put right."""
        ratio, channel = measured_hz / self._like.rate_hz, self._like.channel
        self.problems.pop("sample-rate", None)
        if abs(ratio - 1) < _SAME_RATE or (self._trust == "stated" and ratio != 2):
            return False
        if self._trust == "stated":
            self.problems["sample-rate"] = (
                f"Two calls at once are arriving on {channel} with nothing to tell them apart, so "
                "neither can be understood. For two-slot DMR, watch the recorder's folder instead."
            )
            return False
        # That could as well be a recording played fast, two senders, or two sides.
        if self._trust == "claimed" and ratio.is_integer() and measured_hz != self._claimed_hz:
            self.problems["sample-rate"] = (
                f"{channel} receives {measured_hz} samples a second but is set to "
                f"{self._like.rate_hz}, so speech cannot be understood. Set rate_hz (or --rate) "
                f"to {measured_hz}, or stereo if the sender interleaves two sides."
            )
            return False
        log.warning("%s: the rate is %d Hz, and is read so. Set rate_hz.", channel, measured_hz)
        self._like = replace(self._like, rate_hz=measured_hz)
        return True


def report_problems(faults: Faults, source: str, senders: Iterable[RawAudio]) -> None:
    problems = {cause: text for each in senders for cause, text in each.problems.items()}
    for cause in CAUSES:
        if cause in problems:
            faults.report(source, cause, problems[cause])
        else:
            faults.clear(source, cause)
