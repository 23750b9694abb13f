"""Reads a labels table: which codewords, and which unit, each recording holds."""

import json
import os
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from spotter.core.errors import UsageError
from spotter.core.events import Json
from spotter.core.textfile import read_rows
from spotter.settings.config import Config, builtin_codewords
from spotter.settings.error_messages import suggest
from spotter.sources.recorders.audio_files import find_audio

MAX_LABELS_BYTES = 32 * 1024 * 1024

_NOTHING = {"", "-", "\u2013", "\u2014", "none", "n/a"}
_HEADINGS = {
    "filename": "file",
    "file name": "file",
    "path": "file",
    "codewords": "codeword",
    "code word": "codeword",
}
_HEADING_WITHIN_ROWS = 10  # a title may stand above it


@dataclass(frozen=True, slots=True)
class Clip:
    path: Path
    codewords: tuple[str, ...] = ()  # none: routine traffic
    unit: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)  # its whole row
    is_background: bool = False
    is_synthetic: bool = False
    # In the console's export: its share of the listening in which these clips were raised.
    stands_for_s: float | None = None


@dataclass(frozen=True, slots=True)
class Labels:
    clips: tuple[Clip, ...] = ()
    headings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    unpacked: tuple[str, str] = ("", "")  # a temporary folder, and the zip that it stands in for

    def heading(self, name: str) -> str:
        if _heading(name) not in self.headings:
            hint = suggest(name, self.headings) or "Give a labels file."
            raise UsageError(f'--by: the labels have no column "{name}". {hint}')
        return _heading(name)

    def with_background(self, paths: Sequence[Path]) -> list[Clip]:
        return [*self.clips, *background_clips(paths, self.clips)]

    def as_named(self, report: Json) -> Json:
        """With each clip named by the zip that the user gave, not by where it was unpacked."""
        folder, archive = (json.dumps(each)[1:-1] for each in self.unpacked)
        return dict(json.loads(json.dumps(report).replace(folder, archive)))


def read_labels(path: Path, config: Config) -> Labels:
    """Raises UsageError for a mistake in the table. Audio is not looked at yet."""
    headings, rows = _split_heading(path, read_rows(path, MAX_LABELS_BYTES))
    ids = {_id_key(name): name for name in (*builtin_codewords(), *config.codewords)}
    enabled = {codeword.id for codeword in config.codewords_for()}
    switched_off: Counter[str] = Counter()
    clips: dict[Path, Clip] = {}
    for line_number, cells in rows:
        place = f"{path}, line {line_number}"
        if any(cells[len(headings) :]):
            raise UsageError(
                f"{place}: more cells than headings. "
                'Put quotation marks round a list of codewords, as in "utah,mayday".'
            )
        if tuple(map(_heading, cells[: len(headings)])) == headings:
            continue  # two tables joined end to end
        row = dict.fromkeys(headings, "") | dict(zip(headings, cells, strict=False))
        if not row["file"]:
            raise UsageError(f"{place}: no file is named. Name one, or delete the row.")
        named = _codewords(row["codeword"], ids, place)
        switched_off.update(name for name in named if name not in enabled)
        unit = " ".join(row.get("unit", "").split())
        clip = Clip(
            _audio_path(path.parent, row["file"]),
            tuple(name for name in named if name in enabled),
            None if unit.lower() in _NOTHING else unit,
            row,
        )
        clips[clip.path] = _merged(clips.get(clip.path, clip), clip)
    if not clips:
        raise UsageError(
            f"{path}: no recordings are listed. Add a row for each. In the console, "
            "close alerts as real or false before you export."
        )
    notes = [
        f'"{name}" is not enabled in this config, so {count} label(s) for it are left out.'
        for name, count in switched_off.items()
    ]
    return Labels(tuple(clips.values()), tuple(filter(None, headings)), tuple(notes))


def background_clips(paths: Sequence[Path], labelled: Iterable[Clip] = ()) -> list[Clip]:
    """The audio under `paths`, taken as routine traffic unless it has a label."""
    seen = {os.path.realpath(clip.path) for clip in labelled}
    clips = []
    for given in paths:
        if not (found := list(find_audio([given]))):
            raise UsageError(f"{given}: no audio files there. Check the path.")
        for path in found:
            if (real := os.path.realpath(path)) not in seen:
                seen.add(real)
                clips.append(Clip(path, is_background=True))
    return clips


def _heading(cell: str) -> str:
    name = " ".join(cell.lower().replace("_", " ").split())
    return _HEADINGS.get(name, name)


def _split_heading(
    path: Path, rows: list[tuple[int, list[str]]]
) -> tuple[tuple[str, ...], list[tuple[int, list[str]]]]:
    for index, (line_number, cells) in enumerate(rows[:_HEADING_WITHIN_ROWS]):
        headings = [_heading(cell) for cell in cells]
        if {"file", "codeword"} <= set(headings):
            while not headings[-1]:
                headings.pop()
            if twice := [name for name in headings if name and headings.count(name) > 1]:
                raise UsageError(
                    f'{path}, line {line_number}: two columns are headed "{twice[0]}". Rename one.'
                )
            return tuple(headings), rows[index + 1 :]
    raise UsageError(
        f'{path}: no row holds the headings "file" and "codeword". '
        "Put them in the first row, with tabs or commas between the columns."
    )


def _id_key(name: str) -> str:
    return re.sub(r"[\s_\u2010-\u2014-]+", "-", name.strip().lower())


def _codewords(cell: str, ids: Mapping[str, str], place: str) -> list[str]:
    written = [each.strip() for each in re.split("[,;]", cell)]
    written = [each for each in written if each.lower() not in _NOTHING]
    for name in written:
        if _id_key(name) not in ids:
            raise UsageError(
                f'{place}: there is no codeword "{name}". {suggest(name, ids.values())} '
                "For a codeword of your own, give the --config that defines it."
            )
    return list(dict.fromkeys(ids[_id_key(name)] for name in written))


def _audio_path(folder: Path, written: str) -> Path:
    path = folder / written
    return path if os.path.exists(path) else folder / written.replace("\\", "/")


def _merged(first: Clip, second: Clip) -> Clip:
    """A recording listed twice is heard once. With two units, neither can be marked wrong."""
    units = {first.unit, second.unit} - {None}
    return replace(
        first,
        codewords=tuple(dict.fromkeys(first.codewords + second.codewords)),
        unit=units.pop() if len(units) == 1 else None,
    )
