"""Cuts recordings into transmissions once, and samples them, for both sides of a comparison."""

import random
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

from spotter.audio.files import FileFeed, started_at_s
from spotter.core.errors import InputError
from spotter.measure.labels import Clip
from spotter.running.pipeline import Item, needs_model
from spotter.running.replay import SOURCE
from spotter.sources.recorders.metadata import read_recording

SEED = 1

T = TypeVar("T")


@dataclass(frozen=True, slots=True)
class SegmentedClip:
    """A clip, or one transmission from it, as the front end gave it."""

    clip: Clip
    items: tuple[Item, ...]


def segment_clips(
    clips: Sequence[Clip], limit: int | None, errors: list[str]
) -> list[SegmentedClip]:
    """`limit` counts labelled clips, or else transmissions. Unreadable files go to `errors`."""
    if limit and not all(clip.is_background for clip in clips):
        clips, limit = sample_labelled(clips, limit), None
    if limit is None:
        samples = []
        for clip in clips:
            known = len(errors)
            items = tuple(_items(clip, errors))
            if items or len(errors) == known:
                samples.append(SegmentedClip(clip, items))
        return samples
    # A reservoir: each transmission has the same chance, and hours of audio are never held.
    rng = random.Random(SEED)
    kept: list[SegmentedClip] = []
    spoken = (
        SegmentedClip(c, (item,)) for c in clips for item in _items(c, errors) if needs_model(item)
    )
    for seen, sample in enumerate(spoken):
        if seen < limit:
            kept.append(sample)
        elif (place := rng.randrange(seen + 1)) < limit:
            kept[place] = sample
    return kept


def sample_labelled(clips: Sequence[Clip], limit: int) -> list[Clip]:
    """Each codeword, and routine traffic, keeps its share."""
    if limit >= len(clips):
        return list(clips)
    shuffled = random.Random(SEED).sample(list(clips), len(clips))
    shuffled.sort(key=lambda clip: clip.codewords)
    return evenly_spaced(shuffled, limit)


def evenly_spaced(items: Sequence[T], count: int) -> list[T]:
    """The middle one of each of `count` equal parts."""
    return [items[(2 * step + 1) * len(items) // (2 * count)] for step in range(count)]


def no_speech(errors: Sequence[str]) -> InputError:
    return InputError("\n".join([*errors, "No speech was found. Name recordings of talk."]))


def _items(clip: Clip, errors: list[str]) -> Iterator[Item]:
    try:
        recording = replace(read_recording(clip.path, SOURCE), channel=str(clip.path))
        for items in FileFeed(recording, recording.channel, started_at_s(recording)).steps():
            yield from items
    except InputError as error:
        errors.append(str(error))
