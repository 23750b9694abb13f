"""Recordings in which each word has a time and its sounds, so that any of them can be cut out."""

import pickle
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from pathlib import Path

import numpy as np

from models.recipe import material
from spotter.audio.decode import decode_file
from spotter.measure.corpus import clips, dsp
from spotter.recognition.spoken import wording_of
from spotter.recognition.timed import timed_words
from spotter.speech.engines.base import Floats
from spotter.speech.phones.sounds import Sounds
from spotter.speech.whisper import samples_of
from spotter.text.words import split_words


@dataclass(frozen=True, slots=True)
class Excerpt:
    path: Path
    start_s: float
    end_s: float
    text: str
    sounds: tuple[str, ...]  # of each word
    misfit_per_sound: float = 0.0


def words_of(path: Path, text: str, hear: Callable[[Floats], Sounds], work: Path) -> list[Excerpt]:
    """Each reaches half-way to its neighbours. There are none if the text cannot be laid out."""
    kept = work / "words" / f"{path.stem}.pickle"
    if not kept.exists():
        sounds = hear(samples_of(b"".join(decode_file(path))))
        kept.parent.mkdir(parents=True, exist_ok=True)
        kept.write_bytes(pickle.dumps(_laid_out(path, text, sounds)))
    return pickle.loads(kept.read_bytes())


def joined(words: Sequence[Excerpt]) -> Excerpt:
    """Of words that follow one another."""
    sounds = tuple(each for word in words for each in word.sounds)
    misfit = sum(word.misfit_per_sound * len("".join(word.sounds)) for word in words)
    text, per_sound = " ".join(word.text for word in words), misfit / len("".join(sounds))
    return Excerpt(words[0].path, words[0].start_s, words[-1].end_s, text, sounds, per_sound)


def cut_out(excerpt: Excerpt) -> dsp.Samples:
    first, stop = (round(each * dsp.RATE_HZ) for each in (excerpt.start_s, excerpt.end_s))
    return dsp.trim(material.faded(decoded(excerpt.path)[first:stop]))


@lru_cache(maxsize=4096)
def decoded(path: Path) -> dsp.Samples:
    return clips.decode(path).astype(np.float32)


def _laid_out(path: Path, text: str, sounds: Sounds) -> list[Excerpt]:
    words = timed_words(text, sounds, ())
    if not words or len(words) != len(split_words(text)):
        return []
    cuts_s = [(a.place.end_s + b.place.start_s) / 2 for a, b in pairwise(words)]
    times_s = pairwise([0.0, *cuts_s, sounds.duration_s])
    return [
        Excerpt(
            path,
            *between_s,
            text[each.word.start : each.word.end],
            (_as_said(ways, sounds.part(*between_s)),),
            each.place.cost / each.place.sound_count,
        )
        for each, ways, between_s in zip(words, wording_of(text), times_s, strict=True)
    ]


def _as_said(ways: Sequence[str], sounds: Sounds) -> str:
    """ "104" may have been "one oh four" or "one hundred four"."""

    def misfit(way: str) -> float:
        places = sounds.align(((way,),))
        return places[0].cost - len(way) if places else np.inf

    return min(ways, key=misfit) if len(ways) > 1 else ways[0]
