"""Copies a data folder to a zip while it is in use, and puts one back."""

import errno
import lzma
import os
import re
import shutil
import sqlite3
import tempfile
import time
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import IO

from spotter import __version__
from spotter.core import database
from spotter.core.errors import UsageError, writing
from spotter.core.sanitise import one_line
from spotter.core.windows import rename
from spotter.incidents.store.schema import FILE_NAME as STORE
from spotter.service.sealed import SUMS, Add, Rest, checksums, read_checked, sealed_zip

CONFIG_FOLDER = "restored-config"
_MARK = "spotter-backup.txt"
_DATABASES = (".db", ".sqlite3")
_STORED = r"\w[\w.-]*\.(?:db|sqlite3|json|jsonl)"
_IN_A_BACKUP = re.compile(rf"{_STORED}|tests/\w+/\w+\.(?:json|wav)|{CONFIG_FOLDER}/\d+-[\w.-]+")
_REPLACED = re.compile(rf"{_STORED}(?:-wal|-shm|-journal)?|tests|uploads|{CONFIG_FOLDER}")
# Put back, these would sign people in again, or have every call since the backup sound again.
_LEFT_OUT = re.compile(r"sessions\.json|folder-.*\.sqlite3")
_SPARE_BYTES = 64 * 1024**2  # left on the disk for the alerts that come meanwhile
_PAGES_AT_ONCE = 256
_STEPS_AT_ONCE = 20_000
_WORK_S = 0.01
_UNREADABLE = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, RuntimeError, ValueError)


class _Pace:
    """Works a quarter of the time, which spares an alert more than a low priority does."""

    def __init__(self) -> None:
        self._rested_at_s = time.thread_time()

    def rest(self) -> None:
        if (worked_s := time.thread_time() - self._rested_at_s) >= _WORK_S:
            time.sleep(3 * worked_s)
            self._rested_at_s = time.thread_time()


def back_up(data_dir: Path, path: Path, config_files: Sequence[Path] = ()) -> None:
    """An earlier backup at `path` is replaced only by a whole one. Raises UsageError."""
    if path.suffix.lower() != ".zip":
        raise UsageError(f"{path}: a backup's name must end in .zip.")
    with writing(path, "Check the folder, its free space and that you may read the data folder."):
        if path.exists() and not _is_backup(path):
            raise UsageError(f"{path}: is there already, and is no backup. Choose another name.")
        with tempfile.TemporaryDirectory(dir=path.parent, prefix=".backup-") as scratch:
            with _create(draft := Path(scratch, "draft")) as file:
                write_backup(data_dir, file, Path(scratch), config_files)
            rename(draft, path)


def write_backup(
    data_dir: Path, target: IO[bytes], scratch: Path, config_files: Sequence[Path] = ()
) -> None:
    """Reads back what it wrote. `scratch` is on the target's disk. Raises UsageError or OSError."""
    if not os.path.isfile(data_dir / STORE):
        raise UsageError(
            f"{data_dir}: holds no data of spotter's that you may read. Give the --data-dir or "
            "--config that `spotter listen` uses."
        )
    for left in scratch.glob(".copy-*"):  # by a backup that was killed
        shutil.rmtree(left)
    found = (*data_dir.iterdir(), *data_dir.glob("tests/*/*"))
    names = sorted(each.relative_to(data_dir).as_posix() for each in found if each.is_file())
    names = [name for name in names if _is_wanted(name)]
    sizes = [(data_dir / name).stat().st_size for name in names]
    _need_room(scratch, sum(sizes) + max(sizes))
    rest = _Pace().rest
    with sealed_zip(target, rest) as add:
        add(_MARK, f"made by spotter {__version__} on {time.strftime('%Y-%m-%d %H:%M')}".encode())
        for name in names:
            _add_file(add, name, data_dir / name, scratch, rest)
        for number, path in enumerate(config_files, start=1):
            name = re.sub(r"[^\w.-]", "_", path.name)
            add(f"{CONFIG_FOLDER}/{number}-{name}", path.read_bytes())
    target.flush()
    os.fsync(target.fileno())
    try:
        with zipfile.ZipFile(target) as archive:
            for name, checksum in checksums(archive).items():
                read_checked(archive, name, checksum, None, rest)
    except _UNREADABLE as error:
        raise UsageError(f"The backup did not read back whole ({error}). Check the disk.") from None


def _is_wanted(name: str) -> bool:
    return bool(_IN_A_BACKUP.fullmatch(name)) and not _LEFT_OUT.fullmatch(name)


