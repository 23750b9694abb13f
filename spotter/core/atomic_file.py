"""Writes a file so that a reader sees either the old content or the new."""

import os
import shutil
import tempfile
from pathlib import Path

from spotter.core.windows import rename


def replace_file(path: Path, content: bytes) -> None:
    """All or nothing, even through a power cut. A new file is for its owner's eyes only."""
    path = path.resolve()  # a link stays a link
    handle, temporary = tempfile.mkstemp(dir=path.parent, prefix=f".{path.name}.")
    try:
        with os.fdopen(handle, "wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, temporary)
        if hasattr(os, "geteuid") and os.geteuid() == 0:
            # Under sudo, the service's own user must still be able to read the result.
            owner = (path if path.exists() else path.parent).stat()
            os.chown(temporary, owner.st_uid, owner.st_gid)
        rename(Path(temporary), path)
    finally:
        Path(temporary).unlink(missing_ok=True)
