"""Tells a file that was only touched, moved or added to from one with another call in it."""

import hashlib

from spotter.sources.folder.tree import Stamp
from spotter.sources.seen import SeenEntry

_HASHED_BYTES = 4 * 1024 * 1024
_HEADER_BYTES = 4096  # a recorder rewrites these when it closes a file
_TAIL_BYTES = 64 * 1024


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


def fingerprint(path: str, stamp: Stamp) -> SeenEntry:
    entry: SeenEntry = {"stamp": list(stamp), "digest": _digest_of(path, 0, stamp.size)}
    return entry | _past_the_header(path, stamp.size)


def has_same_start(now: SeenEntry, before: SeenEntry) -> bool:
    """And the same size. A copy to a share may be given its whole size, and then be filled in."""
    return bool(now["digest"] == before.get("digest"))


def is_unchanged(now: SeenEntry, before: SeenEntry) -> bool:
    return has_same_start(now, before) and before.get("tail") in (None, now.get("tail"))


def has_only_grown(path: str, before: SeenEntry) -> bool:
    if "body" not in before:
        return False
    now = _past_the_header(path, before["stamp"][0])
    return all(before.get(key, value) == value for key, value in now.items())


def _past_the_header(path: str, size: int) -> SeenEntry:
    if size <= _HEADER_BYTES:
        return {}
    starts = {"body": _HEADER_BYTES, "tail": max(_HEADER_BYTES, size - _TAIL_BYTES)}
    return {key: _digest_of(path, start, size) for key, start in starts.items()}


def _digest_of(path: str, start: int, end: int) -> str:
    with open(path, "rb") as file:
        file.seek(start)
        return digest(b"%d " % end + file.read(min(end - start, _HASHED_BYTES)))
