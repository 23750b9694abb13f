"""Notices new and changed files under a folder, at a cost that hardly grows with old ones.

It polls, because change notifications are lost on network shares and when a folder is replaced.
A folder is listed only when its own time changes; a slow sweep catches whatever that misses.
Notifications serve only to spare a large folder a listing for each new file.
"""

import bisect
import logging
import math
import os
import stat
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

import watchfiles
from cachetools import FIFOCache

_FOLDERS_PER_POLL = 400
_SWEPT_PER_POLL = 200
_MAX_FOLLOWED = 500
_MAX_DEPTH = 32
_BUSY_S = 600.0  # how long a file or folder is looked at on every poll after a change
_COARSEST_TIME_S = 2.1  # FAT and some shares keep times no finer than this
_RELIST_BUSY_S = 8.0
_LARGE_FILES = 2000
_RELISTED_PER_S = 1000  # files, in a folder whose changes are notified
_SYSTEM_FOLDERS = ("lost+found", "System Volume Information", "$RECYCLE.BIN", "@eaDir")

logging.getLogger("watchfiles").setLevel(logging.WARNING)  # it logs every change


class Stamp(NamedTuple):
    size: int
    modified_ns: int

    @property
    def modified_s(self) -> float:
        return self.modified_ns / 1e9


Change = tuple[str, Stamp]


@dataclass(slots=True)
class _Folder:
    ancestors: tuple[tuple[int, int], ...]  # device and inode of each, to stop at a looping link
    version: tuple[int, int] | None = None
    relist_at_s: float = math.inf
    files: dict[str, Stamp | None] = field(default_factory=dict)  # None: of no interest
    subfolders: set[str] = field(default_factory=set)
    in_order: list[str] | None = None  # the names of its files, once they have been asked for
    notices: Iterator[set[tuple[watchfiles.Change, str]]] | None = None
    is_notified: bool = False  # the notices have proved to work, as they may not on a share

    def notified_names(self) -> set[str]:
        """Those that have come or gone since this was last asked."""
        try:
            changes = next(self.notices, set()) if self.notices else set()
        except (OSError, RuntimeError):  # too many watches, or a name that is not UTF-8
            self.notices, changes = None, set()
        self.is_notified = self.notices is not None and (self.is_notified or bool(changes))
        return {os.path.basename(path) for kind, path in changes if kind != kind.modified}


def stamp_of(path: str) -> Stamp | None:
    try:
        status = os.stat(path)
    except OSError:
        return None
    return Stamp(status.st_size, status.st_mtime_ns) if stat.S_ISREG(status.st_mode) else None


def _watch(folder: str) -> Iterator[set[tuple[watchfiles.Change, str]]]:
    """Each step gives what has changed, without waiting for more."""
    return watchfiles.watch(
        folder,
        watch_filter=None,
        recursive=False,
        force_polling=False,
        debounce=1,
        step=1,
        rust_timeout=1,
        yield_on_timeout=True,
    )


