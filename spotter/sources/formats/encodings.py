"""The ways of writing samples, and how to tell which one some bytes are in."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

_Values = NDArray[np.float32]  # full scale is -1 to 1

_ROUGH = 0.2  # in steps between samples; misread bytes leap about, and audio seldom does
_SMOOTHER = 3.0
_FAINTEST = 1e-5  # whole numbers misread as floats are far smaller
_MAX_FLOAT_SAMPLE = 100.0  # far past clipping: these are some other program's bytes


@dataclass(frozen=True, slots=True)
class Encoding:
    name: str
    width: int  # bytes in a sample
    silence: bytes
    values: Callable[[bytes], _Values]

    def to_pcm(self, data: bytes) -> bytes:
        if self is S16LE:
            return data
        scaled = np.nan_to_num(self.values(data)).clip(-1, 1) * 32768
        return bytes(scaled.round().clip(-32767, 32767).astype("<i2"))

    def roughness(self, data: bytes, sides: int = 1) -> float:
        """The typical step from one sample to the next; infinite if these cannot be samples."""
        values = self.values(data[: len(data) - len(data) % self.width])
        with np.errstate(invalid="ignore"):
            if not (np.abs(values) < _MAX_FLOAT_SAMPLE).all():
                return np.inf
        steps = values[sides:] - values[:-sides]
        return float(np.sqrt(steps @ steps / max(len(steps), 1)))


def _whole(dtype: str, full_scale: int) -> Callable[[bytes], _Values]:
    return lambda data: np.frombuffer(data, dtype).astype(np.float32) / np.float32(full_scale)


def _by_table(table: NDArray[np.integer]) -> Callable[[bytes], _Values]:
    values = table.astype(np.float32) / np.float32(32768)
    return lambda data: values.take(np.frombuffer(data, np.uint8))


def _mu_law() -> NDArray[np.integer]:
    code = np.arange(256) ^ 0xFF
    size = ((code & 15) * 8 + 132 << (code >> 4 & 7)) - 132
    return np.asarray(np.where(code & 128, -size, size))


def _a_law() -> NDArray[np.integer]:
    code = np.arange(256) ^ 0x55
    step, segment = (code & 15) * 16 + 8, code >> 4 & 7
    size = np.where(segment, (step + 256 << segment) >> 1, step)
    return np.where(code & 128, size, -size)


def _top_of_three(data: bytes) -> _Values:
    return _whole("<i2", 2**15)(np.frombuffer(data, np.uint8).reshape(-1, 3)[:, 1:].tobytes())


S16LE = Encoding("16-bit little-endian", 2, b"\0", _whole("<i2", 2**15))
S16BE = Encoding("16-bit big-endian", 2, b"\0", _whole(">i2", 2**15))
S24LE = Encoding("24-bit", 3, b"\0", _top_of_three)
S32LE = Encoding("32-bit", 4, b"\0", _whole("<i4", 2**31))
F32LE = Encoding("32-bit float", 4, b"\0", lambda data: np.frombuffer(data, "<f4"))
U8 = Encoding("8-bit unsigned", 1, b"\x80", _by_table(np.arange(-128, 128) * 256))
MU_LAW = Encoding("G.711 mu-law", 1, b"\xff", _by_table(_mu_law()))
A_LAW = Encoding("G.711 A-law", 1, b"\xd5", _by_table(_a_law()))
# Not S32LE: 16-bit audio read so is as smooth, and a wrong turn would never be put right.
_RECOGNISED = (S16LE, S16BE, S24LE, F32LE, U8, MU_LAW, A_LAW)
# By a WAV header's format tag and bits
IN_WAV = {
    (1, 8): U8,
    (1, 16): S16LE,
    (1, 24): S24LE,
    (1, 32): S32LE,
    (3, 32): F32LE,
    (6, 8): A_LAW,
    (7, 8): MU_LAW,
}


def likeliest(data: bytes, assumed: Encoding, sides: int) -> tuple[Encoding, float]:
    """`assumed`, unless that gives noise and another gives audio; and the roughness it gives."""
    roughness = assumed.roughness(data, sides)
    if roughness < _ROUGH:
        return assumed, roughness
    readings = [(each, each.roughness(data, sides)) for each in _RECOGNISED]
    limit = min(_ROUGH, roughness / _SMOOTHER)
    smooth = [reading for reading in readings if _FAINTEST < reading[1] < limit]
    return min(smooth, key=lambda reading: reading[1], default=(assumed, roughness))
