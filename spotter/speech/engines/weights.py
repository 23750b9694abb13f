"""Reads the arrays of a CTranslate2 model.bin, without copying them."""

import math
import struct
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

_FORMAT_VERSION = 6
_TYPES = {0: "<f4", 1: "i1", 2: "<i2", 3: "<i4", 4: "<f2"}
_MOST_FOR_A_PAIR = 128  # times 255, the largest activation, it fits in 16 bits
_WEIGHTS_AT_ONCE = 100_000  # so that the work stays in the cache

Weights = dict[str, NDArray[Any]]


def read_weights(path: Path) -> Weights:
    """Raises ValueError, KeyError or struct.error if the file is not one that it knows."""
    content = np.memmap(path, np.uint8, "r")
    weights: Weights = {}
    with path.open("rb") as file:
        if (version := _number(file, "I")) != _FORMAT_VERSION:
            raise ValueError(f"model.bin has format {version}")
        _name(file), _number(file, "I")  # the kind of model, and its revision
        for _ in range(_number(file, "I")):
            name = _name(file)
            shape = [_number(file, "I") for _ in range(_number(file, "B"))]
            dtype, size = _TYPES[_number(file, "B")], _number(file, "I")
            start = file.seek(size, 1) - size
            weights[name] = np.asarray(content[start : start + size]).view(dtype).reshape(shape)
        for _ in range(_number(file, "I")):
            alias = _name(file)
            original = _name(file)
            weights[alias] = weights[original]
            if f"{original}_scale" in weights:
                weights[f"{alias}_scale"] = weights[f"{original}_scale"]
    return weights


def as_floats(weights: Weights, name: str) -> NDArray[np.float32]:
    values = weights[name].astype(np.float32)
    if (scales := weights.get(f"{name}_scale")) is not None:
        values /= scales.reshape(-1, *[1] * (values.ndim - 1))
    return values


def without_overflow(matrix: NDArray[np.int8]) -> tuple[NDArray[np.int8], NDArray[np.float32]]:
    """The rows shrunk just enough to multiply exactly on any processor, and each row's factor.

    Without VNNI, the products of two neighbouring weights are added in 16 bits, and clipped if
    they do not fit. Unsigned weights would avoid that too, but are a quarter slower.
    """
    shrunk, factors = np.empty_like(matrix), np.empty(len(matrix), np.float32)
    row_count = math.ceil(_WEIGHTS_AT_ONCE / matrix.shape[1])
    for first in range(0, len(matrix), row_count):
        rows = slice(first, first + row_count)
        pairs = matrix[rows].view(np.int16)  # shifts part them far faster than strides would
        peaks = np.abs((pairs >> 8) + (pairs << 8 >> 8)).max(axis=1).astype(np.float32)
        fitted = (_MOST_FOR_A_PAIR - 1) / np.maximum(peaks, 1)  # rounding can add 1 to a pair
        factors[rows] = np.where(peaks > _MOST_FOR_A_PAIR, fitted, 1)
        values = matrix[rows].astype(np.float32)
        values *= factors[rows, np.newaxis]
        shrunk[rows] = np.rint(values, out=values)
    return shrunk, factors


def _number(file: BinaryIO, code: str) -> int:
    return int(struct.unpack(f"<{code}", file.read(struct.calcsize(code)))[0])


def _name(file: BinaryIO) -> str:
    return file.read(_number(file, "H"))[:-1].decode()
