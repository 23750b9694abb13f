"""Which files in a recorder's folder hold calls. Where the name leaves a doubt, the bytes say."""

import os
import re
from collections.abc import Iterable
from typing import Literal

from spotter.sources.framing import HEAD_BYTES, is_coded_audio

AUDIO_SUFFIXES = (".wav", ".mp3", ".flac", ".m4a", ".mp4", ".aac", ".ogg", ".oga", ".opus")
# With no header, nothing tells the rate or the coding.
_HEADERLESS = re.compile(r"\.(raw|pcm|[suf](8|16|32)(le)?|sw|sln\d*|[ua]l(aw)?|gsm|vox|g7\d\d)$")
_NEVER_AUDIO = re.compile(
    r"\.(raw\.wav|json|txt|log|csv|tsv|md|toml|xml|ini|html?|pdf|jpe?g|png|heic|db|sqlite3?"
    r"|exe|dll|sys|bat|lock|lck|pid)(-wal|-shm|-journal)?$"
)

Kind = Literal["audio", "headerless", "unknown", "other"]


def kind_of_name(name: str) -> Kind:
    lower = name.lower()
    if _NEVER_AUDIO.search(lower):
        return "other"
    if lower.startswith("."):  # as rsync names a file that it has not finished
        return "unknown"
    if lower.endswith(AUDIO_SUFFIXES):
        return "audio"
    return "headerless" if _HEADERLESS.search(lower) else "unknown"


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
