"""The radio traffic that the drill and the soak play."""

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import islice
from pathlib import Path

from spotter.audio.decode import decode_file
from spotter.audio.files import FileFeed
from spotter.core.errors import UsageError
from spotter.core.messages import BYTES_PER_SECOND, Recording, Segment
from spotter.core.resources import DEMO_DIR, SELF_TEST_CLIP
from spotter.sources.recorders.audio_files import find_audio

MAX_CLIPS = 100
PAUSE = bytes(2 * BYTES_PER_SECOND)
UNIT_KINDS = ("Engine", "Medic", "Ladder", "Truck", "Rescue")
_DEMO_ROUTINE = ("01-dispatch", "02-responding", "03-utah-hospital", "06-backup", "08-available")


@cache
def pcm_of(path: Path) -> bytes:
    return b"".join(decode_file(path))


def duress_call() -> bytes:
    return pcm_of(SELF_TEST_CLIP)


def routine_clips(paths: Sequence[Path] = ()) -> list[bytes]:
    """One transmission each: the first in the given recordings, else the demo's routine ones."""
    if not paths:
        return [pcm_of(DEMO_DIR / f"{name}.flac") for name in _DEMO_ROUTINE]
    if clips := list(islice(_transmissions(paths), MAX_CLIPS)):
        return clips
    raise UsageError(f"{paths[0]}: no speech found. Name recordings of radio traffic, or none.")


def _transmissions(paths: Sequence[Path]) -> Iterator[bytes]:
    for path in find_audio(paths):
        for items in FileFeed(Recording("soak", "soak", path), "soak", 0.0).steps():
            yield from (item.pcm for item in items if isinstance(item, Segment) and item.pcm)
