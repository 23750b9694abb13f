"""Gives each running instance a data folder of its own."""

import contextlib
import glob
import hashlib
import itertools
import logging
import os
from collections.abc import Iterable, Iterator
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout

from spotter.core.errors import UsageError
from spotter.core.resources import default_data_dir

_LOCK_NAME = "spotter.lock"
_DESK_LOCK_NAME = "desk.lock"
# The folder may be shared with other programs, whose files are not ours to close.
_OUR_FILES = (
    *("*.db*", "*.sqlite3*", "changes.jsonl*", "logged-settings.json", "tuning.json"),
    *("accounts.json", "sessions.json", "losses.json", "scores.json", "uploads", "uploads/*"),
)

_log = logging.getLogger(__name__)


@contextlib.contextmanager
def claim_data_dir(chosen: Path | None, source_names: Iterable[str]) -> Iterator[Path]:
    """The chosen folder, else the default, else one inside it that is named after the sources.

    While it is claimed, whatever this process makes is private.
    A folder that cannot be written is used all the same: its stores say so, and keep trying.
    """
    for folder in [chosen] if chosen else _defaults(source_names):
        # Unlike these, Path's own methods raise where a folder may not be looked into.
        if os.path.exists(folder) and not os.path.isdir(folder):
            raise UsageError(f"{folder}: is a file. Name a folder for --data-dir.")
        lock = _lock(folder / _LOCK_NAME)
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            lock.acquire()
        except Timeout:
            continue
        except (OSError, NotImplementedError) as error:
            _log.warning("%s cannot be locked (%s); listening all the same", folder, error)
        umask = os.umask(0o077)
        try:
            _make_private(folder)
            yield folder
        finally:
            os.umask(umask)
            lock.release()
        return
    raise UsageError(
        f"{chosen}: another spotter is using this data folder. Stop it, or give this one its own "
        "--data-dir."
    )


def is_claimed(folder: Path) -> bool:
    """Whether an instance is running on it."""
    return _is_held(folder / _LOCK_NAME)


def desk_lock(folder: Path) -> BaseFileLock:
    """An instance holds it while a console is open, so that `check` can tell."""
    return _lock(folder / _DESK_LOCK_NAME)


def has_desk_open(folder: Path) -> bool:
    return _is_held(folder / _DESK_LOCK_NAME)


def _lock(path: Path) -> BaseFileLock:
    return FileLock(path, timeout=0, mode=0o600, thread_local=False)


def _is_held(path: Path) -> bool:
    try:
        with _lock(path) if os.path.exists(path) else contextlib.nullcontext():
            return False
    except OSError as error:
        return isinstance(error, Timeout)


def _make_private(folder: Path) -> None:
    """For files that were copied in, or made by an earlier release."""
    for path in (path for pattern in _OUR_FILES for path in glob.glob(pattern, root_dir=folder)):
        with contextlib.suppress(OSError):  # a read-only disk, which its stores report
            (folder / path).chmod((folder / path).stat().st_mode & 0o700)


def _defaults(source_names: Iterable[str]) -> Iterator[Path]:
    yield default_data_dir()
    key = "\0".join(sorted(source_names)).encode(errors="replace")
    name = hashlib.blake2s(key, digest_size=4).hexdigest()
    for number in itertools.count(1):
        yield default_data_dir() / "instances" / f"{name}-{number}"
