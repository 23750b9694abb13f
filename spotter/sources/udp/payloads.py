"""What an RTP sender's payloads hold. For a dynamic type, only its timing and content can say."""

import math
import statistics
from collections import deque
from dataclasses import dataclass, field, replace

import av
import numpy as np

from spotter.sources.formats.encodings import A_LAW, MU_LAW, S16BE, S16LE
from spotter.sources.formats.raw import RawFormat
from spotter.sources.udp.datagrams import Packet, WrongFormatError

_FIXED_FORMATS = {
    0: RawFormat(8000, 1, MU_LAW, "stated"),
    8: RawFormat(8000, 1, A_LAW, "stated"),
    10: RawFormat(44100, 2, S16BE, "stated"),
    11: RawFormat(44100, 1, S16BE, "stated"),
}
_CODEC_NAMES = {3: "GSM", 4: "G.723", 9: "G.722", 14: "MPEG audio", 18: "G.729"}
_OLD_G726, _FIRST_DYNAMIC = 2, 96
_COMFORT_NOISE = (13, 19)
_KEY_PRESS_BYTES = 4  # RFC 4733
# In each tick of the timestamp. Which G.711 it is shows in the samples.
_G726_BITS, _G711_BITS, _LINEAR_BITS = (2, 3, 4, 5), 8, (16, 32)
_PAIRS_TO_JUDGE = 3  # a pause between two packets misleads
_LINEAR_RATES_HZ = (8000, 16000, 24000, 32000, 48000)
_TIMED_S, _TIMED_PACKETS = 0.7, 80
_SMOOTHER = 0.8


@dataclass(frozen=True, slots=True)
class Rtp:
    kind: int  # the payload type
    sequence: int
    timestamp: int
    ssrc: int
    payload: bytes = field(repr=False)

    @property
    def has_audio(self) -> bool:
        return len(self.payload) > _KEY_PRESS_BYTES and self.kind not in _COMFORT_NOISE

    @property
    def is_dynamic(self) -> bool:
        return self.has_audio and (self.kind >= _FIRST_DYNAMIC or self.kind == _OLD_G726)


class Payloads:
    """One for each sender. `linear` is the format in the settings, whose rate may be a default."""

    def __init__(self, linear: RawFormat, is_rate_set: bool) -> None:
        self._linear = linear
        self._before: Rtp | None = None
        self._bits: deque[float] = deque(maxlen=2 * _PAIRS_TO_JUDGE + 1)
        self._arrivals: list[tuple[float, int]] | None = None if is_rate_set else []
        self._g726: _G726 | None = None

    @property
    def is_known(self) -> bool:
        """Until it is, the packets had better wait."""
        is_timing = self._bits_per_tick in _LINEAR_BITS and self._arrivals is not None
        return self._before is None or (len(self._bits) >= _PAIRS_TO_JUDGE and not is_timing)

    def study(self, rtp: Rtp, now_s: float) -> None:
        """As each packet arrives. Raises WrongFormatError."""
        if not rtp.is_dynamic:
            if rtp.has_audio and rtp.kind not in _FIXED_FORMATS:
                raise _unreadable(_CODEC_NAMES.get(rtp.kind, f"payload type {rtp.kind}"))
            return
        before, self._before = self._before or rtp, rtp
        ticks = (rtp.timestamp - before.timestamp) % 2**32
        if (rtp.sequence - before.sequence) % 2**16 == 1 and ticks:
            self._bits.append(8 * len(before.payload) / ticks)
        if self._arrivals is not None:
            self._arrivals.append((now_s, rtp.timestamp))
            if now_s - self._arrivals[0][0] >= _TIMED_S or len(self._arrivals) >= _TIMED_PACKETS:
                self._settle_rate()
        if self._is_unreadable:
            raise _unreadable(f"payload type {rtp.kind}, in a codec such as Opus")

    def packet(self, rtp: Rtp) -> Packet:
        """For each packet in its order."""
        if not rtp.is_dynamic:
            return Packet(rtp.payload, _FIXED_FORMATS[rtp.kind]) if rtp.has_audio else Packet(b"")
        if self._is_unreadable:
            return Packet(b"")
        if (bits := self._bits_per_tick) in _G726_BITS:
            if self._g726 is None or self._g726.bits != bits:
                self._g726 = _G726(round(bits))
            return Packet(self._g726.decode(rtp.payload), RawFormat(8000, 1, S16LE, "stated"))
        if self._arrivals and bits in _LINEAR_BITS:  # a call too short to be timed in full
            self._settle_rate()
        return Packet(rtp.payload, replace(self._linear, sides=2) if bits == 32 else self._linear)

    @property
    def _bits_per_tick(self) -> float:
        return statistics.median_high(self._bits) if self._bits else 16

    @property
    def _is_unreadable(self) -> bool:
        is_readable = self._bits_per_tick in (*_G726_BITS, _G711_BITS, *_LINEAR_BITS)
        return len(self._bits) >= _PAIRS_TO_JUDGE and not is_readable

    def _settle_rate(self) -> None:
        """The timestamp counts samples. A rate between the usual ones is put right later."""
        arrivals, self._arrivals = self._arrivals or [], None
        times_s = [at_s - arrivals[0][0] for at_s, _ in arrivals]
        ticks = [(timestamp - arrivals[0][1] + 2**31) % 2**32 for _, timestamp in arrivals]
        if self._bits_per_tick not in _LINEAR_BITS or max(times_s) < _TIMED_S / 4:
            return
        measured_hz = statistics.linear_regression(times_s, ticks).slope
        if 0 < measured_hz < 1.25 * _LINEAR_RATES_HZ[-1]:
            rate_hz = min(_LINEAR_RATES_HZ, key=lambda each: abs(math.log(each / measured_hz)))
            self._linear = replace(self._linear, rate_hz=rate_hz)


class _G726:
    """Gateways pack its bits in either order, and the wrong one sounds rougher."""

    def __init__(self, bits: int) -> None:
        self.bits = bits
        self._decoders = [av.AudioCodecContext.create(name, "r") for name in ("g726le", "g726")]
        for decoder in self._decoders:
            decoder.sample_rate, decoder.layout = 8000, "mono"
            decoder.options = {"bits_per_coded_sample": str(bits)}
        self._roughness = np.zeros(2)

    def decode(self, payload: bytes) -> bytes:
        whole = av.Packet(payload[: len(payload) - len(payload) % self.bits])
        both = np.concatenate([each.decode(whole)[0].to_ndarray() for each in self._decoders])
        self._roughness += np.square(np.diff(both.astype(float))).sum(axis=1)
        is_reversed = self._roughness[1] < _SMOOTHER * self._roughness[0]  # from RFC 3551's order
        return bytes(both[int(is_reversed)].astype("<i2"))


def _unreadable(codec: str) -> WrongFormatError:
    return WrongFormatError(
        f"sends RTP as {codec}, which cannot be heard. Set it to G.711, G.726 or 16-bit linear."
    )
