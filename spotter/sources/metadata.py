"""Finds recordings, and reads what trunk-recorder, SDRTrunk or a Uniden scanner says of them."""

import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import datetime, tzinfo
from pathlib import Path
from zoneinfo import ZoneInfo

from spotter.errors import UsageError
from spotter.messages import Recording
from spotter.sources.calls import (
    Call,
    as_flag,
    as_id,
    as_ids,
    as_speakers,
    as_text,
    as_time_s,
    lone_speaker,
    parse_json,
)
from spotter.sources.probe import probe
from spotter.sources.tags import Tags, read_tags
from spotter.textfile import read_text

AUDIO_SUFFIXES = (".wav", ".mp3", ".flac", ".m4a", ".mp4", ".aac", ".ogg", ".oga", ".opus")
MAX_SIDECAR_BYTES = 1024 * 1024
TRUNK_RECORDER_NAME = re.compile(r"-call_\d+$|^\d+-\d{10}(\.\d+)?_\d+")
_SDRTRUNK_NAME = re.compile(r"(\d{8}_\d{6})(?:_|$)")
_UNIDEN_NAME = re.compile(r"\d{4}-\d\d-\d\d_\d\d-\d\d-\d\d")


def is_audio_name(name: str) -> bool:
    lower = name.lower()
    return lower.endswith(AUDIO_SUFFIXES) and not lower.endswith(".raw.wav") and name[0] != "."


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
    for name in sorted(entries):
        if entries[name] and name[0] != ".":
            yield from _walk(folder / name, visited)
        elif is_audio_name(name) and not (name.endswith(".m4a") and f"{name[:-4]}.wav" in entries):
            yield folder / name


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
    zone = ZoneInfo(timezone) if isinstance(timezone, str) else timezone
    call, timed_at_end = call_from_tags(path.stem, tags_of(path), zone)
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
    try:
        sidecar = audio.with_suffix(".json")
        if not sidecar.is_file():
            return None
        # One bad byte in a label must not cost the radio IDs or the emergency flag.
        return parse_sidecar(read_text(sidecar, MAX_SIDECAR_BYTES, salvage=True))
    except (UsageError, OSError, ValueError):
        return None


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


def call_from_tags(stem: str, tags: Tags, zone: tzinfo | None) -> tuple[Call, bool]:
    """The call, and whether its time is that of its end."""
    if tags.uniden is not None or tags.text.get("ITCH", "").startswith("UID:"):
        call = _uniden(tags)
        named = _UNIDEN_NAME.match(stem)
        if started_at_s := _local_time_s(named[0] if named else "", zone):
            return replace(call, started_at_s=started_at_s), False
        return replace(call, started_at_s=_local_time_s(tags.text.get("ICRD", ""), zone)), True
    is_tagged = "sdrtrunk" in tags.text.get("ISFT", "").lower() or bool(
        re.match(r"Date:\d{4}-.*;", tags.text.get("ICMT", ""))
    )
    if is_tagged or (_SDRTRUNK_NAME.match(stem) and re.search("_(TO|FROM)_", stem)):
        return _sdrtrunk(stem, tags.text if is_tagged else {}, zone), True
    return Call(), False


def _uniden(tags: Tags) -> Call:
    talkgroup = re.search(rb"TGID:(\d[\d-]{0,15})\0", tags.uniden or b"")
    return Call(
        system=as_text(tags.text.get("IART")),
        talkgroup=(
            talkgroup[1].decode()
            if talkgroup
            else as_id(tags.text.get("ICMT", "").removeprefix("TGID:"))
        ),
        label=as_text(tags.text.get("INAM")),
        speakers=lone_speaker(as_id(tags.text.get("ITCH", "").removeprefix("UID:"))),
    )


def _sdrtrunk(stem: str, text: dict[str, str], zone: tzinfo | None) -> Call:
    comment = dict(pair.partition(":")[::2] for pair in text.get("ICMT", "").split(";"))
    numbers, _, aliases = text.get("INAM", "").partition('"')
    radio, _, alias = text.get("IART", "").strip().partition(" ")
    named = dict(re.findall(r"_(TO|FROM)_(?:P[:-]?)?(\d+)(?=_|-{2}|$)", stem))
    talkgroups = as_ids(re.findall(r"\d+(?:-\d+)?", numbers))
    written = _SDRTRUNK_NAME.match(stem)
    return Call(
        system=as_text(text.get("ISBJ")) or as_text(comment.get("System")),
        talkgroup=talkgroups[0] if talkgroups else as_id(named.get("TO")),
        label=as_text(aliases.partition('"')[0]) or as_text(text.get("IPRD")),
        patches=talkgroups[1:],
        started_at_s=_local_time_s(comment.get("Date", ""), zone)
        or _local_time_s(written[1] if written else "", zone),
        speakers=lone_speaker(as_id(radio) or as_id(named.get("FROM")), as_text(alias)),
    )


def _local_time_s(text: str, zone: tzinfo | None) -> float | None:
    """From any spelling of year, month, day, hour, minute and second, in that order."""
    digits = re.sub(r"\D", "", text)[:14]
    try:
        moment = datetime.strptime(digits, "%Y%m%d%H%M%S").replace(tzinfo=zone)
        return as_time_s(moment.timestamp()) if len(digits) == 14 else None
    except (ValueError, OverflowError, OSError):
        return None
