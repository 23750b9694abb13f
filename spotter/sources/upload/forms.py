"""The forms that recorders post to an Rdio Scanner or OpenMHz server."""

import re
from collections.abc import Mapping
from datetime import UTC, datetime

from python_multipart.multipart import MultipartParser, parse_options_header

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
    lone_speaker,
    parse_json,
)

MAX_PARTS = 64
MAX_FIELD_BYTES = 128 * 1024
_MAX_HEADER_BYTES = 8 * 1024
_AUDIO_PARTS = (b"audio", b"call")
_OPENMHZ_AS_RDIO = {
    "api_key": "key",
    "talkgroup_num": "talkgroup",
    "start_time": "dateTime",
    "source_list": "sources",
    "patch_list": "patches",
    "emergency": "emergency",
}


class UploadError(Exception):
    """Its status and text are the answer to the recorder."""

    def __init__(self, status: int, text: str) -> None:
        super().__init__(text)
        self.status = status


class FormReader:
    """Collects a multipart form as it arrives. Raises ValueError if it is not one."""

    def __init__(self, content_type: str) -> None:
        kind, options = parse_options_header(content_type)
        if kind.lower() != b"multipart/form-data" or not options.get(b"boundary"):
            raise ValueError("not multipart")
        self.fields: dict[str, str] = {}
        self.audio = b""
        self._parts = 0
        self._headers = bytearray()
        self._value = bytearray()
        self._parser = MultipartParser(
            options[b"boundary"],
            {
                "on_header_value": self._on_header,
                "on_header_end": lambda: self._on_header(b"\n", 0, 1),
                "on_part_data": lambda data, start, end: self._value.extend(data[start:end]),
                "on_part_end": self._on_part_end,
            },
        )

    def feed(self, data: bytes) -> None:
        self._parser.write(data)

    def _on_header(self, data: bytes, start: int, end: int) -> None:
        self._headers += data[start:end]
        if len(self._headers) > _MAX_HEADER_BYTES:
            raise ValueError("part header too long")

    def _on_part_end(self) -> None:
        self._parts += 1
        if self._parts > MAX_PARTS:
            raise ValueError("too many parts")
        # The file name is never used, and is removed first because it could hold `; name=`.
        headers = re.sub(rb'(?i)filename="[^"]*"', b"", self._headers)
        found = re.search(rb'(?i);\s*name="?(\w+)', headers)
        if found and found[1] in _AUDIO_PARTS:
            self.audio = bytes(self._value)
        elif found:
            self.fields[found[1].decode()] = self._value[:MAX_FIELD_BYTES].decode(errors="replace")
        self._headers.clear()
        self._value.clear()


def from_openmhz(fields: Mapping[str, str], system: str) -> dict[str, str]:
    """The same facts under Rdio Scanner's names."""
    renamed = {rdio: fields[name] for name, rdio in _OPENMHZ_AS_RDIO.items() if name in fields}
    return renamed | {"systemLabel": system}


def parse_call(fields: Mapping[str, str]) -> CallInfo:
    """Whatever can be understood; the rest is left empty."""
    listed = _speakers(fields.get("sources", "")) or _speakers(fields.get("units", ""))
    speakers = listed or lone_speaker(
        as_id(fields.get("source") or fields.get("unit")), as_text(fields.get("talkerAlias"))
    )
    number = _system_number(fields)
    return CallInfo(
        system=as_text(fields.get("systemLabel")) or (f"system {number}" if number else None),
        talkgroup=as_id(fields.get("talkgroup") or fields.get("talkgroupId")),
        label=as_text(fields.get("talkgroupLabel")) or as_text(fields.get("talkgroupName")),
        patches=as_ids(parse_json(fields.get("patches") or fields.get("patched_talkgroups") or "")),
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
