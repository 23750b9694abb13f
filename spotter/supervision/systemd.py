"""Tells systemd, or our Windows service, that we are ready and alive. Elsewhere it is silent."""

import os
import socket
from contextlib import suppress

_MAX_STATUS_CHARS = 300


def _address(named: str) -> str | tuple[str, int]:
    if named.startswith("udp:"):
        return "127.0.0.1", int(named[4:])
    if not hasattr(socket, "AF_UNIX"):
        return ""
    return "\0" + named[1:] if named.startswith("@") else named


class Systemd:
    def __init__(self) -> None:
        self._address = _address(os.environ.get("NOTIFY_SOCKET", ""))
        own_pid = str(os.getpid())
        self._watched = (
            "WATCHDOG_USEC" in os.environ and os.environ.get("WATCHDOG_PID", own_pid) == own_pid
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
        family = socket.AF_INET if isinstance(self._address, tuple) else socket.AF_UNIX
        with suppress(OSError), socket.socket(family, socket.SOCK_DGRAM) as sender:
            sender.settimeout(0.5)
            sender.sendto(assignment.encode(errors="replace"), self._address)