def _add_file(add: Add, name: str, path: Path, scratch: Path, rest: Rest) -> None:
    if path.suffix not in _DATABASES:
        with suppress(FileNotFoundError), path.open("rb") as file:  # it may have just been deleted
            add(name, file)
        return
    with tempfile.TemporaryDirectory(dir=scratch, prefix=".copy-") as folder:
        (copy_path := Path(folder, name)).touch(0o600)
        try:
            with database.read_only(path, 10) as live, closing(sqlite3.connect(copy_path)) as copy:
                copy.execute("PRAGMA synchronous = OFF")
                # Within one reading, the copy is of one moment, and no write starts it again.
                live.executescript("BEGIN; SELECT count(*) FROM sqlite_master")
                live.backup(copy, pages=_PAGES_AT_ONCE, progress=lambda *_: rest())
            _check_database(copy_path, rest)
        except sqlite3.Error as error:
            raise UsageError(
                f"{path}: cannot be copied ({error}), so no backup was made. Check the disks."
            ) from None
        with copy_path.open("rb") as file:
            add(name, file)


def _check_database(path: Path, rest: Rest | None = None) -> None:
    with closing(sqlite3.connect(path)) as connection:
        connection.set_progress_handler(rest, _STEPS_AT_ONCE)
        if connection.execute("PRAGMA quick_check(1)").fetchone() != ("ok",):
            raise sqlite3.DatabaseError("it is damaged")


def _is_backup(path: Path) -> bool:
    with suppress(*_UNREADABLE), zipfile.ZipFile(path) as archive:
        return _MARK in archive.namelist()
    return path.stat().st_size == 0


def restore(
    path: Path, data_dir: Path, prepare: Callable[[Path], object]
) -> tuple[str, Path | None]:
    """Returns when the backup was made, and where what it replaced now lies. Raises UsageError.

    The folder must be claimed. `prepare` is given the checked files before they are moved in.
    """
    with (
        writing(data_dir, "Nothing was restored. Check its free space and permissions."),
        # Inside it, since a service may not write beside its folder, which may be a disk's root.
        tempfile.TemporaryDirectory(dir=data_dir, prefix=".restore-") as scratch,
    ):
        staged = Path(scratch)
        try:
            made = _unpack(path, staged)
            prepare(staged)
        except (*_UNREADABLE, sqlite3.Error) as error:
            raise UsageError(
                f"{path}: is damaged, cut short or no backup of spotter's ({one_line(str(error))})."
                " Nothing was changed. Copy it again, or use another backup."
            ) from None
        except UsageError as error:
            raise UsageError(str(error).replace(scratch, str(path))) from None
        _hand_over(data_dir, [*staged.rglob("*"), *data_dir.glob("*.lock")])
        return made, _swap(staged, data_dir)


def _unpack(path: Path, folder: Path) -> str:
    try:
        archive = zipfile.ZipFile(path)
    except OSError as error:
        raise UsageError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
    with archive:
        if not {_MARK, STORE, SUMS} <= set(archive.namelist()):
            raise zipfile.BadZipFile("a part is missing")
        sums = checksums(archive)
        if not all(map(_is_wanted, sums.keys() - {_MARK})):
            raise zipfile.BadZipFile("it holds a file that no backup does")
        _need_room(folder, sum(each.file_size for each in archive.infolist()))
        for name, checksum in sums.items():
            with _create(folder / name) as file:
                read_checked(archive, name, checksum, file)
            if name.endswith(_DATABASES):
                _check_database(folder / name)
    with (folder / _MARK).open(errors="replace") as mark:
        made = one_line(mark.read(100))
    (folder / _MARK).unlink()
    return made


def _swap(staged: Path, data_dir: Path) -> Path | None:
    present = [each for each in data_dir.iterdir() if _REPLACED.fullmatch(each.name)]
    aside, moves = None, []
    if present:
        aside = Path(tempfile.mkdtemp(dir=data_dir, prefix=time.strftime("before-restore-%Y%m%d-")))
        _hand_over(data_dir, [aside])
        moves = [(each, aside / each.name) for each in present]
    with ExitStack() as undo:
        for source, target in moves + [(each, data_dir / each.name) for each in staged.iterdir()]:
            rename(source, target)
            undo.callback(rename, target, source)
        undo.pop_all()
    return aside


def _hand_over(data_dir: Path, paths: Sequence[Path]) -> None:
    """Under sudo, the service's own user must still be able to use them."""
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        owner = data_dir.stat()
        for path in paths:
            os.chown(path, owner.st_uid, owner.st_gid, follow_symlinks=False)


@contextmanager
def _create(path: Path) -> Iterator[IO[bytes]]:
    """A new file, private from the start and on the disk at the end."""
    for folder in reversed(path.parents[:2]):
        folder.mkdir(0o700, exist_ok=True)
    path.touch(0o600, exist_ok=False)
    with path.open("r+b") as file:
        yield file
        file.flush()
        os.fsync(file.fileno())


def _need_room(folder: Path, size_bytes: int) -> None:
    if shutil.disk_usage(folder).free < (needed := size_bytes + _SPARE_BYTES):
        raise OSError(errno.ENOSPC, f"{needed // 1024**2} MB must be free")
