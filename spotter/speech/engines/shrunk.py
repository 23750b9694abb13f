"""Keeps what `without_overflow` makes of a model's weights, for the next start.

The runtime maps the stored copy, where it would have to duplicate arrays. That copy is used only
if it is whole and was made from this very model, and a start without it is merely slower.
"""

import contextlib
import shutil
import uuid
import zlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from spotter.speech.engines.base import Floats
from spotter.speech.engines.weights import Weights, read_weights, without_overflow

FILE_NAME = "shrunk.bin"
_VERSION = 2  # raise it when `without_overflow` or the layout changes
_LEAST_FREE_BYTES = 2 * 1024**3  # the incidents may need the same disk
_PAGE_BYTES = 4096
_SEAL_BYTES = 4


@dataclass(frozen=True, slots=True)
class StoredMatrix:
    """It is stored transposed, which spares the runtime from doing that."""

    path: Path
    offset: int
    shape: tuple[int, ...]


Shrunk = dict[str, tuple[StoredMatrix, Floats]]  # as `without_overflow` gives, by weights' name


def stored_shrunk(model_file: Path) -> Shrunk:
    """It is made if need be, beside the model. Empty if it cannot be stored."""
    path = model_file.with_name(FILE_NAME)
    matrices = {
        name: values
        for name, values in read_weights(model_file).items()
        if values.dtype == np.int8 and values.ndim == 2 and "embeddings" not in name
    }
    origin = _checksum(np.memmap(model_file, np.uint8, "r"), _VERSION)
    with contextlib.suppress(OSError, ValueError):
        return _read(path, matrices, origin)
    with contextlib.suppress(OSError, ValueError):
        _write(path, matrices, origin)
        return _read(path, matrices, origin)
    return {}


def _write(path: Path, matrices: Weights, origin: int) -> None:
    """Each matrix and its factors, end to end, then a checksum of them and their `origin`."""
    for abandoned in path.parent.glob(f"{path.name}.*"):
        abandoned.unlink(missing_ok=True)
    if shutil.disk_usage(path.parent).free < _LEAST_FREE_BYTES:
        return
    partial = path.with_name(f"{path.name}.{uuid.uuid4().hex}")
    try:
        with partial.open("w+b") as file:
            for matrix in matrices.values():
                values, factors = without_overflow(matrix)
                file.write(values.T.tobytes() + factors.tobytes())
            file.flush()
            file.write(_checksum(np.memmap(file, np.uint8, "r"), origin).to_bytes(_SEAL_BYTES))
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _read(path: Path, matrices: Weights, origin: int) -> Shrunk:
    content = np.memmap(path, np.uint8, "r")
    if _checksum(content[:-_SEAL_BYTES], origin) != int.from_bytes(content[-_SEAL_BYTES:].data):
        raise ValueError("it is damaged, or was made from another model")
    shrunk, offset, path = {}, 0, path.resolve()
    for name, matrix in matrices.items():
        factors = np.frombuffer(content, np.float32, len(matrix), offset + matrix.nbytes).copy()
        shrunk[name] = StoredMatrix(path, offset, matrix.T.shape), factors
        offset += matrix.nbytes + factors.nbytes
    return shrunk


def _checksum(content: NDArray[np.uint8], start: int) -> int:
    """A CRC of each page's sum, which takes a third of the time of a CRC of every byte."""
    paged, rest = np.split(content, [len(content) // _PAGE_BYTES * _PAGE_BYTES])
    sums = paged.reshape(-1, _PAGE_BYTES).view(np.uint64).sum(axis=1)
    return zlib.crc32(sums.tobytes() + rest.tobytes(), start)
