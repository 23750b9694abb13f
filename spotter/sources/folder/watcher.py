"""Finds the files in a folder that are new or changed, and waits until each is fit to read."""

import os
from dataclasses import dataclass
from pathlib import Path

from spotter.sources.base import SourceContext, SourceStatus, short_line
from spotter.sources.folder.ages import Ages
from spotter.sources.folder.tree import Stamp, Tree, stamp_of
from spotter.sources.recorders.audio_files import has_audio_name, kind_of_name
from spotter.sources.seen import Seen

SETTLE_S = 0.6  # a file is read once it has been still for this long,
PATIENCE_S = 4.0  # or for this long if it looks unfinished or its metadata is missing,
GROWING_S = 20.0  # or as far as it goes, if it grows for this long
PASSED_OVER_FOR_S = 3600.0  # how long a file that was not checked is a trouble


@dataclass(slots=True)
class WaitingFile:
    path: str
    stamp: Stamp
    changed_at_s: float
    read_by_s: float  # even if it is still growing
    written_s: float  # by our own clock, if it was seen to happen


class Watcher:
    def __init__(
        self, root: str, ages: Ages, seen: Seen, status: SourceStatus, context: SourceContext
    ) -> None:
        self.tree: Tree | None = None  # a new one each time that watching begins
        self.waiting: dict[str, WaitingFile] = {}
        self.ages = ages
        self._data_dir = Path(os.path.abspath(context.data_dir))
        self._root, self._seen, self._status, self._clock = root, seen, status, context.clock
        self._mounted = False

    def scan(self) -> None:
        """Raises OSError if the folder is gone, and begins afresh the next time."""
        try:
            self._scan()
        except OSError:
            self.tree = None
            self.waiting.clear()
            raise

    def stamp_if_ready(self, file: WaitingFile) -> Stamp | None:
        now_s = self._clock.monotonic_s()
        if now_s - file.changed_at_s < SETTLE_S and now_s < file.read_by_s:
            return None
        stamp = stamp_of(file.path)
        if stamp is None:
            del self.waiting[file.path]
            if has_audio_name(file.path):
                self._status.count("skipped", f"{file.path}: deleted before it could be read")
        elif stamp != file.stamp and now_s < file.read_by_s:
            file.stamp, file.changed_at_s = stamp, now_s
            return None
        return stamp

    def is_worth_waiting_for(self, file: WaitingFile) -> bool:
        now_s = self._clock.monotonic_s()
        return now_s - file.changed_at_s < PATIENCE_S and now_s < file.read_by_s

    def key(self, path: str) -> str:
        """Under which the file is remembered."""
        return f"file {path[len(self._root) :]!a}"

    def ignore(self, path: str, stamp: Stamp) -> None:
        """Remembers that this file needs no more attention, unless it changes."""
        self._seen.put(self.key(path), {"stamp": list(stamp)})

    def _scan(self) -> None:
        is_mount = os.path.ismount(self._root)
        if self._mounted and not is_mount:
            raise OSError(0, "no longer mounted")
        self._mounted = is_mount
        with_ages = self.ages.of_appeared if self.tree else self.ages.of_found
        self.tree = self.tree or Tree(self._root, _is_watched)
        now_s = self._clock.monotonic_s()
        for path, stamp, age in with_ages(self.tree.poll(now_s)):
            if age == "too old":
                self._report_old(path, stamp)
            elif age == "before the first start":
                self.ignore(path, stamp)
            elif not self._is_own(path):
                self.tree.follow(path, now_s)
                earlier = self.waiting.get(path)
                read_by_s = earlier.read_by_s if earlier else now_s + GROWING_S
                self.waiting[path] = WaitingFile(path, stamp, now_s, read_by_s, age)

    def _is_own(self, path: str) -> bool:
        """The data folder holds audio too, and may lie inside the watched one."""
        if Path(self._root).is_relative_to(self._data_dir):
            return Path(path).parent.name == "uploads"
        return Path(path).is_relative_to(self._data_dir)

    def _report_old(self, path: str, stamp: Stamp) -> None:
        if not has_audio_name(path) or self._is_own(path) or self._seen.get(self.key(path)):
            return
        age_h = (self._clock.now_s() - stamp.modified_s) / 3600
        message = (
            f"{short_line(path, 300)} was written {age_h:.1f} hours ago, so it was not checked. "
            "Use spotter replay for old files; if it is new, correct the recorder's clock "
            "or max_age_s."
        )
        self._status.count("old", message)
        self._status.report("old-files", message, PASSED_OVER_FOR_S)


def _is_watched(name: str) -> bool:
    return kind_of_name(name) != "other" or (name.endswith(".json") and name[0] != ".")
