"""Tells systemd that we are ready and alive. Does nothing under any other parent."""

import os
import socket
from collections.abc import Mapping
from contextlib import suppress

_MAX_STATUS_CHARS = 300


class Systemd:
    def __init__(self, environment: Mapping[str, str] = os.environ) -> None:
        address = environment.get("NOTIFY_SOCKET", "") if hasattr(socket, "AF_UNIX") else ""
        self._address = "\0" + address[1:] if address.startswith("@") else address
        own_pid = str(os.getpid())
        self._watched = (
            "WATCHDOG_USEC" in environment and environment.get("WATCHDOG_PID", own_pid) == own_pid
        )
        self._status = ""

    def ready(self) -> None:
        self._send("READY=1")

    def stopping(self) -> None:
        self._send("STOPPING=1")

    def alive(self) -> None:
        if self._watched:
            self._send("WATCHDOG=1")

    def status(self, text: str) -> None:
        line = " ".join(text.split())[:_MAX_STATUS_CHARS]  # a newline would start a new command
        if line != self._status:
            self._status = line
            self._send(f"STATUS={line}")

    def _send(self, assignment: str) -> None:
        if not self._address:
            return
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
            sender.settimeout(0.5)
            sender.sendto(assignment.encode(errors="replace"), self._address)
