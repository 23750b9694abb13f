"""A stand-in for the silence that fills Whisper's 30 s window after a short clip.

Whisper hears much worse without that silence, yet encoding it is nine tenths of the work. What
the model makes of it hardly depends on the clip, so it is encoded once, after a reference clip,
and merged into a few entries per attention head.
"""

import contextlib
import os
import zipfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from spotter.speech.engines.base import Floats
from spotter.speech.engines.transformer import KeyValues

_ENTRIES = 32
_ROUNDS = 6


@dataclass(frozen=True, slots=True)
class Padding:
    for_encoder: Sequence[KeyValues]
    for_decoder: Sequence[KeyValues]


def summarise(memory: KeyValues, first_position: int) -> KeyValues:
    """K-means on each head's keys, seeded far apart so that a rare key keeps its own entry."""
    keys, values = memory.keys[:, first_position:], memory.values[:, first_position:]
    heads = np.arange(len(keys))
    distances = np.square(keys - keys.mean(axis=1, keepdims=True)).sum(axis=2)
    lengths = np.square(keys).sum(axis=2)
    seeds = []
    for _ in range(_ENTRIES):
        seeds.append(keys[heads, distances.argmax(axis=1)])
        from_seed = lengths + _offsets(keys, seeds[-1][:, np.newaxis])[..., 0]
        distances = np.minimum(distances, from_seed)
    centres = np.stack(seeds, axis=1)
    for _ in range(_ROUNDS):
        nearest = _offsets(keys, centres).argmin(axis=2)
        members = (nearest[:, np.newaxis] == np.arange(_ENTRIES)[:, np.newaxis]).astype(np.float32)
        counts = np.maximum(members.sum(axis=2, keepdims=True), np.float32(1e-9))
        centres = members @ keys / counts
    return KeyValues(centres, members @ values / counts, np.log(counts))


def _offsets(keys: Floats, centres: Floats) -> Floats:
    """The squared distance from each key to each centre, less the key's own squared length."""
    products = keys @ centres.transpose(0, 2, 1)
    return np.asarray(np.square(centres).sum(axis=2)[:, np.newaxis] - 2 * products)


def cached(path: Path, make: Callable[[], Padding]) -> Padding:
    """The file only saves a few seconds at start-up, so any fault with it is passed over."""
    with (
        contextlib.suppress(OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile),
        path.open("rb") as file,
        np.load(file) as stored,
    ):
        return Padding(*(list(map(_unpacked, stored[side])) for side in ("encoder", "decoder")))
    padding = make()
    packed = [[_packed(m) for m in side] for side in (padding.for_encoder, padding.for_decoder)]
    partial = path.with_name(f"{path.stem}.{os.getpid()}.npz")
    with contextlib.suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            np.savez(partial, encoder=packed[0], decoder=packed[1])
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    return padding


def _packed(memory: KeyValues) -> Floats:
    return np.concatenate([memory.keys, memory.values, memory.log_counts], axis=2)


def _unpacked(packed: Floats) -> KeyValues:
    width = packed.shape[2] // 2
    return KeyValues(*map(np.ascontiguousarray, np.split(packed, [width, 2 * width], axis=2)))
