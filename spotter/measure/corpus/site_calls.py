"""Test calls in a site's own codewords and call signs, for a site with no duress recordings."""

import itertools
import random
import sys
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from spotter.core.errors import UsageError
from spotter.measure.corpus.background import find_recordings, load_talk
from spotter.measure.corpus.clips import LabelFile
from spotter.measure.corpus.radio import CONDITION_SHARES, has_codec2
from spotter.measure.corpus.sentences import Sentence
from spotter.measure.corpus.takes import cast, record
from spotter.measure.corpus.units import make_roster, say_numbers, say_unit
from spotter.measure.corpus.voices import require_voices

MAX_CALLS_PER_CODEWORD = 1000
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


def _tell_user(message: str) -> None:
    print(message, file=sys.stderr)


def speak_test_calls(
    phrases: Mapping[str, Sequence[str]],
    roster: Sequence[str],
    out_dir: Path,
    calls_per_codeword: int = 20,
    seed: int = 1,
    background: Sequence[Path] = (),
    *,
    say: Callable[[str], None] = _tell_user,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Path:
    """Speak calls for each codeword id in `phrases` and return the path of their labels.tsv."""
    if not 1 <= calls_per_codeword <= MAX_CALLS_PER_CODEWORD:
        raise UsageError(
            f"Calls per codeword must be from 1 to {MAX_CALLS_PER_CODEWORD}, "
            f"not {calls_per_codeword}."
        )
    if not phrases:
        raise UsageError("There are no codewords to speak. Enable a profile or add a codeword.")
    for codeword, wordings in phrases.items():
        if not wordings or not all(any(map(str.isalnum, wording)) for wording in wordings):
            raise UsageError(f"Codeword {codeword!r} has nothing to say. Give it phrases in words.")
    recordings = find_recordings(background)
    talk = load_talk(recordings) if recordings else None
    require_voices(VOICE_SHARES)
    conditions = dict(CONDITION_SHARES)
    if not has_codec2():
        del conditions["vocoder"]
        say("codec2 is not installed, so no test call goes through a digital (vocoder) channel.")

    rng = random.Random(seed)
    units = roster or make_roster(rng)
    groups = [
        _write_calls(codeword, wordings, units, calls_per_codeword, rng)
        for codeword, wordings in phrases.items()
    ]
    takes = cast(groups, "call", conditions, VOICE_SHARES, rng)
    labels = LabelFile(out_dir)
    for done, take in enumerate(takes, start=1):
        record(take, labels, list(VOICE_SHARES), talk)
        progress(done, len(takes))
    return labels.path


def _write_calls(
    codeword: str, wordings: Sequence[str], units: Sequence[str], count: int, rng: random.Random
) -> list[Sentence]:
    shapes = itertools.cycle(rng.sample(SHAPES, len(SHAPES)))
    calls = []
    for wording in itertools.islice(itertools.cycle(wordings), count):
        shape, unit = next(shapes), rng.choice(units)
        text = shape.format(unit=say_unit(unit), phrase=say_numbers(wording))
        calls.append(Sentence(codeword, unit if "{unit}" in shape else "", text))
    return calls
