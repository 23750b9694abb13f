"""Test calls in a site's own codewords and call signs, for a site with no duress recordings."""

import itertools
import random
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from spotter.core.errors import UsageError
from spotter.measure.corpus.clips import LabelFile
from spotter.measure.corpus.radio import CONDITION_SHARES, has_codec2
from spotter.measure.corpus.sentences import Sentence
from spotter.measure.corpus.takes import plan_takes, record
from spotter.measure.corpus.units import make_roster, say_numbers, say_unit
from spotter.measure.corpus.voices import require_voices

CALLS_PER_CODEWORD = 20
SEED = 1
VOICE_SHARES = {"piper-john": 1, "piper-ljspeech": 1}

# Nothing is known about a site's phrase, so it always stands as a clause of its own.
SHAPES = (
    "Dispatch, {unit}, {phrase}.",
    "{phrase}, {unit}.",
    "{unit} to Dispatch, {phrase}, we are inside the house.",
    "Command from {unit}, {phrase}.",
    "{phrase}, this is {unit}, second floor.",
    "{unit} is on scene, {phrase}.",
    "{unit}, {phrase}, {phrase}.",
    "{phrase}.",
    "Dispatch from {unit}, we are with the patient, {phrase}, stand by.",
)


def speak_test_calls(
    phrases: Mapping[str, Sequence[str]],
    roster: Sequence[str],
    out_dir: Path,
    tell: Callable[[str], None],
    progress: Callable[[str], None],
) -> Path:
    """Speak calls for each codeword id in `phrases` and return the path of their labels.tsv."""
    if not phrases:
        raise UsageError("There are no codewords to speak. Enable a profile or add a codeword.")
    for codeword, wordings in phrases.items():
        if not wordings or not all(any(map(str.isalnum, wording)) for wording in wordings):
            raise UsageError(f"Codeword {codeword!r} has nothing to say. Give it phrases in words.")
    require_voices(VOICE_SHARES)
    conditions = dict(CONDITION_SHARES)
    if not has_codec2():
        del conditions["vocoder"]
        tell("codec2 is not installed, so no test call goes through a digital (vocoder) channel.")

    rng = random.Random(SEED)
    units = roster or make_roster(rng)
    groups = [_write_calls(name, wordings, units, rng) for name, wordings in phrases.items()]
    takes = plan_takes(groups, "call", conditions, VOICE_SHARES, rng)
    labels = LabelFile(out_dir)
    for done, take in enumerate(takes, start=1):
        record(take, labels, list(VOICE_SHARES), None)
        progress(f"{done} of {len(takes)} calls spoken")
    return labels.path


def _write_calls(
    codeword: str, wordings: Sequence[str], units: Sequence[str], rng: random.Random
) -> list[Sentence]:
    shapes = itertools.cycle(rng.sample(SHAPES, len(SHAPES)))
    calls = []
    for wording in itertools.islice(itertools.cycle(wordings), CALLS_PER_CODEWORD):
        shape, unit = next(shapes), rng.choice(units)
        text = shape.format(unit=say_unit(unit), phrase=say_numbers(wording))
        calls.append(Sentence(codeword, unit if "{unit}" in shape else "", text))
    return calls
