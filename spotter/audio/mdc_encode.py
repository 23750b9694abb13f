"""Makes MDC-1200 bursts, for tests and drills. Nothing here reaches a transmitter."""

import numpy as np

from spotter.audio.samples import Samples, to_pcm
from spotter.audio.signalling.mdc import BIT_RATE_HZ, LEADER_BITS, SYNC, MdcPacket, encode_block
from spotter.core.messages import SAMPLE_RATE_HZ

_CODES = {"start": (0x01, 0x80), "end": (0x01, 0x00), "emergency": (0x00, 0x80)}


def burst_samples(packet: MdcPacket, rate_hz: float = SAMPLE_RATE_HZ, peak: float = 0.3) -> Samples:
    leader = np.arange(LEADER_BITS) % 2
    bits = np.concatenate((leader, SYNC, encode_block(packet), [0, 0]))
    cycles = np.cumsum(np.where(np.diff(bits, prepend=0), 1.5, 1.0))
    at_bit = np.arange(int(len(bits) * rate_hz / BIT_RATE_HZ)) * BIT_RATE_HZ / rate_hz
    phase = np.interp(at_bit, np.arange(len(bits) + 1), np.concatenate(([0], cycles)))
    samples: Samples = (peak * np.sin(2 * np.pi * phase)).astype(np.float32)
    return samples


def burst_pcm(kind: str, radio_id: str, rate_hz: int = SAMPLE_RATE_HZ) -> bytes:
    """Mono 16-bit PCM of a "start", "end" or "emergency" burst from a hex ID such as "1A2B"."""
    return to_pcm(burst_samples(MdcPacket(*_CODES[kind], int(radio_id, 16)), rate_hz))
