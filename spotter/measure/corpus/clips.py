"""Reading and writing clips and their labels."""

from collections.abc import Iterable
from dataclasses import astuple, dataclass, fields
from pathlib import Path
from typing import BinaryIO

import numpy as np

from spotter.core.errors import UsageError
from spotter.core.wav import wav_bytes
from spotter.measure.corpus.dsp import RATE_HZ, Samples, resample, to_pcm
from spotter.measure.corpus.manners import CALM

NO_CODEWORD = "-"


@dataclass(frozen=True, slots=True)
class Label:
    file: str
    codeword: str  # ids, comma-separated, or NO_CODEWORD
    unit: str  # the one speaking; empty if it is not named
    condition: str
    voice: str
    text: str
    manner: str = CALM


class LabelFile:
    """A labels.tsv that lists the finished clips at every moment, even if the run is cut short."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / "labels.tsv"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._write("w", (column.name for column in fields(Label)))
        except OSError as error:
            raise UsageError(
                f"Cannot write to {folder}: {error.strerror}. Choose another folder."
            ) from error

    def add(self, label: Label) -> None:
        self._write("a", astuple(label))

    def _write(self, mode: str, cells: Iterable[str]) -> None:
        with self.path.open(mode, encoding="utf-8", newline="\n") as table:
            table.write("\t".join(" ".join(cell.split()) for cell in cells) + "\n")


def write_clip(path: Path, samples: Samples, rate_hz: int = RATE_HZ) -> None:
    """16-bit mono, as FLAC if the name says so and otherwise as WAV."""
    with path.open("wb") as file:
        if path.suffix == ".flac":
            encode(file, samples, "flac", rate_hz)
            return
        file.write(wav_bytes(to_pcm(resample(samples, RATE_HZ, rate_hz)).tobytes(), rate_hz))


def encode(
    file: BinaryIO, samples: Samples, codec: str, rate_hz: int, bits_per_s: int | None = None
) -> None:
    import av

    pcm = to_pcm(resample(samples, RATE_HZ, rate_hz))
    frame = av.AudioFrame.from_ndarray(pcm.reshape(1, -1), format="s16", layout="mono")
    frame.sample_rate = rate_hz
    with av.open(file, "w", format=codec) as container:
        stream = container.add_stream(codec, rate=rate_hz, layout="mono")
        assert isinstance(stream, av.AudioStream)
        if bits_per_s:
            stream.bit_rate = bits_per_s
        container.mux(stream.encode(frame))
        container.mux(stream.encode(None))


def decode(source: Path | BinaryIO, limit_s: float = float("inf")) -> Samples:
    """The audio as mono at RATE_HZ, stopping soon after `limit_s`."""
    import av

    resampler = av.AudioResampler(format="dbl", layout="mono", rate=RATE_HZ)
    pieces: list[av.AudioFrame] = []
    length_s = 0.0
    with av.open(str(source) if isinstance(source, Path) else source, "r") as container:
        for frame in container.decode(audio=0):
            pieces += resampler.resample(frame)
            length_s += frame.samples / frame.sample_rate
            if length_s >= limit_s:
                break
        pieces += resampler.resample(None)
    return np.concatenate([np.zeros(0), *(piece.to_ndarray()[0] for piece in pieces)])
