"""A watched folder, into which a recorder writes one file for each call."""

import os
import threading
from pathlib import Path

from spotter.core.errors import InputError
from spotter.settings.sources import SourceSettings
from spotter.sources.backlog import FRESH_S
from spotter.sources.base import Source, SourceContext, short_line
from spotter.sources.folder.ages import Ages
from spotter.sources.folder.calls import CallReader
from spotter.sources.folder.contents import digest
from spotter.sources.folder.tree import Tree
from spotter.sources.folder.watcher import Watcher
from spotter.sources.recorders.audio_files import has_audio_name
from spotter.sources.seen import Seen

POLL_S = 0.2
STALL_S = 8.0
_SAVE_EVERY_S = 30.0
_OLD_FILES_PER_POLL = 20  # so that catching up does not hold up the next look


class FolderSource(Source):
    FAULT = "folder"
    COUNTERS = ("accepted", "skipped", "filtered", "old", "duplicate")

    def __init__(self, settings: SourceSettings, context: SourceContext) -> None:
        super().__init__(settings.name, context)
        self._root = os.path.abspath(settings.folder or ".")
        folder_id = digest(os.fsencode(f"{self.name}\n{self._root}"))
        self._seen = Seen(f"folder-{folder_id}.sqlite3", self.name, context)
        self._ages = Ages(settings.max_age_s, self._seen, self._clock)
        self._watcher = Watcher(self._root, self._ages, self._seen, self._status, context)
        self._calls = CallReader(settings, self._watcher, self._seen, self._status, context)
        self._saved_at_s = -_SAVE_EVERY_S
        self._steps = 0  # rises for as long as the thread is not blocked
        self._denied: dict[str, str] = {}  # file and cause

    @staticmethod
    def check(settings: SourceSettings) -> str:
        root = os.path.abspath(settings.folder or ".")
        try:
            files = list(Tree(root, has_audio_name).poll(0))
        except OSError as error:
            raise InputError(_explain(root, error)) from None
        if not files:
            return f"{root} holds no recordings yet"
        newest, _ = max(files, key=lambda file: file[1].modified_ns)
        return (
            f"{root} holds {len(files)} recordings; the newest is {short_line(Path(newest).name)}"
        )

    def start(self) -> None:
        self._seen.open()
        self._ages.load()
        threading.Thread(target=self._watch_for_stall, name=self.name, daemon=True).start()
        super().start()

    def stop(self) -> None:
        super().stop()
        self._ages.save()
        self._seen.close()

    def _run(self) -> None:
        self._watcher.tree = None
        while not self._stopping.is_set():
            self.poll()
            self._stopping.wait(POLL_S)

    def poll(self) -> None:
        """One look at the folder."""
        self._steps += 1
        self._status.clear_expired()
        try:
            self._watcher.scan()
        except OSError as error:
            self._failed(self.FAULT, _explain(self._root, error))
        else:
            self._working()
            self._read_waiting()
            self._calls.backlog.offer()
            self._report_denied()
            waiting = [each.stamp for each in self._watcher.waiting.values()]
            self._ages.advance([*waiting, *self._calls.being_checked.copy().values()])
        if self._clock.monotonic_s() - self._saved_at_s >= _SAVE_EVERY_S:
            self._saved_at_s = self._clock.monotonic_s()
            self._ages.save()
        self._seen.save()

    def _read_waiting(self) -> None:
        fresh_from_s, old_count = self._clock.now_s() - FRESH_S, 0
        for file in sorted(
            self._watcher.waiting.values(),
            key=lambda file: (file.written_s < fresh_from_s, file.stamp.modified_ns),
        ):
            self._steps += 1
            if self._stopping.is_set() or old_count >= _OLD_FILES_PER_POLL:
                return
            if stamp := self._watcher.stamp_if_ready(file):
                patient = self._watcher.is_worth_waiting_for(file)
                try:
                    if self._calls.consider(file, stamp, patient):
                        del self._watcher.waiting[file.path]
                        old_count += file.written_s < fresh_from_s
                except OSError as error:
                    if not patient:  # Windows locks a file while it is being written
                        self._denied[file.path] = error.strerror or "cannot be read"

    def _report_denied(self) -> None:
        waiting, tree = self._watcher.waiting, self._watcher.tree
        self._denied = {path: why for path, why in self._denied.items() if path in waiting}
        if denied := self._denied | (tree.unlistable if tree else {}):
            path, why = next(iter(denied.items()))
            message = (
                f"{short_line(path, 300)} cannot be read ({why}). Give this user access to it."
            )
            self._failed("permission", message)
        else:
            self._status.clear("permission")

    def _watch_for_stall(self) -> None:
        """A dead network share blocks the source's own thread, so this runs on another."""
        last, still_s = (0, 0), 0
        while not self._stopping.wait(1):
            tree = self._watcher.tree
            progress = (self._steps, tree.steps if tree else 0)
            last, still_s = progress, still_s + 1 if progress == last else 0
            if still_s >= STALL_S:
                message = f"{self._root} does not answer. Check its disk or network share."
                self._failed("folder-stalled", message)
            else:
                self._status.clear("folder-stalled")


def _explain(root: str, error: OSError) -> str:
    return (
        f"The folder {root} cannot be read ({error.strerror}). Create or mount it, or correct its "
        "path or permissions; watching resumes by itself."
    )
