"""Reads text files and tables as people really save them."""

import csv
import io
import re
from pathlib import Path

from spotter.core.errors import UsageError

_SEPARATORS = "\t,;|"
# Left to choose among all encodings, the library misreads short files.
_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
# One of these, such as the Ctrl-Z that `copy` appends, would make a short file look binary.
_CONTROL_CODE = re.compile(rb"[\x01-\x08\x0e-\x1f]")
_LINE_END = re.compile(r"\r\n?|\n")


def read_text(path: Path, max_bytes: int, salvage: bool = False) -> str:
    """The file's text, with `\\n` line ends and no byte-order mark.

    A file that no one encoding reads is refused, or with `salvage` read with some letters garbled.
    """
    import chardet  # only a process that reads such a file need hold its tables

    try:
        with path.open("rb") as file:
            raw = file.read(max_bytes + 1)
    except OSError as error:
        raise UsageError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
    if len(raw) > max_bytes:
        raise UsageError(f"{path}: larger than the limit of {max_bytes // 1024} KB. Shorten it.")
    encoding = chardet.detect(
        _CONTROL_CODE.sub(b"\t", raw),
        include_encodings=_ENCODINGS,
        max_bytes=max_bytes,
        compat_names=False,
    )["encoding"]
    if encoding is None or "\0" in (text := raw.decode(encoding, "replace")):
        raise UsageError(f"{path}: not a text file. Save it as plain UTF-8 text.")
    if not salvage:
        _refuse_if_garbled(path, raw, encoding)
    return _LINE_END.sub("\n", text.lstrip("\ufeff").rstrip("\x1a"))


def _refuse_if_garbled(path: Path, raw: bytes, encoding: str) -> None:
    """Windows-1252 takes nearly any bytes, so it would hide a line pasted into a UTF-8 file."""
    is_mixed = encoding == "cp1252" and not raw.decode("utf-8", "ignore").isascii()
    try:
        raw.decode("utf-8" if is_mixed else encoding)
    except UnicodeDecodeError as stray:
        lines = _LINE_END.split(raw[: stray.start].decode(encoding, "replace"))
        raise UsageError(
            f"{path}, line {len(lines)}: holds a character that is not UTF-8, nor in the encoding "
            "of the rest of the file. Retype that line, and save the file as UTF-8."
        ) from None


def read_rows(path: Path, max_bytes: int) -> list[tuple[int, list[str]]]:
    """Line number and trimmed cells of each row that is neither empty nor a `#` comment."""
    lines = [
        "" if line.lstrip().startswith("#") else line
        for line in read_text(path, max_bytes).split("\n")
    ]
    if lines[0].lower().startswith("sep=") and len(lines[0]) == len("sep=;"):
        separator, lines[0] = lines[0][-1], ""
    else:
        sample = [line for line in lines if line.strip()][:50]
        separator = max(_SEPARATORS, key=lambda mark: sum(mark in line for line in sample))
    reader = csv.reader(io.StringIO("\n".join(lines)), delimiter=separator, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except csv.Error as error:
        raise UsageError(
            f"{path}, line {reader.line_num}: {error}. Look for an unclosed quotation mark."
        ) from None
    return [(line_number, cells) for line_number, cells in rows if any(cells)]
