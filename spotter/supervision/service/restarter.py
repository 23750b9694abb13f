"""Runs the listener, and replaces it whenever it ends or stalls. Standard library only."""

import contextlib
import logging
import os
import socket
import subprocess
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import IO

_POLL_S = 0.25

_log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Limits:
    """The same as in deploy/spotter.service."""

    start_s: float = 900.0
    watchdog_s: float = 30.0
    stop_s: float = 60.0
    restart_s: float = 2.0


def keep_running(
    command: Sequence[str],
    stopping: threading.Event,
    limits: Limits,
    tell_listening: Callable[[bool], None],
) -> None:
    """Until `stopping` is set. Whatever the command prints is logged.

    It must finish when its standard input ends. Windows has no signal for that, and in this way
    it also finishes if this process dies.
    """
    while not stopping.is_set():
        try:
            status = _run_once(command, stopping, limits, lambda: tell_listening(True))
            _log.info("The listener ended with status %s.", status)
        except OSError as error:
            _log.error("%s cannot be started: %s", command[0], error)
        tell_listening(False)
        stopping.wait(limits.restart_s)


def _run_once(
    command: Sequence[str], stopping: threading.Event, limits: Limits, on_ready: Callable[[], None]
) -> int:
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as notices:
        notices.bind(("127.0.0.1", 0))
        notices.settimeout(_POLL_S)
        environment = {
            "NOTIFY_SOCKET": f"udp:{notices.getsockname()[1]}",
            "WATCHDOG_USEC": str(round(limits.watchdog_s * 1e6)),
            "PYTHONIOENCODING": "utf-8",
        }
        listener = subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            env=os.environ | environment,
        )
        assert listener.stdin
        copier = threading.Thread(target=_copy_to_log, args=[listener.stdout], daemon=True)
        copier.start()
        try:
            _watch(listener, notices, stopping, limits, on_ready)
            listener.stdin.close()
            if stopping.is_set():
                with contextlib.suppress(subprocess.TimeoutExpired):
                    listener.wait(limits.stop_s)
        finally:
            listener.kill()
        copier.join(limits.restart_s)
        return listener.wait()


def _watch(
    listener: "subprocess.Popen[bytes]",
    notices: socket.socket,
    stopping: threading.Event,
    limits: Limits,
    on_ready: Callable[[], None],
) -> None:
    limit_s, silent_s = limits.start_s, 0.0
    while listener.poll() is None and not stopping.is_set():
        try:
            notice = notices.recv(65536)
        except TimeoutError:
            silent_s += _POLL_S  # counted rather than timed, so that a sleep is not a stall
            if silent_s >= limit_s:
                _log.error("The listener has been stalled for %.0f s, and is replaced.", limit_s)
                return
            continue
        if notice == b"READY=1":
            limit_s, silent_s = limits.watchdog_s, 0.0
            on_ready()
        elif notice == b"WATCHDOG=1" and limit_s == limits.watchdog_s:
            silent_s = 0.0


def _copy_to_log(output: IO[bytes]) -> None:
    with output:
        for line in output:
            _log.info("%s", line.decode(errors="replace").rstrip())
