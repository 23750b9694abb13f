"""Opens the port of a UDP source, joins its multicast group if it has one, and reads from it."""

import contextlib
import socket
import struct
import sys
import time

from spotter.core.errors import InputError
from spotter.settings.addresses import is_multicast
from spotter.settings.sources import SourceSettings

_RECEIVE_BUFFER_BYTES = 4 * 1024 * 1024
_MAX_DATAGRAM_BYTES = 65536
_SO_TIMESTAMP = {"linux": 29, "darwin": 0x400}.get(sys.platform)  # Python does not name it
_TIMEVAL = struct.Struct("li")


def bind(settings: SourceSettings) -> socket.socket:
    """Raises InputError."""
    host, port = settings.udp_address
    listener = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, socket.SOCK_DGRAM)
    try:
        with contextlib.suppress(OSError):  # the system may allow less
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _RECEIVE_BUFFER_BYTES)
        if _SO_TIMESTAMP:
            listener.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMP, 1)
        if is_multicast(host):
            _join(listener, host, port, settings.interface)
        else:
            listener.bind((host, port))
    except OSError as error:
        listener.close()
        advice = (
            "Set interface to this computer's address on the radio network."
            if is_multicast(host)
            else "Stop the program that holds the port, or choose another port or an address of "
            "this computer."
        )
        raise InputError(
            f"Cannot listen on {settings.shown} ({error.strerror}). {advice}"
        ) from None
    return listener


def receive(listener: socket.socket) -> tuple[bytes, str, float]:
    """A datagram, its sender, and how long it had waited, where the system says."""
    if sys.platform == "win32":
        data, sender = listener.recvfrom(_MAX_DATAGRAM_BYTES)
        return data, sender[0], 0.0
    data, notes, _, sender = listener.recvmsg(_MAX_DATAGRAM_BYTES, 64)
    if not notes:
        return data, sender[0], 0.0
    seconds, microseconds = _TIMEVAL.unpack_from(notes[0][2])
    return data, sender[0], max(0.0, time.time() - seconds - microseconds / 1e6)


def _join(listener: socket.socket, group: str, port: int, interface: str | None) -> None:
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)  # a logger may listen too
    # Bound to the group, it hears no other group on the same port. Windows needs no such care.
    listener.bind(("" if sys.platform == "win32" else group, port))
    packed = socket.inet_pton(listener.family, group)
    if listener.family == socket.AF_INET6:
        listener.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_JOIN_GROUP, packed + bytes(4))
    else:
        on = socket.inet_aton(interface or "0.0.0.0")
        listener.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, packed + on)
