"""Zip files that carry the checksum of each file in them, as `sha256sum -c` reads it."""

import hashlib
import io
import stat
import time
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import IO

SUMS = "SHA256SUMS"
_BYTES_AT_ONCE = 1024 * 1024
_MAX_SUMS_BYTES = 32 * 1024 * 1024

Add = Callable[[str, IO[bytes] | bytes], None]
Rest = Callable[[], None]  # called between pieces


@contextmanager
def sealed_zip(target: IO[bytes], rest: Rest = lambda: None) -> Iterator[Add]:
    """Nothing is compressed: audio hardly shrinks, and the model needs the processor."""
    sums: list[str] = []
    with zipfile.ZipFile(target, "w") as archive:

        def add(name: str, content: IO[bytes] | bytes) -> None:
            entry = zipfile.ZipInfo(name, time.localtime()[:6])
            entry.external_attr = (stat.S_IFREG | 0o600) << 16
            source = io.BytesIO(content) if isinstance(content, bytes) else content
            with archive.open(entry, "w", force_zip64=source is content) as stored:
                sums.append(f"{_copy(source, stored, rest)}  {name}\n")

        yield add
        add(SUMS, "".join(sums).encode())


def checksums(archive: zipfile.ZipFile) -> dict[str, str]:
    """By name. Raises BadZipFile unless they are those of exactly the files that it holds."""
    with archive.open(SUMS) as file:
        lines = file.read(_MAX_SUMS_BYTES).decode(errors="replace").splitlines()
    listed = [line.partition("  ")[::2] for line in lines]
    held = [each.filename for each in archive.infolist() if not each.is_dir()]
    if sorted(held) != sorted({SUMS, *(name for _, name in listed)}):
        raise zipfile.BadZipFile("its files are not the ones that it lists")
    return {name: checksum for checksum, name in listed}


def read_checked(
    archive: zipfile.ZipFile,
    name: str,
    checksum: str,
    target: IO[bytes] | None,
    rest: Rest = lambda: None,
) -> None:
    """Raises BadZipFile."""
    with archive.open(name) as source:
        if _copy(source, target, rest) != checksum:
            raise zipfile.BadZipFile(f"{name} does not match its checksum")


def _copy(source: IO[bytes], target: IO[bytes] | None, rest: Rest) -> str:
    digest = hashlib.sha256()
    while piece := source.read(_BYTES_AT_ONCE):
        digest.update(piece)
        if target:
            target.write(piece)
        rest()
    return digest.hexdigest()
