"""MDC-1200 packets: their coding, and finding them in audio."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from spotter.audio.samples import Samples
from spotter.core.messages import SAMPLE_RATE_HZ

Bits = NDArray[np.uint8]

BIT_RATE_HZ = 1200
SYNC: Bits = np.unpackbits(np.frombuffer(bytes.fromhex("07092A446F"), np.uint8))
LEADER_BITS = 56
BLOCK_BITS = 112
MAX_SAMPLES = 6400  # that `find_bursts` takes at once

_DATA_BITS = 56
_TAPS = (0, 2, 5, 6)
_SENT_AT = 16 * (np.arange(BLOCK_BITS) % 7) + np.arange(BLOCK_BITS) // 7
_DOUBLE_OPCODES = (0x35, 0x55)
_MAX_REPAIRED_BITS = 16
_MAX_SYNC_ERRORS = 5
_MIN_SYNC_MATCH = 0.55
_MAX_CANDIDATES = 6

_STEPS_PER_BIT = 8
_STEP_COUNT = MAX_SAMPLES * BIT_RATE_HZ * _STEPS_PER_BIT // SAMPLE_RATE_HZ
_OFF_CENTRE = (np.arange(_STEP_COUNT // 2) * SAMPLE_RATE_HZ / MAX_SAMPLES - 1500) / 900
_PASSBAND = np.cos(np.pi / 2 * _OFF_CENTRE.clip(-1, 1)).astype(np.float32)
_SYNC_SIGNS = 2.0 * SYNC - 1
_SYNC_STEPS = len(SYNC) * _STEPS_PER_BIT
_BURST_STEPS = (len(SYNC) + BLOCK_BITS) * _STEPS_PER_BIT
_SYNC_PULSES = np.kron(_SYNC_SIGNS, np.eye(_STEPS_PER_BIT)[0])
_SYNC_FILTER = np.fft.fft(_SYNC_PULSES, _STEP_COUNT).conj().astype(np.complex64)


@dataclass(frozen=True, slots=True)
class MdcPacket:
    opcode: int
    argument: int
    unit: int

    @property
    def radio_id(self) -> str:
        return f"{self.unit:04X}"

    @property
    def meaning(self) -> Literal["emergency", "start", "end", "other"]:
        """For "other", the ID may be the radio being called, so it never names a speaker."""
        if self.opcode == 0x00:
            return "emergency"
        if self.opcode == 0x01:
            return "start" if self.argument & 0x80 else "end"
        return "other"


@dataclass(frozen=True, slots=True)
class Burst:
    packet: MdcPacket
    start_s: float  # of a leader of the usual length
    end_s: float


def crc(data: bytes) -> int:
    value = 0
    for byte in data:
        value ^= byte
        for _ in range(8):
            value = (value >> 1) ^ (0x8408 if value & 1 else 0)
    return value ^ 0xFFFF


def encode_block(packet: MdcPacket) -> Bits:
    """The bits that follow the sync, in the order that they are sent."""
    head = bytes((packet.opcode, packet.argument)) + packet.unit.to_bytes(2, "big")
    body = head + crc(head).to_bytes(2, "little") + b"\0"
    data = np.unpackbits(np.frombuffer(body, np.uint8), bitorder="little")
    sent = np.empty(BLOCK_BITS, np.uint8)
    sent[_SENT_AT] = np.concatenate((data, _parity(data)))
    return sent


def decode_block(sent: Bits) -> MdcPacket | None:
    received = sent[_SENT_AT]
    data = received[:_DATA_BITS]
    for attempt in (data, _repaired(data, received[_DATA_BITS:])):
        body = np.packbits(attempt, bitorder="little").tobytes()
        # The parity must agree too: a 16-bit check alone would now and then pass noise.
        wrong_bits = np.count_nonzero(np.concatenate((attempt, _parity(attempt))) != received)
        if crc(body[:4]).to_bytes(2, "little") == body[4:6] and wrong_bits <= _MAX_REPAIRED_BITS:
            return MdcPacket(body[0], body[1], int.from_bytes(body[2:4], "big"))
    return None


def _parity(data: Bits) -> Bits:
    parity = np.zeros(_DATA_BITS, np.uint8)
    for tap in _TAPS:
        parity[tap:] ^= data[: _DATA_BITS - tap]
    return parity


def _repaired(data: Bits, parity: Bits) -> Bits:
    """Flips each bit that most of its four parity checks call wrong."""
    syndrome = (parity ^ _parity(data)).tolist()
    repaired = data.copy()
    for at in range(_DATA_BITS - _TAPS[-1]):
        if sum(syndrome[at + tap] for tap in _TAPS) >= 3:
            repaired[at] ^= 1
            for tap in _TAPS:
                syndrome[at + tap] ^= 1
    return repaired


def find_bursts(samples: Samples) -> list[Burst]:
    """Every whole burst in up to MAX_SAMPLES of audio, in order.

    A bit lasts one cycle of 1200 Hz or one and a half of 1800 Hz, so at the end of each the
    analytic signal has one of two opposite phases, and those are the data. The sync gives the
    timing and the phase, whatever the receiver's polarity and de-emphasis have done to them.
    """
    spectrum = np.fft.rfft(samples, MAX_SAMPLES, norm="forward")[: len(_PASSBAND)] * _PASSBAND
    analytic = np.fft.ifft(spectrum, _STEP_COUNT)
    starts = min(len(samples), MAX_SAMPLES) * _STEP_COUNT // MAX_SAMPLES - _BURST_STEPS
    starts += _STEPS_PER_BIT  # the last bit is read where it ends
    if starts <= 0:
        return []
    match = np.fft.ifft(spectrum * _SYNC_FILTER[: len(spectrum)], _STEP_COUNT)[:starts]
    energy = np.cumsum(np.abs(analytic) ** 2, dtype=np.float64)
    energy = energy[_SYNC_STEPS : _SYNC_STEPS + starts] - energy[:starts]
    quality = np.abs(match) / np.sqrt(energy * len(SYNC) / _STEPS_PER_BIT + 1e-30)

    bursts = []
    for _ in range(_MAX_CANDIDATES):
        at = int(quality.argmax())
        if not quality[at] >= _MIN_SYNC_MATCH:
            break
        quality[max(at - 1, 0) : at + 2] = 0
        if packet := _read(analytic[at : at + _BURST_STEPS : _STEPS_PER_BIT]):
            quality[max(at - _BURST_STEPS + 8, 0) : at + _BURST_STEPS - 8] = 0
            sync_bit = at / _STEPS_PER_BIT - 1
            end_bit = sync_bit + len(SYNC) + BLOCK_BITS * (1 + (packet.opcode in _DOUBLE_OPCODES))
            start_s = (sync_bit - LEADER_BITS) / BIT_RATE_HZ
            bursts.append(Burst(packet, start_s, end_bit / BIT_RATE_HZ))
    return sorted(bursts, key=lambda burst: burst.start_s)


def _read(symbols: NDArray[np.complexfloating]) -> MdcPacket | None:
    # Squaring removes the data and leaves the phase, which drifts if a sound card's clock is off.
    drift = np.unwrap(np.angle(np.convolve(symbols**2, np.hanning(41), "same"))) / 2
    for turned in (symbols, symbols * np.exp(-1j * drift)):
        reference = (turned[: len(SYNC)] * _SYNC_SIGNS).sum()
        bits = ((turned * np.conj(reference)).real > 0).astype(np.uint8)
        has_sync = np.count_nonzero(bits[: len(SYNC)] != SYNC) <= _MAX_SYNC_ERRORS
        if has_sync and (packet := decode_block(bits[len(SYNC) :])):
            return packet
    return None
