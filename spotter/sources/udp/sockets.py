"""Opens the port of a UDP source, and joins its multicast group if it has one."""

import contextlib
import socket
import sys

from spotter.core.errors import InputError
from spotter.settings.addresses import is_multicast
from spotter.settings.sources import SourceSettings

_RECEIVE_BUFFER_BYTES = 4 * 1024 * 1024


def bind(settings: SourceSettings) -> socket.socket:
    """Raises InputError."""
    host, port = settings.udp_address
    listener = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, socket.SOCK_DGRAM)
    try:
        with contextlib.suppress(OSError):  # the system may allow less
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _RECEIVE_BUFFER_BYTES)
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
