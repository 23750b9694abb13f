"""Reads the arrays of a CTranslate2 model.bin, without copying them."""

import struct
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

_FORMAT_VERSION = 6
_TYPES = {0: "<f4", 1: "i1", 2: "<i2", 3: "<i4", 4: "<f2"}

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


def _number(file: BinaryIO, code: str) -> int:
    return int(struct.unpack(f"<{code}", file.read(struct.calcsize(code)))[0])


def _name(file: BinaryIO) -> str:
    return file.read(_number(file, "H"))[:-1].decode()
