"""Takes the console's `labels.zip` as it is, and works out how much listening it stands for."""

import contextlib
import re
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, datetime
from lzma import LZMAError
from pathlib import Path

from spotter.core.errors import UsageError
from spotter.measure.figures import length
from spotter.measure.labels import Clip, Labels, read_labels
from spotter.settings.config import Config

MAX_FILES = 100_000
MAX_UNPACKED_BYTES = 8 * 1024**3
_TABLE = "labels.tsv"
_CLIP_NAME = re.compile(r"(\d{14})-\d+\.wav")  # the time at which it was heard


@contextlib.contextmanager
def open_labels(path: Path | None, config: Config, hours: float | None) -> Iterator[Labels]:
    """A table, a zip, or the folder that a browser made of the zip. Raises UsageError."""
    if path is None:
        yield _with_listening(Labels(), hours)
    elif path.is_dir():
        yield _with_listening(read_labels(_table_in(path), config), hours)
    elif path.suffix.lower() != ".zip":
        yield _with_listening(read_labels(path, config), hours)
    else:
        with tempfile.TemporaryDirectory(prefix="spotter-labels-") as folder:
            _unpack(path, Path(folder))
            try:
                labels = read_labels(_table_in(Path(folder)), config)
            except UsageError as error:
                raise UsageError(str(error).replace(folder, str(path))) from None
            yield replace(_with_listening(labels, hours), unpacked=(folder, str(path)))


def _unpack(path: Path, folder: Path) -> None:
    try:
        with zipfile.ZipFile(path) as archive:
            entries = archive.infolist()
            room = min(MAX_UNPACKED_BYTES, shutil.disk_usage(folder).free)
            if len(entries) > MAX_FILES or sum(each.file_size for each in entries) > room:
                raise UsageError(
                    f"{path}: holds over {MAX_FILES} files, or over the {room // 1024**2} MB that "
                    "can be unpacked here. Unpack it yourself, and name its folder."
                )
            archive.extractall(folder)  # it keeps every name inside the folder
    except (zipfile.BadZipFile, zlib.error, LZMAError, EOFError, RuntimeError, ValueError):
        raise UsageError(
            f"{path}: not a whole zip file, or it has a password. Export it from the console again."
        ) from None
    except OSError as error:
        raise UsageError(
            f"{path}: cannot be unpacked ({error.strerror}). Check the path."
        ) from None


def _table_in(folder: Path) -> Path:
    """Zipped again, it lies one folder down."""
    tables = [*folder.glob(_TABLE)] or [*folder.glob(f"*/{_TABLE}")]
    if len(tables) != 1:
        raise UsageError(f"{folder}: should hold one {_TABLE}, as the console's export does.")
    return tables[0]


def _with_listening(labels: Labels, hours: float | None) -> Labels:
    """An export holds only what was raised, so a rate needs the time in which that happened."""
    times_s = [at_s for clip in labels.clips if (at_s := _heard_at_s(clip)) is not None]
    if hours is not None and not labels.clips:
        raise UsageError("--hours says how much listening the labels come from. Give some labels.")
    if hours is None and (not times_s or len(times_s) < len(labels.clips)):
        return labels
    span_s = max(times_s) - min(times_s) if hours is None else hours * 3600
    clips = tuple(replace(clip, stands_for_s=span_s / len(labels.clips)) for clip in labels.clips)
    note = (
        f"The export is taken to cover the {length(span_s / 3600)} from its first clip to its "
        "last; give the true time with --hours. Alerts that nobody closed are not in it."
    )
    return replace(labels, clips=clips, notes=labels.notes + (note,) * (hours is None))


def _heard_at_s(clip: Clip) -> float | None:
    with contextlib.suppress(ValueError):
        if named := _CLIP_NAME.fullmatch(clip.path.name):
            return datetime.strptime(named[1], "%Y%m%d%H%M%S").replace(tzinfo=UTC).timestamp()
    return None
