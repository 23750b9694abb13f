"""Starts `spotter listen`: afresh, or forked from a process that has already done its imports."""

import multiprocessing
import os
import runpy
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path
from typing import IO, Any

_PRELOADED = [
    __name__,
    "spotter.cli.main",
    "spotter.running.live.instance",
    "httpcore",
    "anyio._backends._asyncio",
]


@dataclass(frozen=True, slots=True)
class Launched:
    pid: int
    stdin: IO[bytes]
    stdout: IO[bytes]
    exit_status: Callable[[], int | None]  # None while it runs
    clock_offset_s: Any = None  # its `value` is added to that process's wall clock


def start_afresh(arguments: Sequence[str], log: Path, wrapper: Sequence[str] = ()) -> Launched:
    with log.open("ab") as stderr:
        process = subprocess.Popen(
            [*wrapper, sys.executable, "-m", "spotter", *arguments],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=stderr,
        )
    assert process.stdin and process.stdout
    return Launched(process.pid, process.stdin, process.stdout, process.poll)


def start_forked(arguments: Sequence[str], log: Path, memory_cap_bytes: int | None) -> Launched:
    """Imports are most of the cost of a start. All that follows them runs as it always does."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(_PRELOADED)
    its_stdin, to_stdin = context.Pipe(duplex=False)
    from_stdout, its_stdout = context.Pipe(duplex=False)
    offset_s = context.RawValue("d", 0.0)
    process = context.Process(
        target=_become_listener,
        args=(arguments, its_stdin, its_stdout, log, memory_cap_bytes, offset_s),
        daemon=True,
    )
    with its_stdin, its_stdout, to_stdin, from_stdout:
        process.start()
        stdin = os.fdopen(os.dup(to_stdin.fileno()), "wb")
        stdout = os.fdopen(os.dup(from_stdout.fileno()), "rb")
    assert process.pid
    return Launched(process.pid, stdin, stdout, lambda: process.exitcode, offset_s)


def _become_listener(
    arguments: Sequence[str],
    stdin: Connection,
    stdout: Connection,
    log: Path,
    memory_cap_bytes: int | None,
    clock_offset_s: Any,
) -> None:
    import resource

    os.dup2(stdin.fileno(), 0)
    os.dup2(stdout.fileno(), 1)
    os.dup2(os.open(log, os.O_WRONLY | os.O_APPEND | os.O_CREAT), 2)
    stdin.close()
    stdout.close()
    sys.stdin = os.fdopen(0)
    if memory_cap_bytes:
        resource.setrlimit(resource.RLIMIT_DATA, (memory_cap_bytes, memory_cap_bytes))
    real_time = time.time
    time.time = lambda: real_time() + clock_offset_s.value
    sys.argv = ["spotter", *arguments]
    runpy.run_module("spotter", run_name="__main__")
