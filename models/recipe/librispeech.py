"""LibriSpeech's utterances, split by speaker."""

from dataclasses import dataclass
from pathlib import Path

from spotter.core.errors import UsageError

_HELD_OUT_EVERY = 5


@dataclass(frozen=True, slots=True)
class Utterance:
    path: Path
    speaker: str
    text: str


def utterances(folder: Path, part: str) -> list[Utterance]:
    """Those of the speakers that the head is to "train" on, the score "fit" to, or "test"."""
    found = []
    for table in sorted(folder.rglob("*.trans.txt"), key=lambda path: path.name):
        audio = {path.stem: path for path in table.parent.iterdir()}
        for line in table.read_text("utf-8").splitlines():
            name, _, text = line.partition(" ")
            if name in audio:
                found.append(Utterance(audio[name], name.partition("-")[0], text.lower()))
    if not found:
        raise UsageError(f"{folder}: no LibriSpeech chapters there. See models/README.md.")
    speakers = sorted({each.speaker for each in found})
    held_out = speakers[::_HELD_OUT_EVERY]
    parts = {"fit": held_out[::2], "test": held_out[1::2], "train": {*speakers} - {*held_out}}
    return [each for each in found if each.speaker in parts[part]]
