"""Plays the recordings, adds spoken calls where real ones are lacking, and recommends."""

import tempfile
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from spotter.core.errors import SpotterError
from spotter.core.events import Json
from spotter.measure.cache import open_recogniser
from spotter.measure.corpus.site_calls import speak_test_calls
from spotter.measure.labels import Clip, Labels, read_labels
from spotter.measure.outcomes import basis_kind, play_clips
from spotter.measure.tune.recommend import recommend, short_of_calls
from spotter.settings.codewords import Codeword
from spotter.settings.config import Config
from spotter.settings.roster import load_roster


def run_tune(
    labels: Labels,
    background: Sequence[Path],
    config: Config,
    budget_per_hour: float,
    speak: bool | None,  # None: only for the codewords that need it
    cache_dir: Path | None,
    tell: Callable[[str], None],
    progress: Callable[[str], None],
) -> Json:
    clips, notes = labels.with_background(background), list(labels.notes)
    with tempfile.TemporaryDirectory() as folder:

        def spoken_calls(codewords: Sequence[Codeword]) -> list[Clip]:
            phrases = {each.id: each.phrases for each in codewords}
            units = load_roster(config).units
            tell(f"Speaking test calls for: {', '.join(phrases)}.")
            table = speak_test_calls(phrases, units, Path(folder), tell, progress)
            return [replace(clip, is_synthetic=True) for clip in read_labels(table, config).clips]

        if speak:
            clips += spoken_calls(config.spoken_alarms())
        recogniser = open_recogniser(config, cache_dir)
        outcomes = play_clips(clips, config, recogniser, progress)
        lacks_calls = basis_kind(outcomes) == "listening" or not any(c.codewords for c in clips)
        if speak is None and lacks_calls and (wanting := short_of_calls(outcomes, config)):
            try:
                spoken = spoken_calls(wanting)
            except SpotterError as error:
                notes.append(f"The cost in recall could not be estimated. {error}")
            else:
                outcomes += play_clips(spoken, config, recogniser, progress)
    if any(outcome.clip.is_synthetic for outcome in outcomes):
        notes.append("The spoken calls are synthetic and calm. Real ones are harder to catch.")
    report = labels.as_named(recommend(outcomes, config, budget_per_hour))
    return report | {"notes": report["notes"] + notes}
