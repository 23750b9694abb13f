"""Which files in a recorder's folder hold calls. Where the name leaves a doubt, the bytes say."""

import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Literal

from spotter.sources.formats.framing import HEAD_BYTES, is_coded_audio
from spotter.sources.recorders.trunk_recorder import is_part_of_a_call

AUDIO_SUFFIXES = (".wav", ".mp3", ".flac", ".m4a", ".mp4", ".aac", ".ogg", ".oga", ".opus")
# With no header, nothing tells the rate or the coding.
_HEADERLESS = re.compile(r"\.(raw|pcm|[suf](8|16|32)(le)?|sw|sln\d*|[ua]l(aw)?|gsm|vox|g7\d\d)$")
_NEVER_AUDIO = re.compile(
    r"\.(raw\.wav|json|txt|log|csv|tsv|md|toml|xml|ini|html?|pdf|jpe?g|png|heic|db|sqlite3?"
    r"|exe|dll|sys|bat|lock|lck|pid)(-wal|-shm|-journal)?$"
)

Kind = Literal["audio", "headerless", "unknown", "other"]


def find_audio(paths: Iterable[Path | str]) -> Iterator[Path]:
    """The audio under each folder, in order. Any other path is passed on, even if missing.

    So is a folder that cannot be listed: whoever reads it will name the cause.
    """
    given = dict.fromkeys(map(Path, paths))
    for path in given:
        if os.path.isdir(path):
            yield from _walk(path, set())
        else:
            yield path


def _walk(folder: Path, visited: set[str]) -> Iterator[Path]:
    if (real := os.path.realpath(folder)) in visited:
        return
    visited.add(real)
    try:
        with os.scandir(folder) as listing:
            entries = {entry.name: _is_folder(entry) for entry in listing}
    except OSError:
        yield folder
        return
    names = sorted(entries)
    for name in names:
        if entries[name] and name[0] != ".":
            yield from _walk(folder / name, visited)
        elif _may_be_audio(folder / name):
            is_a_copy = name.endswith(".m4a") and f"{name[:-4]}.wav" in entries
            if not (is_a_copy or is_part_of_a_call(folder / name, names)):
                yield folder / name


def _may_be_audio(path: Path) -> bool:
    try:
        return kind_of_file(str(path)) != "other"
    except OSError:
        return True  # whoever reads it will name the cause


def _is_folder(entry: os.DirEntry[str]) -> bool:
    try:
        return entry.is_dir()
    except OSError:
        return False


def kind_of_name(name: str) -> Kind:
    lower = name.lower()
    if _NEVER_AUDIO.search(lower):
        return "other"
    if lower.startswith("."):  # as rsync names a file that it has not finished
        return "unknown"
    if lower.endswith(AUDIO_SUFFIXES):
        return "audio"
    return "headerless" if _HEADERLESS.search(lower) else "unknown"


def has_audio_name(path: str) -> bool:
    return kind_of_name(os.path.basename(path)) == "audio"


def kind_of_file(path: str) -> Kind:
    """Never "unknown". Raises OSError."""
    kind = kind_of_name(os.path.basename(path))
    if kind in ("audio", "other"):
        return kind
    if not os.path.isfile(path):  # opening a named pipe would wait for ever
        return "other"
    with open(path, "rb") as file:
        if is_coded_audio(file.read(HEAD_BYTES)):
            return "audio"
    return kind if kind == "headerless" and not any(map(os.path.exists, twins(path))) else "other"


def twins(path: str) -> Iterable[str]:
    """The names under which the same call's audio may lie."""
    return (os.path.splitext(path)[0] + suffix for suffix in AUDIO_SUFFIXES)
