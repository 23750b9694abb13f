"""Reads text files and tables as people really save them."""

import codecs
import csv
import io
import re
from pathlib import Path

from charset_normalizer import from_bytes

from spotter.core.errors import UsageError

_SEPARATORS = "\t,;|"
# In text decoded as UTF-8 with "surrogateescape": a byte that was invalid, and valid non-ASCII.
_STRAY_BYTE = re.compile(r"[\udc80-\udcff]")
_MULTI_BYTE = re.compile(r"[^\x00-\x7f\udc80-\udcff]")
_WIDE = ["utf_16", "utf_16_le", "utf_16_be", "utf_32"]


def read_text(path: Path, max_bytes: int, salvage: bool = False) -> str:
    """The file's text, with `\\n` line ends and no byte-order mark.

    UTF-8 with stray bytes in it is refused, or with `salvage` read with those bytes replaced.
    """
    try:
        with path.open("rb") as file:
            raw = file.read(max_bytes + 1)
    except OSError as error:
        raise UsageError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
    if len(raw) > max_bytes:
        raise UsageError(f"{path}: larger than the limit of {max_bytes // 1024} KB. Shorten it.")
    text = raw.decode("utf-8", "surrogateescape")
    # Left to choose among them all, the library misreads or refuses short files with symbols.
    if "\0" in text or raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        found = from_bytes(raw, threshold=1.0, cp_isolation=_WIDE).best()
        text = "\0" if found is None else str(found)
    elif not _MULTI_BYTE.search(text):
        text = raw.decode("cp1252", "replace")  # as Excel writes in English-speaking countries
    if "\0" in text:
        raise UsageError(f"{path}: not a text file. Save it as plain UTF-8 text.")
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    if not salvage and (stray := _STRAY_BYTE.search(text)):
        line_number = text.count("\n", 0, stray.start()) + 1
        raise UsageError(
            f"{path}, line {line_number}: holds a character that is not UTF-8, unlike the rest of "
            "the file. Retype that line, and save the file as UTF-8."
        )
    return _STRAY_BYTE.sub("\ufffd", text)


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
