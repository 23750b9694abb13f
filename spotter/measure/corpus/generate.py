"""The corpus: a half to tune on and a half to test on, sharing no voice and no sentence."""

import itertools
import json
import random
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from spotter.core.errors import UsageError
from spotter.measure.corpus.background import find_recordings, load_talk
from spotter.measure.corpus.clips import NO_CODEWORD, LabelFile
from spotter.measure.corpus.dsp import Samples
from spotter.measure.corpus.radio import CONDITION_SHARES, require_codec2
from spotter.measure.corpus.sentences import Sentence, Template, fill, load_templates
from spotter.measure.corpus.takes import Take, in_proportion, plan_takes, record
from spotter.measure.corpus.units import make_roster
from spotter.measure.corpus.voices import require_voices

HALVES = ("tune", "test")
MAX_CALLS = 9999

COVERT = ("utah", "code-blue", "signal-1", "code-3-cover")
PLAIN = (
    "mayday",
    "firefighter-needs-help",
    "emergency-traffic",
    "abandon",
    "shots-fired",
    "active-shooter",
    "hostile-incident",
    "rapid-police-response",
)
CODEWORD_SHARES = dict.fromkeys(COVERT, 55 / len(COVERT)) | dict.fromkeys(PLAIN, 45 / len(PLAIN))

# The diphone voices (kal16, ked) are the least natural kind, so have a small share.
VOICE_SHARES = {
    "tune": {
        "piper-john": 30,
        "flite-slt": 25,
        "flite-rms": 20,
        "flite-awb": 15,
        "flite-kal16": 5,
        "festival-ked": 5,
    },
    "test": {"piper-norman": 50, "piper-ljspeech": 42, "piper-cori": 8},
}
MANNER_SHARES = {"calm": 4, "hoarse": 1, "fast": 1, "shouted": 1, "whispered": 1}


def generate_corpus(
    out_dir: Path,
    halves: Sequence[str],
    calls: int,
    seed: int,
    background: Sequence[Path] = (),
    progress: Callable[[str], None] = lambda message: None,
) -> list[Path]:
    """Write `calls` duress calls and as many sound-alikes per half; return each labels.tsv."""
    if not 1 <= calls <= MAX_CALLS:
        raise UsageError(f"--calls must be from 1 to {MAX_CALLS}, not {calls}.")
    for half in halves:
        if half not in HALVES:
            raise UsageError(f"No half named {half!r}; choose {' or '.join(HALVES)}.")
    recordings = find_recordings(background)
    talk = {half: talk_for_half(half, recordings) for half in halves}
    require_voices(voice for half in halves for voice in VOICE_SHARES[half])
    require_codec2()

    written = []
    for half in halves:
        roster, takes = plan_half(half, calls, seed)
        labels = LabelFile(out_dir / half)
        labels.path.with_name("roster.toml").write_text(
            f"roster = {json.dumps(roster, indent=4)}\n", encoding="utf-8"
        )
        for done, take in enumerate(takes, start=1):
            record(take, labels, list(VOICE_SHARES[half]), talk[half])
            progress(f"{done} of {len(takes)} clips of this half spoken")
        written.append(labels.path)
    return written


def plan_half(half: str, calls: int, seed: int) -> tuple[list[str], list[Take]]:
    """A half's roster and takes, calls alternating with sound-alikes. Makes no audio."""
    rng = random.Random(f"{seed} {half}")
    roster = make_roster(rng)
    templates = load_templates(half)
    duress = [template for template in templates if template.codeword != NO_CODEWORD]
    routine = [template for template in templates if template.codeword == NO_CODEWORD]

    def takes(prefix: str, pool: list[Template], shares: Mapping[str, float]) -> list[Take]:
        counts = Counter(itertools.islice(in_proportion(shares), calls))
        groups = [
            _write_sentences([each for each in pool if each.about == about], count, roster, rng)
            for about, count in counts.items()
        ]
        calm = plan_takes(groups, prefix, CONDITION_SHARES, VOICE_SHARES[half], rng)
        manners = {condition: in_proportion(MANNER_SHARES) for condition in CONDITION_SHARES}
        return [replace(take, manner=next(manners[take.condition])) for take in calm]

    pairs = zip(
        takes("call", duress, CODEWORD_SHARES),
        takes("routine", routine, Counter(template.about for template in routine)),
        strict=True,
    )
    return roster, list(itertools.chain.from_iterable(pairs))


def talk_for_half(half: str, recordings: Sequence[Path]) -> Samples | None:
    """Each half hears its own traffic: alternate files, or its own end of a single one."""
    if not recordings:
        return None
    index = HALVES.index(half)
    if len(recordings) == 1:
        return np.array_split(load_talk(recordings), len(HALVES))[index]
    return load_talk(recordings[index :: len(HALVES)])


def _write_sentences(
    templates: list[Template], count: int, roster: list[str], rng: random.Random
) -> list[Sentence]:
    """Every template is used once before any is used again."""
    in_turn = itertools.cycle(rng.sample(templates, len(templates)))
    return [fill(template, roster, rng) for template in itertools.islice(in_turn, count)]
