"""Notes which process a try-out is, so that `spotter cluster stop` ends that and no other."""

import contextlib
import json
import socket
from collections.abc import Iterator
from pathlib import Path

import psutil

from spotter.core.errors import SpotterError, UsageError
from spotter.core.resources import default_data_dir

_NOTE_VERSION = 1
_STOP_LIMIT_S = 60.0


@contextlib.contextmanager
def claim_port(host: str, port: int) -> Iterator[None]:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        socket.create_server((host, port), family=family).close()
    except OSError as error:
        why = str(error.strerror).partition(" (while")[0]
        raise UsageError(
            f"Cannot listen on {host}, port {port} ({why}). Choose another --host or "
            f"--port, or end an earlier try-out with: spotter cluster stop --port {port}"
        ) from None
    me, path = psutil.Process(), _note_path(port)
    note = {"version": _NOTE_VERSION, "pid": me.pid, "created_s": me.create_time()}
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(note))
    except OSError as error:
        raise UsageError(f"{path}: cannot be written ({error.strerror}). Check it.") from None
    try:
        yield
    finally:
        path.unlink(missing_ok=True)


def stop_tryout(port: int) -> bool:
    """False if none was running."""
    try:
        note = json.loads(_note_path(port).read_text())
        process = psutil.Process(note["pid"])
        if process.create_time() != note["created_s"]:  # its id has gone to another program
            return False
        process.terminate()
    except (OSError, ValueError, KeyError, TypeError, psutil.Error):
        return False
    for _ in range(round(_STOP_LIMIT_S)):
        try:
            if process.status() != psutil.STATUS_ZOMBIE:
                process.wait(1)
        except psutil.TimeoutExpired:
            continue
        except psutil.NoSuchProcess:
            pass
        return True
    raise SpotterError(f"The try-out (process {process.pid}) has not ended. Kill that process.")


def _note_path(port: int) -> Path:
    return default_data_dir() / f"cluster-tryout-{port}.json"
