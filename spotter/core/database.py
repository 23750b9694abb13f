"""Opens the SQLite files in the data folder: durable, versioned, and never overwritten."""

import sqlite3
import sys
import time
from collections.abc import Sequence
from contextlib import closing
from itertools import count
from pathlib import Path

from spotter.core.errors import UsageError

BUSY_TIMEOUT_S = 1.0
# Checking every page of a larger file would delay the start. Its damage is found on use.
_MAX_CHECKED_BYTES = 64 * 1024 * 1024
_MAX_IDLE_WAL_BYTES = 8 * 1024 * 1024
_NO_SIDE_FILES = (
    sqlite3.SQLITE_CANTOPEN,
    sqlite3.SQLITE_READONLY,
    sqlite3.SQLITE_IOERR,
    sqlite3.SQLITE_FULL,
)


class _DamagedError(sqlite3.DatabaseError):
    sqlite_errorcode = sqlite3.SQLITE_CORRUPT


def connect(path: Path, migrations: Sequence[str]) -> sqlite3.Connection:
    """A connection to `path`, created if need be and brought up to date.

    `migrations[n]` is the SQL script that takes version n to n + 1: add to the list, never edit
    it. The connection has sqlite3's defaults (tuple rows; `with connection:` commits) and may be
    used from any thread, one at a time.

    Raises UsageError for a file from a newer release, and sqlite3.Error or OSError when it is
    corrupt, locked, full or unwritable; `explain` puts those into words.
    """
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    if not path.exists():
        path.touch(mode=0o600)  # SQLite gives its side files the same mode
    connection = sqlite3.connect(path, timeout=BUSY_TIMEOUT_S, check_same_thread=False)
    try:
        version = connection.execute("PRAGMA user_version").fetchone()[0]
        if version > len(migrations):
            raise UsageError(
                f"{path}: written by a newer spotter (format {version}; this one reads up to "
                f"{len(migrations)}). Upgrade spotter, or choose another --data-dir."
            )
        if path.stat().st_size <= _MAX_CHECKED_BYTES:
            verdict = connection.execute("PRAGMA quick_check(1)").fetchone()[0]
            if verdict != "ok":
                raise _DamagedError(verdict)
        if version == 0:
            connection.execute("PRAGMA auto_vacuum = INCREMENTAL")
        connection.execute("PRAGMA journal_mode = WAL")
        connection.execute("PRAGMA synchronous = FULL")
        connection.execute("PRAGMA foreign_keys = ON")
        connection.execute("PRAGMA secure_delete = ON")  # or free pages keep what was said
        connection.execute(f"PRAGMA journal_size_limit = {_MAX_IDLE_WAL_BYTES}")
        for number, script in enumerate(migrations[version:], start=version + 1):
            connection.executescript(
                f"BEGIN IMMEDIATE;\n{script}\n;PRAGMA user_version = {number}; COMMIT;"
            )
        if version < len(migrations):
            connection.execute("PRAGMA wal_checkpoint").fetchall()
    except BaseException:
        connection.close()
        raise
    return connection


def read_only(path: Path, timeout_s: float = 0.2) -> closing[sqlite3.Connection]:
    """A connection of its own, for a `with` block. It neither waits for a write nor delays one."""
    uri = f"{path.resolve().as_uri()}?mode=ro"
    connection = sqlite3.connect(uri, uri=True, timeout=timeout_s)
    try:
        connection.execute("PRAGMA schema_version").fetchall()
    except sqlite3.Error as error:
        connection.close()
        if _code(error) not in _NO_SIDE_FILES:
            raise
        # On a full or read-only disk the index of the log cannot be made, so it is kept in memory.
        has_log = path.with_name(f"{path.name}-wal").exists()
        without_locks = "vfs=win32-none" if sys.platform == "win32" else "vfs=unix-none"
        connection = sqlite3.connect(
            f"{uri}&{without_locks if has_log else 'immutable=1'}", uri=True
        )
        connection.execute("PRAGMA locking_mode = EXCLUSIVE")
    return closing(connection)


def is_corruption(error: BaseException) -> bool:
    return _code(error) in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


def is_passing(error: BaseException) -> bool:
    """Locked or full: the same connection will work again once that ends."""
    return _code(error) in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED, sqlite3.SQLITE_FULL)


def set_aside(path: Path) -> str:
    """Renames a closed, damaged database to a name not yet taken. Returns what to tell the user."""
    stamp = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime())
    names = (path.with_name(f"{path.name}.corrupt-{stamp}-{number}") for number in count(1))
    aside = next(name for name in names if not name.exists())
    # The journal goes first: left behind, it would be replayed into the new file.
    for suffix in ("-wal", "-shm", ""):
        part = path.with_name(path.name + suffix)
        if part.exists():
            part.rename(aside.with_name(aside.name + suffix))
    return (
        f"{path} was corrupt. It is kept as {aside.name} and a new one has been started. "
        "What it held may be lost. Check the disk, and restore a backup if you need it."
    )


def explain(path: Path, error: BaseException) -> str:
    """The cause of a failed write, and its fix."""
    if _code(error) in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED):
        return f"{path} is locked by another program. Close that program."
    if _code(error) == sqlite3.SQLITE_FULL:
        return f"{path} cannot be written: the disk is full. Free some space."
    if is_corruption(error):
        return f"{path} is corrupt. Check the disk."
    return f"{path} cannot be written ({error}). Check the disk's free space and permissions."


def _code(error: BaseException) -> int:
    return int(getattr(error, "sqlite_errorcode", 0)) & 0xFF
