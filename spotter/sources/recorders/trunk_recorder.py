"""The files that trunk-recorder leaves beside a call's audio."""

import bisect
import os
import re
from collections.abc import Sequence
from pathlib import Path

from spotter.core.errors import UsageError
from spotter.core.textfile import read_text
from spotter.sources.recorders.call import CallInfo
from spotter.sources.recorders.values import (
    as_flag,
    as_id,
    as_ids,
    as_speakers,
    as_text,
    as_time_s,
    parse_json,
)

MAX_SIDECAR_BYTES = 1024 * 1024
CALL_NAME = re.compile(r"-call_\d+$|^\d+-\d{10}(\.\d+)?_\d+")
# What trunk-recorder's transmissionArchive leaves beside a call, for each keying in it.
TRANSMISSION_NAME = re.compile(r"(\d+)-(\d{10})(?:\d{3}|\.\d+)?_\d+(?:\.\d)?\.wav")
_LONGEST_CALL_S = 3600
_CALLS_AT_ONCE = 4  # on one talkgroup: two slots, and other sites


def read_sidecar(audio: Path) -> CallInfo | None:
    """trunk-recorder's JSON file beside the audio; None if absent, unfinished or broken."""
    return parse_sidecar(_sidecar_text(audio))


def _sidecar_text(audio: Path) -> str:
    try:
        sidecar = audio.with_suffix(".json")
        # One bad byte in a label must not cost the radio IDs or the emergency flag.
        return read_text(sidecar, MAX_SIDECAR_BYTES, salvage=True) if sidecar.is_file() else ""
    except (UsageError, OSError, ValueError):
        return ""


def parse_sidecar(text: str) -> CallInfo | None:
    fields = parse_json(text)
    if not isinstance(fields, dict) or not fields.keys() & {"talkgroup", "srcList", "emergency"}:
        return None
    speakers = as_speakers(fields.get("srcList"))
    return CallInfo(
        system=as_text(fields.get("short_name")),
        talkgroup=as_id(fields.get("talkgroup")),
        label=as_text(fields.get("talkgroup_tag")) or as_text(fields.get("talkgroup_description")),
        patches=as_ids(fields.get("patched_talkgroups")),
        started_at_s=as_time_s(fields.get("start_time_ms")) or as_time_s(fields.get("start_time")),
        speakers=speakers,
        emergency=as_flag(fields.get("emergency")) or any(each.emergency for each in speakers),
    )


def is_part_of_a_call(path: Path, sorted_names: Sequence[str]) -> bool:
    """Whether it is one transmission out of a call that lies beside it, whole."""
    found = TRANSMISSION_NAME.fullmatch(path.name)
    if not found or os.path.exists(path.with_suffix(".json")):
        return False
    at_s = int(found[2])
    span_s = (at_s - _LONGEST_CALL_S, at_s + 2)
    first, end = (bisect.bisect(sorted_names, f"{found[1]}-{each}") for each in span_s)
    for name in [each for each in sorted_names[first:end] if each.endswith(".json")][
        -_CALLS_AT_ONCE:
    ]:
        fields = parse_json(_sidecar_text(call := path.with_name(name)))
        if isinstance(fields, dict) and any(call.with_suffix(s).exists() for s in (".wav", ".m4a")):
            start_s, stop_s = (as_time_s(fields.get(key)) for key in ("start_time", "stop_time"))
            if start_s and stop_s and start_s - 1 <= at_s <= stop_s:
                return True
    return False
