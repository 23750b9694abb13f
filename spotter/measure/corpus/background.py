"""Recorded traffic to play underneath a call."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from spotter.core.errors import UsageError
from spotter.measure.corpus.clips import decode
from spotter.measure.corpus.dsp import RATE_HZ, Samples, gain, rms, speech_rms

AUDIO_SUFFIXES = {".wav", ".mp3", ".flac", ".m4a", ".ogg", ".opus"}
LIMIT_S = 600  # read from each file, and kept in all; bounds memory on long archives
PIECE_SAMPLES = RATE_HZ // 2


def find_recordings(paths: Sequence[Path]) -> list[Path]:
    found: set[Path] = set()
    for path in paths:
        if not path.exists():
            raise UsageError(f"Background {path} does not exist. Check the path.")
        inside = (file for file in path.rglob("*") if file.suffix.lower() in AUDIO_SUFFIXES)
        files = list(inside) if path.is_dir() else [path]
        if not files:
            raise UsageError(f"Background {path} holds no audio. Name a folder of recordings.")
        found.update(file.resolve() for file in files)
    return sorted(found)


def load_talk(recordings: Sequence[Path]) -> Samples:
    """The recordings end to end, at one level and without their dead air."""
    import av

    talk: list[Samples] = []
    for path in recordings:
        try:
            samples = decode(path, LIMIT_S)
        except (av.FFmpegError, IndexError) as error:  # IndexError: no audio stream
            raise UsageError(f"Background {path} is not readable audio. Leave it out.") from error
        if not samples.any():
            continue
        samples /= speech_rms(samples)
        pieces = np.split(samples, range(PIECE_SAMPLES, len(samples), PIECE_SAMPLES))
        talk += [piece for piece in pieces if rms(piece) > gain(-15)]
        if len(talk) * PIECE_SAMPLES >= LIMIT_S * RATE_HZ:
            break
    if not talk:
        raise UsageError(f"Background {recordings[0]} is silent. Name recordings that hold talk.")
    return np.concatenate(talk)
