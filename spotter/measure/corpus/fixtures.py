"""`python -m spotter.measure.corpus.fixtures [FOLDER]`: remake the clips in FOLDER/script.tsv."""

import argparse
import csv
import sys
import zlib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from spotter.core.errors import SpotterError, UsageError
from spotter.measure.corpus.clips import Label, LabelFile, write_clip
from spotter.measure.corpus.dsp import PCM_PEAK, RATE_HZ, shorten_pauses, silence
from spotter.measure.corpus.radio import require_codec2, transmit
from spotter.measure.corpus.voices import require_voices, speak

WAV_RATE_HZ = 16_000
# Text with a mark is said with no pause longer than a breath, and the mark's time is reported.
MARK = "|"
BREATH_S = 0.15
# Rounding to 10 bits adds noise far below the hiss, and FLAC stores the clips in half the space.
FLAC_STEP = 64 / PCM_PEAK


def read_script(folder: Path) -> list[Label]:
    path = folder / "script.tsv"
    try:
        with path.open(encoding="utf-8-sig", newline="") as table:
            return [Label(**row) for row in csv.DictReader(table, delimiter="\t")]
    except OSError as error:
        raise UsageError(f"Cannot read {path}. Run this from the top of a checkout.") from error
    except (TypeError, UnicodeError) as error:
        raise UsageError(f"{path} must be UTF-8 with the columns of labels.tsv.") from error


def make_fixtures(folder: Path) -> None:
    script = read_script(folder)
    require_voices(line.voice for line in script)
    require_codec2()
    labels = LabelFile(folder)
    demo_labels = LabelFile(folder / "demo")  # the demo ships without the other fixtures
    for line in script:
        for mark_s in _record(line, folder / line.file):
            print(f"{line.file}: the words before a mark end at {mark_s:.2f} s")
        label = replace(line, text=line.text.replace(MARK, " "))
        labels.add(label)
        if label.file.startswith("demo/"):
            demo_labels.add(replace(label, file=label.file.removeprefix("demo/")))


def _record(line: Label, path: Path) -> list[float]:
    """Write one clip and return the times of its marks."""
    breath = silence(BREATH_S)
    parts = [speak(part, line.voice) for part in line.text.split(MARK)]
    if MARK in line.text:
        parts = [shorten_pauses(part, BREATH_S) for part in parts]
    speech = np.concatenate([piece for part in parts for piece in (part, breath)][:-1])
    # Seeded by name, so that a new line in the script changes no other clip.
    reception = transmit(
        speech, line.condition, np.random.default_rng(zlib.crc32(line.file.encode()))
    )

    path.parent.mkdir(exist_ok=True)
    samples = reception.samples * 0.5 / np.abs(reception.samples).max()
    if path.suffix == ".flac":
        write_clip(path, np.round(samples / FLAC_STEP) * FLAC_STEP)
    else:
        write_clip(path, samples, WAV_RATE_HZ)
    ends = np.cumsum([len(part) + len(breath) for part in parts[:-1]]) - len(breath)
    return [reception.speech_start_s + end / RATE_HZ for end in ends]


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="python -m spotter.measure.corpus.fixtures", description="Remake the audio fixtures."
    )
    parser.add_argument("folder", type=Path, nargs="?", default=Path("audio_fixtures"))
    try:
        make_fixtures(parser.parse_args(arguments).folder)
    except SpotterError as error:
        print(f"error: {error}", file=sys.stderr)
        return error.exit_status
    return 0


if __name__ == "__main__":
    sys.exit(main())
