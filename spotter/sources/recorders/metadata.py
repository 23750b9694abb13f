"""What a recording's recorder says of it: in a file beside it, in its tags or in its name."""

import contextlib
from dataclasses import replace
from pathlib import Path
from zoneinfo import ZoneInfo

from spotter.core.messages import Recording
from spotter.sources.formats.probe import Container, probe
from spotter.sources.recorders.call import CallInfo
from spotter.sources.recorders.tagged_calls import call_from_tags
from spotter.sources.recorders.trunk_recorder import TRANSMISSION_NAME, read_sidecar
from spotter.sources.recorders.values import as_id, as_time_s


def read_recording(path: Path, source: str, timezone: str | None = None) -> Recording:
    """Never fails: missing or broken metadata only leaves fields empty."""
    call = read_call(path, timezone)
    others = tuple(each.channel for each in call.patched_calls if each.channel)
    return call.recording(source, call.channel or source, others, path)


def read_call(path: Path, timezone: str | None = None) -> CallInfo:
    """`timezone` is for recorders that write local time; None is this computer's."""
    if call := read_sidecar(path):
        return call
    if found := TRANSMISSION_NAME.fullmatch(path.name):
        return CallInfo(talkgroup=as_id(found[1]), started_at_s=as_time_s(found[2]))
    container = container_of(path)
    call, timed_at_end = call_from_tags(path, container, ZoneInfo(timezone) if timezone else None)
    if timed_at_end and call.started_at_s:
        return replace(call, started_at_s=call.started_at_s - container.duration_s)
    return call


def container_of(path: Path) -> Container:
    """Empty if it cannot be read."""
    with contextlib.suppress(OSError):
        if path.is_file():  # opening a named pipe would wait for ever
            with path.open("rb") as file:
                return probe(file) or Container()
    return Container()
