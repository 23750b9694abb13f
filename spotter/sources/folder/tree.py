"""Notices new and changed files under a folder, at a cost that hardly grows with old ones.

It polls, because change notifications are lost on network shares and when a folder is replaced.
A folder is listed only when its own time changes; a slow sweep catches whatever that misses.
"""

import math
import os
import stat
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

_FOLDERS_PER_POLL = 400
_SWEPT_PER_POLL = 200
_MAX_FOLLOWED = 500
_MAX_DEPTH = 32
_BUSY_S = 600.0  # how long a file or folder is looked at on every poll after a change
_COARSEST_TIME_S = 2.1  # FAT and some shares keep times no finer than this
_RELIST_BUSY_S = 8.0
_SYSTEM_FOLDERS = ("lost+found", "System Volume Information", "$RECYCLE.BIN", "@eaDir")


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


def stamp_of(path: str) -> Stamp | None:
    try:
        status = os.stat(path)
    except OSError:
        return None
    return Stamp(status.st_size, status.st_mtime_ns) if stat.S_ISREG(status.st_mode) else None


class Tree:
    def __init__(self, root: str, wanted: Callable[[str], bool]) -> None:
        self.unlistable: dict[str, str] = {}  # subfolder and cause
        self.steps = 0  # rises for as long as the disk answers
        self._root = root
        self._wanted = wanted
        self._folders = {root: _Folder(())}
        self._busy: dict[str, float] = {}
        self._followed: dict[str, float] = {}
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
        self._followed.pop(path, None)
        self._followed[path] = now_s + _BUSY_S
        self._busy[os.path.dirname(path)] = now_s + _BUSY_S
        if len(self._followed) > _MAX_FOLLOWED:
            del self._followed[next(iter(self._followed))]

    def names_in(self, path: str) -> list[str]:
        return list(self._folders[path].files) if path in self._folders else []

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
            version = (status.st_ino, status.st_mtime_ns)
            changed = version != folder.version
            if not (changed or force or now_s >= folder.relist_at_s or path in self.unlistable):
                return
            identity = (status.st_dev, status.st_ino)
            if status.st_ino and identity in folder.ancestors:
                return
            names = set(os.listdir(path))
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
        if changed:
            folder.relist_at_s = now_s + _COARSEST_TIME_S
        elif now_s >= folder.relist_at_s or path in self._busy:
            folder.relist_at_s = now_s + _RELIST_BUSY_S if path in self._busy else math.inf
        for name in folder.files.keys() - names:
            del folder.files[name]
        for name in folder.subfolders - names:
            self._forget(os.path.join(path, name))
        for name in names.difference(folder.files, folder.subfolders):
            yield from self._add(path, name, (*folder.ancestors, identity), now_s)

    def _add(
        self, path: str, name: str, ancestors: tuple[tuple[int, int], ...], now_s: float
    ) -> Iterator[Change]:
        self.steps += 1
        folder, child = self._folders[path], os.path.join(path, name)
        if self._wanted(name) and (stamp := stamp_of(child)):
            folder.files[name] = stamp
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
