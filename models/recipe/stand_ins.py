"""Ordinary phrases, drawn by rule from transcripts, that stand in for a site's own codewords."""

import csv
import random
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import count, groupby
from pathlib import Path

import numpy as np

from models.recipe import material
from models.recipe.excerpts import Excerpt, cut_out, joined
from models.recipe.librispeech import Utterance, utterances
from models.recipe.teacher import Call
from spotter.core.messages import SAMPLE_RATE_HZ
from spotter.measure.corpus import clips, dsp
from spotter.measure.corpus.radio import CONDITION_SHARES, transmit
from spotter.measure.corpus.takes import in_proportion
from spotter.measure.corpus.units import say_numbers
from spotter.speech.phones.alphabet import VOWELS
from spotter.speech.phones.lexicon import is_listed, pronunciations

FIT_AIRPORTS = ("LSGS", "LKPR", "LKTB")  # Sion, Prague and Brno; the other four are the test
_OF_EACH_SHAPE = 16
_CLIP_COUNTS = range(2, 13)  # so that no phrase is a slip of the pen, and none outweighs the rest
_READ_CLIPS = 144
_LONGEST_READ_WORDS = 20
_LONE_CLIPS = {"fit": 300, "test": 240}
_LONE_SHAPES = ("1 words", "2 words", "1 words", "2 words", "1 words", "3 words")
_HARSH_CLIPS = 240
_FROM_EACH_CALL = 3
_PHRASES_AT_ONCE = 12  # as many as the built-in profiles sound an alarm for
_ONCE_TUNED_ON = {"cleared", "land", "whiskey", "foxtrot", "level"}
_NUMBER = re.compile(
    r"zero|one|two|three|four|five|six|seven|eight|niner?|ten|eleven|twelve|\w+teen"
    r"|(twen|thir|for|fif|six|seven|eigh|nine)ty|hundred|thousand|decimal|point"
)
_SHORTEST_EDGE_WORD = 4  # letters; leaves out "to", "and", "the" and their like

Words = tuple[str, ...]
WordsOf = Callable[[Path, str], list[Excerpt]]  # of a recording with this transcript


@dataclass(frozen=True, slots=True)
class Trial:
    """One recording, the phrases to listen for in it, and those that were said."""

    path: Path
    phrases: tuple[str, ...]
    said: frozenset[str]
    text: str = ""  # all that was said
    near_misses: tuple[str, ...] = ()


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


@cache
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
    runs = sorted(run for run, clip_count in counts.items() if clip_count in _CLIP_COUNTS)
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
        trials.append(Trial(folder / name, tuple(phrases if part == "fit" else some), said, text))
    return trials


def read_speech(folder: Path, part: str, out: Path, draw: int) -> list[Trial]:
    """Speakers that the head never heard, through the radio simulator, a phrase from each clip."""
    rng = random.Random(f"{part} {draw}" if draw else part)
    spoken = _short_utterances(folder, part, rng)
    chosen = [*_phrases_from(spoken, ("1 words", "2 words", "3 words"), rng).items()][:_READ_CLIPS]
    paths = [out / f"{each.path.stem}-{draw}.wav" for _, each in chosen]
    seeds = count(draw * _READ_CLIPS)
    for path, (_, each), condition, seed in zip(paths, chosen, _conditions(), seeds, strict=False):
        if not path.exists():
            _transmit(dsp.trim(clips.decode(each.path)), condition, seed, spoken[-1], path)
    return _trials(paths, [phrase for phrase, _ in chosen], [each.text for _, each in chosen])


def lone_speech(folder: Path, part: str, out: Path, words_of: WordsOf) -> list[Trial]:
    """Each phrase is cut out of its sentence, and sent by itself."""
    rng = random.Random(f"lone {part}")
    spoken = _short_utterances(folder, part, rng)
    chosen = [*_phrases_from(spoken * 3, _LONE_SHAPES, rng).items()][: _LONE_CLIPS[part]]
    paths = [out / f"{phrase.replace(' ', '-')}.wav" for phrase, _ in chosen]
    for path, (phrase, each), condition, seed in zip(paths, chosen, _conditions(), count()):
        if not path.exists():
            speech = _cut_out(phrase, words_of(each.path, each.text))
            _transmit(speech, condition, seed, spoken[-1], path)
    phrases = [phrase for phrase, _ in chosen]
    return _trials(paths, phrases, phrases)


