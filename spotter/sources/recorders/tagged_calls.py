"""What SDRTrunk, a Uniden scanner and DSDPlus write in a recording's tags and name."""

import re
from dataclasses import replace
from datetime import datetime, tzinfo
from pathlib import PurePath

from spotter.sources.formats.probe import Container
from spotter.sources.recorders.call import CallInfo
from spotter.sources.recorders.values import (
    as_id,
    as_text,
    as_time_s,
    conventional_frequency,
    lone_speaker,
)

_SDRTRUNK_NAME = re.compile(r"(\d{8}_\d{6})(?:_|$)")
# An ID from another system is WACN.system.ID, after its local one if it has been given one.
_SDRTRUNK_ID = re.compile(r"\d+(?:[-_(.]+\d+)*", re.ASCII)
_SDRTRUNK_PARTY = re.compile(rf"_(TO|FROM)_(?:P[:-]?|ROAM.|ISSI.)?({_SDRTRUNK_ID.pattern})")
_UNIDEN_NAME = re.compile(r"\d{4}-\d\d-\d\d_\d\d-\d\d-\d\d")
_DSDPLUS_PARTY = r"(\d*)(?:\[([^\]]*)\])?"
_DSDPLUS_NAME = re.compile(
    rf"(\d{{6}})_\d+_([A-Za-z][^_]*)_(?:.*?_)??{_DSDPLUS_PARTY}_{_DSDPLUS_PARTY}", re.ASCII
)


def call_from_tags(path: PurePath, file: Container, zone: tzinfo | None) -> tuple[CallInfo, bool]:
    """The call, and whether its time is that of its end."""
    stem, tags = path.stem, file.tags
    if file.uniden is not None or tags.get("encoded_by", "").startswith("UID:"):
        call = _uniden(tags, file.uniden or b"")
        named = _UNIDEN_NAME.match(stem)
        if started_at_s := _local_time_s(named[0] if named else "", zone):
            return replace(call, started_at_s=started_at_s), False
        return replace(call, started_at_s=_local_time_s(tags.get("date", ""), zone)), True
    is_tagged = "sdrtrunk" in (tags.get("composer", "") + tags.get("encoder", "")).lower() or bool(
        re.match(r"Date:\d{4}-.*;", tags.get("comment", ""))
    )
    if is_tagged or (_SDRTRUNK_NAME.match(stem) and re.search("_(TO|FROM)_", stem)):
        return _sdrtrunk(stem, tags if is_tagged else {}, zone), True
    return _dsdplus(path, zone), False


def _uniden(tags: dict[str, str], own_chunk: bytes) -> CallInfo:
    listed = re.search(rb"TGID:(\d[\d-]{0,15})\0", own_chunk)
    return CallInfo(
        system=as_text(tags.get("artist")),
        talkgroup=(
            listed[1].decode() if listed else as_id(tags.get("comment", "").removeprefix("TGID:"))
        ),
        label=as_text(tags.get("title")),
        speakers=lone_speaker(as_id(tags.get("encoded_by", "").removeprefix("UID:"))),
    )


def _sdrtrunk(stem: str, tags: dict[str, str], zone: tzinfo | None) -> CallInfo:
    comment = dict(pair.partition(":")[::2] for pair in tags.get("comment", "").split(";"))
    numbers, _, aliases = tags.get("title", "").partition('"')
    radio, _, alias = re.sub("^(ROAM|ISSI) ", "", tags.get("artist", "").strip()).partition(" ")
    named = dict(_SDRTRUNK_PARTY.findall(stem))
    patch = re.search(r"_TO_P[:-]?(\d[-\d_]*)", stem)
    in_name = re.findall(r"\d+", patch[1]) if patch else [named.get("TO", "")]
    listed = _SDRTRUNK_ID.findall(numbers) or in_name
    talkgroups = [each.rpartition(".")[2] for each in map(_sdrtrunk_id, listed) if each]
    talkgroup = talkgroups[0] if talkgroups else None
    written = _SDRTRUNK_NAME.match(stem)
    return CallInfo(
        system=as_text(tags.get("grouping") or tags.get("ISBJ")) or as_text(comment.get("System")),
        talkgroup=talkgroup,
        label=as_text(aliases.partition('"')[0]) or as_text(tags.get("album")),
        frequency=conventional_frequency(talkgroup, comment.get("Frequency")),
        patches=tuple(talkgroups[1:]),
        started_at_s=_local_time_s(comment.get("Date", ""), zone)
        or _local_time_s(written[1] if written else "", zone),
        speakers=lone_speaker(
            _sdrtrunk_id(radio.rstrip(")")) or _sdrtrunk_id(named.get("FROM", "")), as_text(alias)
        ),
    )


def _sdrtrunk_id(text: str) -> str | None:
    """A visitor keeps its whole ID: the last part alone may be a local crew's."""
    numbers = re.findall(r"\d+", text) if _SDRTRUNK_ID.fullmatch(text) else []
    if len(numbers) == 3 and max(map(len, numbers)) <= 8:
        return ".".join(numbers)
    return as_id(numbers[0]) if len(numbers) in (1, 4) else None


def _dsdplus(path: PurePath, zone: tzinfo | None) -> CallInfo:
    """DATE/TIME_number_protocol_network_..._talkgroup[label]_radio[label]"""
    if not (found := _DSDPLUS_NAME.fullmatch(path.stem)):
        return CallInfo()
    time, protocol, talkgroup, label, radio, alias = found.groups("")
    return CallInfo(
        system=as_text(protocol),
        talkgroup=as_id(talkgroup),
        label=_dsdplus_label(label, talkgroup),
        started_at_s=_local_time_s(path.parent.name[-8:] + time, zone),
        speakers=lone_speaker(as_id(radio), _dsdplus_label(alias, radio)),
    )


def _dsdplus_label(text: str, number: str) -> str | None:
    """With no alias, it writes dots, dashes or the number again."""
    words = text.replace("_", " ")
    return None if words.strip(" .,-") in ("", number) else as_text(words)


def _local_time_s(text: str, zone: tzinfo | None) -> float | None:
    """From any spelling of year, month, day, hour, minute and second, in that order."""
    digits = re.sub(r"\D", "", text)[:14]
    try:
        moment = datetime.strptime(digits, "%Y%m%d%H%M%S").replace(tzinfo=zone)
        return as_time_s(moment.timestamp()) if len(digits) == 14 else None
    except (ValueError, OverflowError, OSError):
        return None
