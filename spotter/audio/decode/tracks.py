"""Turns the decoded frames of a file's track into mono PCM: one part, or one for each side."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from spotter.audio.mono import MonoStream
from spotter.audio.samples import NO_SAMPLES, Samples, to_pcm
from spotter.audio.sides import SideAudio, Sides, side_name

_PIECE_S = 2
_LOOKAHEAD_S = 30.0


@dataclass(frozen=True, slots=True)
class PcmPiece:
    part: str  # "" for all of an ordinary file; else such as "right" or "track 2"
    at_s: float
    pcm: bytes = field(repr=False)  # empty: the part ends here


class TrackConverter:
    """For frames of one rate and channel count. Unless `may_part`, sides are always mixed."""

    def __init__(self, name: str, shape: tuple[int, int], at_s: float, may_part: bool) -> None:
        self.shape = shape
        self._name = name
        self._rate_hz, self._side_count = shape
        self._from_s = at_s
        is_split = may_part and self._side_count > 1
        self._sides = Sides(*shape, _LOOKAHEAD_S) if is_split else None
        self._streams: dict[int | None, MonoStream] = {}
        self._batch = [NO_SAMPLES]
        self._batch_at = self._length = 0

    @property
    def end_s(self) -> float:
        return self._from_s + self._length / self._rate_hz

    def add(self, frame: Any) -> list[PcmPiece]:
        self._batch.append(_interleaved(frame))
        self._length += frame.samples
        is_due = self._length - self._batch_at >= _PIECE_S * self._rate_hz
        return self._pieces(last=False) if is_due else []

    def finish(self) -> list[PcmPiece]:
        pieces = self._pieces(last=True)
        for side in list(self._streams):
            pieces += self._converted(SideAudio(side, self._length, NO_SAMPLES))
        return pieces

    def _pieces(self, last: bool) -> list[PcmPiece]:
        samples: Samples = np.concatenate(self._batch)
        samples[np.isnan(samples)] = 0  # one NaN would spread through the resampler
        samples.clip(-1, 1, out=samples)
        at, self._batch, self._batch_at = self._batch_at, [NO_SAMPLES], self._length
        if self._sides is None:
            return self._converted(SideAudio(None, at, samples))
        pieces = []
        for audio in self._sides.feed(samples, last):
            pieces += self._converted(audio)
            if not len(audio.samples):
                pieces.append(PcmPiece(self._name, self._from_s + audio.at / self._rate_hz, b""))
        return pieces

    def _converted(self, audio: SideAudio) -> list[PcmPiece]:
        """Empty audio draws out what the resampler holds."""
        side = audio.side
        if side not in self._streams:
            self._streams[side] = MonoStream(self._rate_hz, self._side_count if side is None else 1)
        samples = audio.samples.astype(np.float32, copy=False)
        pcm = to_pcm(self._streams[side].convert(samples, last=not len(samples)))
        names = (self._name, "" if side is None else side_name(side, self._side_count))
        at_s = self._from_s + audio.at / self._rate_hz
        return [PcmPiece("/".join(filter(None, names)), at_s, pcm)] if pcm else []


def _interleaved(frame: Any) -> Samples:
    array = frame.to_ndarray()
    raw = (array.T if frame.format.is_planar else array).ravel()
    samples: Samples
    if raw.dtype.kind == "f":
        samples = raw.clip(-1e6, 1e6).astype(np.float32, copy=False)
    elif raw.dtype.kind == "u":
        samples = (raw.astype(np.float32) - 128) / 128
    else:
        samples = raw.astype(np.float32) / 2 ** (8 * raw.itemsize - 1)
    return np.asarray(samples, np.float32)
