"""What ten times the audio, roster and codeword list cost a replay, in processor time."""

import itertools
import time
from collections.abc import Iterator
from pathlib import Path

from spotter.core.events import Event
from spotter.core.messages import BYTES_PER_SECOND
from spotter.core.wav import wav_bytes
from spotter.running.model_setup import InProcessRecogniser
from spotter.running.replay import replay
from spotter.selfcheck.results import Result, judged, require
from spotter.selfcheck.rig.clips import PAUSE, UNIT_KINDS, duress_call, routine_clips
from spotter.selfcheck.rig.site import Site
from spotter.settings.config import Config

USUAL_UNITS = 100
IN_PROPORTION = 12.5  # ten times, and a quarter for the noise of timing
_COLOURS = (
    "amber bronze copper crimson golden indigo ivory jade olive purple "
    "scarlet silver teal violet yellow"
)
_BIRDS = (
    "avocet bittern condor curlew egret falcon gannet heron kestrel magpie "
    "osprey pelican plover puffin raven sparrow swallow toucan vulture warbler"
)


def soak_scale(site: Site) -> Iterator[Result]:
    folder, model = site.folder, site.model
    pcm = PAUSE.join([*routine_clips()[:3], duress_call(), b""])
    usual, long = folder / "usual.wav", folder / "long.wav"
    usual.write_bytes(wav_bytes(pcm))
    long.write_bytes(wav_bytes(10 * pcm))
    length_s, codewords = len(pcm) // BYTES_PER_SECOND, len(Config().codewords_for())
    recogniser = InProcessRecogniser(_config(model))

    def cost_s(path: Path, config: Config) -> float:
        events: list[Event] = []
        began_s = time.process_time()
        failures = replay([path], config, events.append, recogniser)
        took_s = time.process_time() - began_s
        require(not failures, " ".join(failure.message for failure in failures))
        require(any(each["type"] == "alert" for each in events), "the planted call was missed")
        return took_s

    cost_s(usual, _config(model))  # loads the model
    usual_s = cost_s(usual, _config(model))
    for name, sizes, path, config in (
        ("file length", f"{length_s} s to {10 * length_s} s", long, _config(model)),
        ("roster", f"{USUAL_UNITS} to {10 * USUAL_UNITS}", usual, _config(model, 10 * USUAL_UNITS)),
        (
            "codewords",
            f"{codewords} to {10 * codewords}",
            usual,
            _config(model, extra=9 * codewords),
        ),
    ):
        ratio = cost_s(path, config) / usual_s
        detail = f"{sizes}: {ratio:.1f} times the {usual_s:.1f} s of processor time"
        yield judged(f"ten times the {name}", ratio <= IN_PROPORTION, detail)


def _config(model: str, units: int = USUAL_UNITS, extra: int = 0) -> Config:
    phrases = map(" ".join, itertools.product(_COLOURS.split(), _BIRDS.split()))
    numbers = ((kind, number) for number in itertools.count(1) for kind in UNIT_KINDS)
    roster = [f"{kind} {number}" for kind, number in itertools.islice(numbers, units)]
    return Config.model_validate(
        {
            "model": model,
            "recogniser": {"threads": 1},
            "roster": roster,
            "codewords": {each: {"phrases": [each]} for each in itertools.islice(phrases, extra)},
        }
    )