def harsh_speech(folder: Path, out: Path) -> list[Trial]:
    """For the fit alone: as fast and noisy as the head's worst lessons, since real radio is."""
    rng = random.Random("harsh")
    spoken = _short_utterances(folder, "fit", rng)
    chosen = [*_phrases_from(spoken * 2, _LONE_SHAPES, rng).items()][:_HARSH_CLIPS]
    paths = [out / f"{seed}.wav" for seed in range(len(chosen))]
    out.mkdir(parents=True, exist_ok=True)
    for seed, (path, (_, each)) in enumerate(zip(paths, chosen, strict=True)):
        if not path.exists():
            lesson = material.Lesson(each.text, each.path, spoken[-1].path, seed, harshness=1.0)
            heard = material.as_received(lesson).astype(np.float64)
            clips.write_clip(path, dsp.resample(heard, SAMPLE_RATE_HZ, dsp.RATE_HZ))
    return _trials(paths, [phrase for phrase, _ in chosen], [each.text for _, each in chosen])


def real_calls(calls: Sequence[Call]) -> list[Trial]:
    """For the fit alone. A run with a number is not drawn, since nobody knows how that was said."""
    rng, drawn = random.Random("real"), []
    for call in calls:
        runs = sorted({run for run in _runs(_words(say_numbers(call.text)), 3) if _shape(run)})
        runs = [run for run in runs if _shape(run) != "with a number"]
        drawn.append([" ".join(run) for run in rng.sample(runs, min(_FROM_EACH_CALL, len(runs)))])
    every = sorted({phrase for each in drawn for phrase in each})
    trials = []
    for call, own in zip(calls, drawn, strict=True):
        phrases = tuple(dict.fromkeys([*own, *rng.sample(every, _PHRASES_AT_ONCE)]))
        trials.append(Trial(call.path, phrases, _said_in(call.text, phrases), call.text))
    return trials


def with_near_misses(trial: Trial, rivals_of: Callable[[str], Sequence[str]]) -> Trial:
    """Also listened to for another phrase that it holds, and for two that it nearly does."""
    rng = random.Random(trial.path.name)
    runs = [" ".join(run) for run in _runs(_words(trial.text), 2) if _shape(run)]
    if not runs:
        return trial
    another, alike, half = rng.choices(runs, k=3)
    halves = [half.split()[0], rng.choice(trial.phrases).split()[0]]
    more = [another, " ".join(rng.sample(halves, 2)), *rivals_of(alike)]
    more = more[:2] + rng.sample(more[2:], min(1, len(more[2:])))
    sayable = [each.lower() for each in more if _shape(_words(each))]
    phrases = tuple(dict.fromkeys([*trial.phrases, *sayable]))
    said = _said_in(trial.text, phrases)
    return replace(trial, phrases=phrases, said=said, near_misses=phrases[len(trial.phrases) :])


def _short_utterances(folder: Path, part: str, rng: random.Random) -> list[Utterance]:
    spoken = [e for e in utterances(folder, part) if len(e.text.split()) <= _LONGEST_READ_WORDS]
    rng.shuffle(spoken)
    return spoken


def _phrases_from(
    spoken: Sequence[Utterance], shapes: Sequence[str], rng: random.Random
) -> dict[str, Utterance]:
    chosen: dict[str, Utterance] = {}
    for each in spoken:
        shape = shapes[len(chosen) % len(shapes)]
        if runs := [run for run in _runs(_words(each.text), 3) if _shape(run) == shape]:
            chosen[" ".join(rng.choice(runs))] = each
    return chosen


def _conditions() -> Iterator[str]:
    return in_proportion(CONDITION_SHARES)


def _transmit(speech: dsp.Samples, condition: str, seed: int, other: Utterance, to: Path) -> None:
    underneath = dsp.trim(clips.decode(other.path))
    to.parent.mkdir(parents=True, exist_ok=True)
    received = transmit(speech, condition, np.random.default_rng(seed), underneath)
    clips.write_clip(to, received.samples)


def _cut_out(phrase: str, words: Sequence[Excerpt]) -> dsp.Samples:
    texts, wanted = [each.text for each in words], phrase.split()
    first = next(at for at in range(len(words)) if texts[at : at + len(wanted)] == wanted)
    return cut_out(joined(words[first : first + len(wanted)]))


def _trials(paths: Sequence[Path], phrases: Sequence[str], texts: Sequence[str]) -> list[Trial]:
    """Each clip is listened to for its own phrase, and for those of its neighbours."""
    groups = (phrases[at - at % _PHRASES_AT_ONCE :][:_PHRASES_AT_ONCE] for at in range(len(paths)))
    return [
        Trial(path, tuple(group), _said_in(text, group), text)
        for path, group, text in zip(paths, groups, texts, strict=True)
    ]
