"""Uploaded calls on disk, from before they are answered until they have been checked.

A call is two files: its audio, and a JSON file that is written first and removed last.
"""

import contextlib
import os
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from pydantic import TypeAdapter

from spotter.core.errors import UsageError
from spotter.sources.recorders.call import CallInfo
from spotter.sources.recorders.values import parse_json

FORMAT_VERSION = 1
FLAG_ALONE = ".flag"  # the suffix of an emergency flag's empty audio file


@dataclass(frozen=True, slots=True)
class _Facts:
    version: int
    call: CallInfo


_FACTS = TypeAdapter(_Facts)


@dataclass(frozen=True, slots=True)
class Spooled:
    path: Path  # the audio, named for the call's id
    call: CallInfo
    size: int

    @property
    def id(self) -> str:
        return self.path.stem


def store(path: Path, audio: bytes, call: CallInfo) -> Spooled:
    """Returns once the call would survive a power cut. Raises OSError, leaving nothing behind."""
    unfinished = path.with_suffix(".part")
    try:
        if not path.parent.is_dir():
            path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            _sync_folder(path.parent.parent)
        _write(path.with_suffix(".json"), _FACTS.dump_json(_Facts(FORMAT_VERSION, call)))
        _write(unfinished, audio)
        unfinished.replace(path)
        _sync_folder(path.parent)
    except OSError:
        remove(path)
        raise
    return Spooled(path, call, len(audio))


def remove(path: Path) -> None:
    for each in (path, path.with_suffix(".part"), path.with_suffix(".json")):
        with contextlib.suppress(OSError):
            each.unlink()


def left_over(folder: Path) -> list[Spooled]:
    """The calls that an earlier run accepted, oldest first. Unanswered halves are removed."""
    files = [path for path in folder.glob("*") if path.is_file()]
    audio = {path.stem: path for path in files if path.suffix not in (".json", ".part")}
    for path in files:
        if path.stem not in audio:
            remove(path)
    in_order = sorted(audio.values(), key=lambda path: path.stat().st_mtime_ns)
    return [Spooled(path, _read_call(path), path.stat().st_size) for path in in_order]


def _read_call(audio: Path) -> CallInfo:
    path = audio.with_suffix(".json")
    try:
        stored = parse_json(path.read_bytes())
        if stored["version"] > FORMAT_VERSION:
            raise UsageError(
                f"{path}: written by a newer spotter. Upgrade, or choose another --data-dir."
            )
        return _FACTS.validate_python(stored).call
    except (OSError, TypeError, KeyError, ValueError):
        return CallInfo()


def _write(path: Path, data: bytes) -> None:
    with open(path, "wb", opener=partial(os.open, mode=0o600)) as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())


def _sync_folder(folder: Path) -> None:
    if os.name == "posix":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
