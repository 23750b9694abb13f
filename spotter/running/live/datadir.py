"""Gives each running instance a data folder of its own."""

import contextlib
import hashlib
import itertools
import logging
import os
from collections.abc import Iterable, Iterator
from pathlib import Path

from filelock import FileLock, Timeout

from spotter.core.errors import UsageError
from spotter.core.resources import default_data_dir

_LOCK_NAME = "spotter.lock"

_log = logging.getLogger(__name__)


@contextlib.contextmanager
def claim_data_dir(chosen: Path | None, source_names: Iterable[str]) -> Iterator[Path]:
    """The chosen folder, else the default, else one inside it that is named after the sources.

    A folder that cannot be written is used all the same: its stores say so, and keep trying.
    """
    for folder in [chosen] if chosen else _defaults(source_names):
        # Unlike these, Path's own methods raise where a folder may not be looked into.
        if os.path.exists(folder) and not os.path.isdir(folder):
            raise UsageError(f"{folder}: is a file. Name a folder for --data-dir.")
        lock = FileLock(folder / _LOCK_NAME, timeout=0, thread_local=False)
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            lock.acquire()
        except Timeout:
            continue
        except (OSError, NotImplementedError) as error:
            _log.warning("%s cannot be locked (%s); listening all the same", folder, error)
        try:
            yield folder
        finally:
            lock.release()
        return
    raise UsageError(
        f"{chosen}: another spotter is using this data folder. Stop it, or give this one its own "
        "--data-dir."
    )


def is_claimed(folder: Path) -> bool:
    """Whether an instance is running on it."""
    if not os.path.exists(folder / _LOCK_NAME):
        return False
    try:
        with FileLock(folder / _LOCK_NAME, timeout=0):
            return False
    except OSError as error:
        return isinstance(error, Timeout)


def _defaults(source_names: Iterable[str]) -> Iterator[Path]:
    yield default_data_dir()
    key = "\0".join(sorted(source_names)).encode(errors="replace")
    name = hashlib.blake2s(key, digest_size=4).hexdigest()
    for number in itertools.count(1):
        yield default_data_dir() / "instances" / f"{name}-{number}"
