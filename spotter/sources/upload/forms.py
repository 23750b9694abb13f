"""The forms that recorders post to an Rdio Scanner or OpenMHz server."""

import re
from collections.abc import AsyncGenerator, Mapping
from dataclasses import replace
from datetime import UTC, datetime

from starlette.datastructures import Headers
from starlette.formparsers import MultiPartException, MultiPartParser

from spotter.core.messages import Speaker
from spotter.sources.recorders.call import CallInfo
from spotter.sources.recorders.values import (
    MAX_LIST_ITEMS,
    as_flag,
    as_id,
    as_ids,
    as_speakers,
    as_text,
    as_time_s,
    conventional_frequency,
    lone_speaker,
    parse_json,
)

MAX_PARTS = 64
MAX_FIELD_BYTES = 128 * 1024
_AUDIO_PARTS = ("audio", "call")
_OPENMHZ_AS_RDIO = {
    "api_key": "key",
    "talkgroup_num": "talkgroup",
    "start_time": "dateTime",
    "source_list": "sources",
    "patch_list": "patches",
    "emergency": "emergency",
    "freq": "frequency",
    "talker_alias": "talkerAlias",
}


class UploadError(Exception):
    """Its status and text are the answer to the recorder."""

    def __init__(self, status: int, text: str) -> None:
        super().__init__(text)
        self.status = status


async def read_form(
    headers: Headers, body: AsyncGenerator[bytes, None], limit_bytes: int
) -> tuple[dict[str, str], bytes]:
    """A multipart form's fields and its audio. Raises UploadError."""
    fields, audio = {}, b""
    parser = MultiPartParser(
        headers, body, max_files=MAX_PARTS, max_fields=MAX_PARTS, max_part_size=limit_bytes
    )
    parser.spool_max_size = limit_bytes  # in memory, so that a full disk loses no call
    try:
        form = await parser.parse()
    except (MultiPartException, KeyError, ValueError):
        raise UploadError(400, "Not a multipart content") from None
    for name, value in form.items():
        if isinstance(value, str) and name in _AUDIO_PARTS:  # sent with no file name
            audio = value.encode("latin-1", "replace")
        elif isinstance(value, str):
            fields[name] = value[:MAX_FIELD_BYTES]
        elif name in _AUDIO_PARTS:
            audio = await value.read()
    await form.close()
    return fields, audio


def from_openmhz(fields: Mapping[str, str], system: str) -> dict[str, str]:
    """The same facts under Rdio Scanner's names."""
    renamed = {rdio: fields[name] for name, rdio in _OPENMHZ_AS_RDIO.items() if name in fields}
    return renamed | {"systemLabel": system}


def parse_call(fields: Mapping[str, str], user_agent: str = "") -> CallInfo:
    """Whatever can be understood; the rest is left empty."""
    alias = as_text(fields.get("talkerAlias"))
    speakers = _speakers(fields.get("sources", "")) or _speakers(fields.get("units", ""))
    if len(speakers) == 1 and not speakers[0].alias:
        speakers = (replace(speakers[0], alias=alias),)
    speakers = speakers or lone_speaker(as_id(fields.get("source") or fields.get("unit")), alias)
    number = _system_number(fields)
    talkgroup = as_id(fields.get("talkgroup") or fields.get("talkgroupId"))
    frequency = conventional_frequency(talkgroup, fields.get("frequency"))
    patches = fields.get("patches") or fields.get("patched_talkgroups") or ""
    return CallInfo(
        system=as_text(fields.get("systemLabel")) or (f"system {number}" if number else None),
        talkgroup=talkgroup,
        label=as_text(fields.get("talkgroupLabel")) or as_text(fields.get("talkgroupName")),
        frequency=None if user_agent.startswith("TrunkRecorder") else frequency,
        patches=as_ids(re.findall(r"-?\d+", patches)),  # a list that is cut short still counts
        started_at_s=_time_s(fields.get("dateTime", "")) or as_time_s(fields.get("timestamp")),
        speakers=speakers,
        emergency=as_flag(fields.get("emergency")) or any(each.emergency for each in speakers),
    )


def system_of(fields: Mapping[str, str]) -> str | None:
    return _system_number(fields) or as_text(fields.get("systemLabel"))


def _system_number(fields: Mapping[str, str]) -> str | None:
    return as_id(fields.get("system") or fields.get("systemId"))


def _speakers(text: str) -> tuple[Speaker, ...]:
    if (items := parse_json(text)) is None:
        # trunk-recorder does not escape tags, so a quotation mark in one breaks its JSON.
        items = [
            dict(re.findall(r'"(pos|src)": ?(-?[\d.]+)', item))
            for item in text.split("{")[1:MAX_LIST_ITEMS]
            if '"src"' in item
        ]
    return as_speakers(items)


def _time_s(text: str) -> float | None:
    if unix_s := as_time_s(text):
        return unix_s
    try:
        moment = datetime.fromisoformat(text.strip())
        return as_time_s(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp())
    except (ValueError, OverflowError):
        return None