class Tree:
    def __init__(self, root: str, wanted: Callable[[str], bool]) -> None:
        self.unlistable: dict[str, str] = {}  # subfolder and cause
        self.steps = 0  # rises for as long as the disk answers
        self._root = root
        self._wanted = wanted
        self._folders = {root: _Folder(())}
        self._busy: dict[str, float] = {}
        self._followed = FIFOCache[str, float](_MAX_FOLLOWED)
        self._unvisited: deque[str] = deque()
        self._sweep: Iterator[tuple[str, str | None]] = iter(())

    def poll(self, now_s: float) -> Iterator[Change]:
        """Every file at first, then those that changed. Raises OSError if the root is gone."""
        self._busy = {path: until_s for path, until_s in self._busy.items() if until_s > now_s}
        self._unvisited = self._unvisited or deque(self._folders)
        turn = [self._unvisited.pop() for _ in range(min(len(self._unvisited), _FOLDERS_PER_POLL))]
        for path in dict.fromkeys([self._root, *self._busy, *self.unlistable, *turn]):
            yield from self._visit(path, now_s, force=False)
        for path, until_s in list(self._followed.items()):
            if until_s < now_s:
                del self._followed[path]
            yield from self._restat(*os.path.split(path))
        swept = list(islice(self._sweep, _SWEPT_PER_POLL))
        for path, name in swept:
            yield from self._restat(path, name) if name else self._visit(path, now_s, force=True)
        if not swept:
            self._sweep = self._everything()

    def follow(self, path: str, now_s: float) -> None:
        """Looks at this file on every poll for a while, in case it grows."""
        self._followed[path] = now_s + _BUSY_S
        self._busy[os.path.dirname(path)] = now_s + _BUSY_S

    def names_in(self, path: str) -> list[str]:
        """In order. It may hold some that have gone."""
        if (folder := self._folders.get(path)) is None:
            return []
        folder.in_order = folder.in_order or sorted(folder.files)
        return folder.in_order

    def _everything(self) -> Iterator[tuple[str, str | None]]:
        for path, folder in list(self._folders.items()):
            yield path, None
            yield from ((path, name) for name in list(folder.files))

    def _restat(self, path: str, name: str) -> Iterator[Change]:
        self.steps += 1
        folder = self._folders.get(path)
        if folder and (before := folder.files.get(name)):
            stamp = stamp_of(file := os.path.join(path, name))
            if stamp is None:
                del folder.files[name]
            elif stamp != before:
                folder.files[name] = stamp
                yield file, stamp

    def _visit(self, path: str, now_s: float, force: bool) -> Iterator[Change]:
        self.steps += 1
        if (folder := self._folders.get(path)) is None:
            return
        try:
            # Through ".", which fails for a folder whose files can be listed but not reached.
            status = os.stat(os.path.join(path, "."))
            version, identity = (status.st_ino, status.st_mtime_ns), (status.st_dev, status.st_ino)
            if status.st_ino and identity in folder.ancestors:
                return
            touched = folder.notified_names()
            is_due = force or now_s >= folder.relist_at_s or path in self.unlistable
            if is_due or (version != folder.version and not touched):
                touched |= self._list(path, version, now_s)
        except OSError as error:
            if path == self._root:
                raise
            if isinstance(error, FileNotFoundError | NotADirectoryError):
                self._forget(path)
            else:
                self.unlistable[path] = error.strerror or "cannot be read"
            return
        self.unlistable.pop(path, None)
        folder.version = version
        for name in touched:
            if name in folder.files:
                yield from self._restat(path, name)
            elif name in folder.subfolders:
                yield from self._visit(os.path.join(path, name), now_s, force=True)
            else:
                yield from self._add(path, name, (*folder.ancestors, identity), now_s)

    def _list(self, path: str, version: tuple[int, int], now_s: float) -> set[str]:
        """Forgets the names that have gone, and returns the new ones."""
        folder, is_busy = self._folders[path], path in self._busy
        names = set(os.listdir(path))
        # A system allows few watches, so old folders get none.
        is_watched = len(names) > _LARGE_FILES and (is_busy or path == self._root)
        if not is_watched or (folder.version and folder.version[0] != version[0]):
            folder.notices, folder.is_notified = None, False
        if is_watched and folder.notices is None:
            folder.notices = _watch(path)
        if folder.is_notified:
            folder.relist_at_s = now_s + max(_RELIST_BUSY_S, len(names) / _RELISTED_PER_S)
        elif version != folder.version:
            folder.relist_at_s = now_s + _COARSEST_TIME_S
        elif now_s >= folder.relist_at_s or is_busy:
            folder.relist_at_s = now_s + _RELIST_BUSY_S if is_busy else math.inf
        for name in folder.files.keys() - names:
            del folder.files[name]
            folder.in_order = None
        for name in folder.subfolders - names:
            self._forget(os.path.join(path, name))
        return names.difference(folder.files, folder.subfolders)

    def _add(
        self, path: str, name: str, ancestors: tuple[tuple[int, int], ...], now_s: float
    ) -> Iterator[Change]:
        self.steps += 1
        folder, child = self._folders[path], os.path.join(path, name)
        if self._wanted(name) and (stamp := stamp_of(child)):
            folder.files[name] = stamp
            if folder.in_order:
                bisect.insort(folder.in_order, name)
            yield child, stamp
        elif not os.path.isdir(child):
            if not self._wanted(name):  # a wanted name that is no file yet is tried again
                folder.files[name] = None
        elif name[0] != "." and name not in _SYSTEM_FOLDERS and len(ancestors) < _MAX_DEPTH:
            folder.subfolders.add(name)
            self._folders[child] = _Folder(ancestors)
            yield from self._visit(child, now_s, force=True)

    def _forget(self, path: str) -> None:
        self.unlistable.pop(path, None)
        parent, name = os.path.split(path)
        if parent in self._folders:
            self._folders[parent].subfolders.discard(name)
        if folder := self._folders.pop(path, None):
            for subfolder in folder.subfolders:
                self._forget(os.path.join(path, subfolder))
