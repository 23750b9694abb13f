"""The program itself. Python code that wants a command calls `spotter.cli.main.main`."""

import atexit
import contextlib
import os
import sys
import threading

from spotter.cli.main import main


def run() -> None:
    statuses: list[int] = []
    atexit.register(_leave_threads_be, statuses)  # the first to be registered runs last
    try:
        main()
    except SystemExit as leaving:
        if isinstance(leaving.code, int):
            statuses.append(leaving.code)
        raise


def _leave_threads_be(statuses: list[int]) -> None:
    """Skips Python's teardown if a thread remains, such as one that reads a silent pipe.

    Native libraries would print what that thread holds as leaks, or be unloaded under it.
    """
    if statuses and threading.active_count() > 1:
        for stream in (sys.stdout, sys.stderr):
            with contextlib.suppress(OSError, ValueError, AttributeError):
                stream.flush()
        os._exit(statuses[0])


if __name__ == "__main__":
    run()
