"""Who changed which setting and when: one JSON object a line, only ever added to."""

import hashlib
import json
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal

from spotter.core.atomic_file import replace_file
from spotter.core.clock import iso_time
from spotter.settings.config import Config

FILE_NAME = "changes.jsonl"
_MAX_READ_BYTES = 1024 * 1024
# Any other value may hold a password, so the log says only that it changed.
_SHOWN = re.compile(r"(agencies\..+\.)?(profiles|model|sensitivity|codewords|incidents)(\.|$)")

Where = Literal["console", "config file", "command line"]


class ChangeLog:
    def __init__(self, data_dir: Path) -> None:
        self.path = data_dir / FILE_NAME
        self._last_logged = data_dir / "logged-settings.json"

    def add(self, at_s: float, by: str | None, where: Where, setting: str, text: str) -> None:
        """Raises OSError."""
        if not self.path.exists():
            replace_file(self.path, b"")  # so that under sudo it is the service's own
        entry = {"time": iso_time(at_s), "by": by, "where": where, "setting": setting, "text": text}
        with self.path.open("a+b") as file:
            file.seek(max(0, file.tell() - 1))
            was_cut_short = file.read(1) not in (b"", b"\n")
            file.write(b"\n" * was_cut_short + json.dumps(entry).encode() + b"\n")
            file.flush()
            os.fsync(file.fileno())

    def add_changes(self, at_s: float, by: str | None, where: Where, config: Config) -> bool:
        """Against the settings last logged, so that an edit made while stopped is logged too.

        Returns whether there were any. Raises OSError if they could not be logged.
        """
        now = dict(_flattened(config))
        try:
            before = dict(json.loads(self._last_logged.read_bytes()))
        except (OSError, ValueError, TypeError):
            with suppress(OSError):  # the first start has no change to lose
                replace_file(self._last_logged, json.dumps(now).encode())
            return False
        changed = [name for name in now | before if before.get(name) != now.get(name)]
        for name in changed:
            self.add(at_s, by, where, name, _in_words(name, before.get(name), now.get(name)))
        if changed:
            replace_file(self._last_logged, json.dumps(now).encode())
        return bool(changed)

    def latest(self) -> list[dict[str, Any]]:
        """Some thousands at most, newest first."""
        lines: list[bytes] = []
        with suppress(OSError), self.path.open("rb") as file:
            file.seek(max(0, self.path.stat().st_size - _MAX_READ_BYTES))
            lines = file.readlines()
        entries = []
        for line in reversed(lines):
            with suppress(ValueError, TypeError, KeyError):
                entry = json.loads(line)
                entries.append({k: entry[k] for k in ("time", "by", "where", "setting", "text")})
        return entries


def _flattened(config: Config) -> Iterator[tuple[str, str]]:
    def walk(name: str, value: Any) -> Iterator[tuple[str, str]]:
        if isinstance(value, dict):
            for key, part in value.items():
                yield from walk(f"{name}.{key}", part)
        else:
            text = json.dumps(value, default=_revealed, ensure_ascii=False)
            yield name, text if _SHOWN.match(name) else _digest(text.encode(errors="replace"))

    for name, value in config.model_dump(exclude_unset=True).items():
        yield from walk(name, value)
    for what, path in config.named_files().items():
        with suppress(OSError):
            yield what, _digest(path.read_bytes())


def _revealed(value: Any) -> str:
    return str(value.get_secret_value() if hasattr(value, "get_secret_value") else value)


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _in_words(name: str, before: str | None, after: str | None) -> str:
    if not _SHOWN.match(name):
        return "Set." if before is None else "Removed." if after is None else "Changed."
    if before is None:
        return f"Set to {after}."
    return f"No longer set; it was {before}." if after is None else f"From {before} to {after}."
