"""Who changed which setting and when: one JSON object a line, only ever added to."""

import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal

from spotter.core.clock import iso_time
from spotter.settings.edit import replace_file

FILE_NAME = "changes.jsonl"
_MAX_READ_BYTES = 1024 * 1024

Where = Literal["console", "config file", "command line"]


class ChangeLog:
    def __init__(self, data_dir: Path) -> None:
        self.path = data_dir / FILE_NAME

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
