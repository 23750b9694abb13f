"""Real radio calls, with transcripts by a far larger Whisper. They are model-labelled."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from spotter.audio.decode import decode_file
from spotter.core.messages import SAMPLE_RATE_HZ
from spotter.sources.recorders.audio_files import find_audio
from spotter.speech.engines.base import Dictation
from spotter.speech.engines.short_window import ShortWindowEngine
from spotter.speech.prompts import token_limit
from spotter.speech.store import ensure_model
from spotter.speech.whisper import Whisper, reference_samples, samples_of

_TEACHER = "openai/whisper-large-v3-turbo"
_PROMPT = " Engine 7, go ahead."
_SHORTEST_S = 1.2
_LEAST_LOG_PROBABILITY = -0.7  # for each token
_KEPT_BACK_EVERY = 4


@dataclass(frozen=True, slots=True)
class Call:
    path: Path
    text: str


def transcribed(folders: Sequence[Path], part: str, work: Path) -> list[Call]:
    """Those that the teacher is sure of: most to "train" on, and the rest to "fit" the score to."""
    paths, kept = sorted(find_audio(folders)), work / "teacher.json"
    if not kept.exists():
        work.mkdir(parents=True, exist_ok=True)
        kept.write_text(json.dumps(_transcribe(paths, work)), "utf-8")
    written = json.loads(kept.read_text("utf-8"))
    return [
        Call(path, written[str(path)][0])
        for number, path in enumerate(paths)
        if (number % _KEPT_BACK_EVERY == 0) == (part == "fit")
        and str(path) in written
        and written[str(path)][1] > _LEAST_LOG_PROBABILITY
    ]


def _transcribe(paths: Sequence[Path], work: Path) -> dict[str, tuple[str, float]]:
    folder = ensure_model(_TEACHER)
    whisper, written = Whisper(folder), {}
    engine = ShortWindowEngine(folder, whisper.controls, 1, reference_samples(), work, {})
    for path in paths:
        samples = samples_of(b"".join(decode_file(path)))
        if (duration_s := len(samples) / SAMPLE_RATE_HZ) >= _SHORTEST_S:
            limit = token_limit(duration_s)
            (decoded,) = engine.decode(
                [Dictation(engine.encode(samples), whisper.tokens(_PROMPT), limit)]
            )
            written[str(path)] = whisper.text(decoded.tokens).strip(), decoded.log_probability
    return written
