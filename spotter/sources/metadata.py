"""Finds recordings, and reads what their recorder says of them."""

import bisect
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import tzinfo
from pathlib import Path
from zoneinfo import ZoneInfo

from spotter.core.errors import UsageError
from spotter.core.messages import Recording
from spotter.core.textfile import read_text
from spotter.sources.calls import (
    Call,
    as_flag,
    as_id,
    as_ids,
    as_speakers,
    as_text,
    as_time_s,
    parse_json,
)
from spotter.sources.names import kind_of_file
from spotter.sources.probe import probe
from spotter.sources.recorders import call_from_tags
from spotter.sources.tags import Tags, read_tags

MAX_SIDECAR_BYTES = 1024 * 1024
TRUNK_RECORDER_NAME = re.compile(r"-call_\d+$|^\d+-\d{10}(\.\d+)?_\d+")
# What trunk-recorder's transmissionArchive leaves beside a call, for each keying in it.
TRANSMISSION_NAME = re.compile(r"(\d+)-(\d{10})(?:\d{3}|\.\d+)?_\d+(?:\.\d)?\.wav")
_CALLS_AT_ONCE = 4  # on one talkgroup: two slots, and other sites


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
        elif _may_be_audio(folder / name) and not (
            (name.endswith(".m4a") and f"{name[:-4]}.wav" in entries)
            or is_part_of_a_call(folder / name, names)
        ):
            yield folder / name


def _may_be_audio(path: Path) -> bool:
    try:
        return kind_of_file(str(path)) != "other"
    except OSError:
        return True  # whoever reads it will name the cause


def is_part_of_a_call(path: Path, sorted_names: Sequence[str]) -> bool:
    """Whether it is one transmission out of a call that lies beside it, whole."""
    found = TRANSMISSION_NAME.fullmatch(path.name)
    if not found or path.with_suffix(".json").exists():
        return False
    at_s = int(found[2])
    first, end = (bisect.bisect(sorted_names, f"{found[1]}-{each}") for each in ("", at_s + 2))
    for name in [each for each in sorted_names[first:end] if each.endswith(".json")][
        -_CALLS_AT_ONCE:
    ]:
        fields = parse_json(_sidecar_text(call := path.with_name(name)))
        if isinstance(fields, dict) and any(call.with_suffix(s).exists() for s in (".wav", ".m4a")):
            start_s, stop_s = (as_time_s(fields.get(key)) for key in ("start_time", "stop_time"))
            if start_s and stop_s and start_s - 1 <= at_s <= stop_s:
                return True
    return False


def _is_folder(entry: os.DirEntry[str]) -> bool:
    try:
        return entry.is_dir()
    except OSError:
        return False


def read_recording(path: Path, source: str, timezone: str | tzinfo | None = None) -> Recording:
    """Never fails: missing or broken metadata only leaves fields empty."""
    call = read_call(path, timezone)
    return as_recording(call, path, source, call.channel or source)


def as_recording(call: Call, path: Path, source: str, channel: str) -> Recording:
    return Recording(
        source, channel, path, call.started_at_s, call.speakers, call.emergency, call.talkgroup
    )


def read_call(path: Path, timezone: str | tzinfo | None = None) -> Call:
    """`timezone` is for recorders that write local time; None is this computer's."""
    if call := read_sidecar(path):
        return call
    if found := TRANSMISSION_NAME.fullmatch(path.name):
        return Call(talkgroup=as_id(found[1]), started_at_s=as_time_s(found[2]))
    zone = ZoneInfo(timezone) if isinstance(timezone, str) else timezone
    call, timed_at_end = call_from_tags(path, tags_of(path), zone)
    if timed_at_end and call.started_at_s:
        return replace(call, started_at_s=call.started_at_s - duration_s(path))
    return call


def tags_of(path: Path) -> Tags:
    try:
        if path.is_file():  # opening a named pipe would wait for ever
            with path.open("rb") as file:
                return read_tags(file)
    except OSError:
        pass
    return Tags()


def duration_s(path: Path) -> float:
    """0 if unknown."""
    try:
        if path.is_file():
            with path.open("rb") as file:
                return container.duration_s if (container := probe(file)) else 0.0
    except OSError:
        pass
    return 0.0


def read_sidecar(audio: Path) -> Call | None:
    """trunk-recorder's JSON file beside the audio; None if absent, unfinished or broken."""
    return parse_sidecar(_sidecar_text(audio))


def _sidecar_text(audio: Path) -> str:
    try:
        sidecar = audio.with_suffix(".json")
        # One bad byte in a label must not cost the radio IDs or the emergency flag.
        return read_text(sidecar, MAX_SIDECAR_BYTES, salvage=True) if sidecar.is_file() else ""
    except (UsageError, OSError, ValueError):
        return ""


def parse_sidecar(text: str) -> Call | None:
    fields = parse_json(text)
    if not isinstance(fields, dict) or not fields.keys() & {"talkgroup", "srcList", "emergency"}:
        return None
    speakers = as_speakers(fields.get("srcList"))
    return Call(
        system=as_text(fields.get("short_name")),
        talkgroup=as_id(fields.get("talkgroup")),
        label=as_text(fields.get("talkgroup_tag")) or as_text(fields.get("talkgroup_description")),
        patches=as_ids(fields.get("patched_talkgroups")),
        started_at_s=as_time_s(fields.get("start_time_ms")) or as_time_s(fields.get("start_time")),
        speakers=speakers,
        emergency=as_flag(fields.get("emergency")) or any(each.emergency for each in speakers),
    )
