"""Ordinary phrases, drawn by rule from transcripts, that stand in for a site's own codewords."""

import csv
import random
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby, islice
from pathlib import Path

import numpy as np

from models.recipe.librispeech import utterances
from spotter.measure.corpus import clips, dsp
from spotter.measure.corpus.radio import CONDITION_SHARES, transmit
from spotter.measure.corpus.takes import in_proportion
from spotter.speech.phones.alphabet import VOWELS
from spotter.speech.phones.lexicon import is_listed, pronunciations

FIT_AIRPORTS = ("LSGS", "LKPR", "LKTB")  # Sion, Prague and Brno; the other four are the test
_OF_EACH_SHAPE = 16
_CLIP_COUNTS = range(2, 13)  # so that no phrase is a slip of the pen, and none outweighs the rest
_READ_CLIPS = 144
_LONGEST_READ_WORDS = 20
_PHRASES_AT_ONCE = 12  # as many as the built-in profiles sound an alarm for
_ONCE_TUNED_ON = {"cleared", "land", "whiskey", "foxtrot", "level"}
_NUMBER = re.compile(
    r"zero|one|two|three|four|five|six|seven|eight|niner?|ten|eleven|twelve|\w+teen"
    r"|(twen|thir|for|fif|six|seven|eigh|nine)ty|hundred|thousand|decimal|point"
)
_SHORTEST_EDGE_WORD = 4  # letters; leaves out "to", "and", "the" and their like

Words = tuple[str, ...]


@dataclass(frozen=True, slots=True)
class Trial:
    """One recording, the phrases to listen for in it, and those that were said."""

    path: Path
    phrases: tuple[str, ...]
    said: frozenset[str]


def _words(text: str) -> Words:
    """A whole number is one word: "runway two" is not said in "runway two eight"."""
    plain = re.findall(r"[a-z']+", re.sub(r"\(.*?\)", "", text.lower()))
    words: list[str] = []
    for is_number, group in groupby(plain, lambda word: bool(_NUMBER.fullmatch(word))):
        run = list(group)
        words += [" ".join(run)] if is_number else run
    return tuple(words)


def _runs(words: Words, longest: int) -> Iterator[Words]:
    for length in range(1, longest + 1):
        yield from (words[at : at + length] for at in range(len(words) - length + 1))


def _sound(run: Words) -> str:
    return "".join(next(iter(pronunciations(word)), "") for word in " ".join(run).split())


def _shape(run: Words) -> str | None:
    """None for a run that nobody would choose as a codeword."""
    each = " ".join(run).split()
    plain = [word for word in run if not _NUMBER.fullmatch(word.split()[0])]
    if (
        not plain
        or len(each) > 4
        or not all(map(is_listed, each))
        or {*each} & (_ONCE_TUNED_ON | {"decimal", "point"})
        or any(word in plain and len(word) < _SHORTEST_EDGE_WORD for word in (run[0], run[-1]))
        or sum(sound in VOWELS for sound in _sound(run)) < 2
    ):
        return None
    return "with a number" if len(plain) < len(run) else f"{len(run)} words"


def shape_of(phrase: str) -> str:
    return str(_shape(_words(phrase)))


def _said_in(text: str, phrases: Sequence[str]) -> frozenset[str]:
    """By spelling or by sound, since transcribers write both "take off" and "takeoff"."""
    runs = list(_runs(_words(text), 4))
    forms = {*map(_sound, runs), *("".join(run) for run in runs)}
    return frozenset(p for p in phrases if {_sound(_words(p)), "".join(_words(p))} & forms)


def _draw(texts: Sequence[str], taken: Sequence[str], rng: random.Random) -> list[str]:
    counts = Counter(run for text in texts for run in {*_runs(_words(text), 3)} if _shape(run))
    runs = sorted(run for run, count in counts.items() if count in _CLIP_COUNTS)
    rng.shuffle(runs)
    drawn: list[str] = []
    shapes: Counter[str | None] = Counter()
    for run in runs:
        phrase = " ".join(run)
        overlaps = any(phrase in other or other in phrase for other in (*taken, *drawn))
        if shapes[_shape(run)] < _OF_EACH_SHAPE and not overlaps:
            shapes[_shape(run)] += 1
            drawn.append(phrase)
    return drawn


def air_traffic(folder: Path, part: str) -> list[Trial]:
    """The "fit" and the "test" share no airport and no phrase."""
    with (folder / "labels.tsv").open(encoding="utf-8", newline="") as table:
        rows = list(csv.DictReader(table, delimiter="\t"))
    texts: dict[str, dict[str, str]] = {"test": {}, "fit": {}}
    for row in rows:
        texts["fit" if row["file"].startswith(FIT_AIRPORTS) else "test"][row["file"]] = row["text"]
    phrases = _draw([*texts["test"].values()], [], random.Random(1))
    if part == "fit":
        phrases = _draw([*texts["fit"].values()], phrases, random.Random(1))
    trials = []
    for name, text in texts[part].items():
        said, rng = _said_in(text, phrases), random.Random(name)
        others = rng.sample(sorted({*phrases} - said), max(_PHRASES_AT_ONCE - len(said), 0))
        some = [*sorted(said), *others]
        rng.shuffle(some)
        # The fit listens for all of them, since it learns most from the near misses.
        trials.append(Trial(folder / name, tuple(phrases if part == "fit" else some), said))
    return trials


def read_speech(folder: Path, part: str, out: Path, draw: int) -> list[Trial]:
    """Speakers that the head never heard, through the radio simulator, a phrase from each clip."""
    rng = random.Random(f"{part} {draw}" if draw else part)
    spoken = [e for e in utterances(folder, part) if len(e.text.split()) <= _LONGEST_READ_WORDS]
    rng.shuffle(spoken)
    chosen = {}
    for each in spoken:
        shape = f"{len(chosen) % 3 + 1} words"
        if runs := [run for run in _runs(_words(each.text), 3) if _shape(run) == shape]:
            chosen[" ".join(rng.choice(runs))] = each
    phrases = list(islice(chosen, _READ_CLIPS))
    out.mkdir(parents=True, exist_ok=True)
    trials = []
    for at, condition in enumerate(islice(in_proportion(CONDITION_SHARES), len(phrases))):
        each = chosen[phrases[at]]
        path = out / f"{each.path.stem}-{draw}.wav"
        if not path.exists():
            speech, other = (dsp.trim(clips.decode(e.path)) for e in (each, spoken[-1]))
            channel_rng = np.random.default_rng(at + draw * _READ_CLIPS)
            received = transmit(speech, condition, channel_rng, other)
            clips.write_clip(path, received.samples)
        group = phrases[at - at % _PHRASES_AT_ONCE :][:_PHRASES_AT_ONCE]
        trials.append(Trial(path, tuple(group), _said_in(each.text, group)))
    return trials
