"""The network addresses in the config."""

import ipaddress
import re
from dataclasses import dataclass, field
from urllib.parse import unquote, urlsplit


@dataclass(frozen=True, slots=True)
class StreamAddress:
    url: str = field(repr=False)  # without the login, but its query can hold a token
    shown: str  # safe for logs and screens
    username: str | None = field(default=None, repr=False)
    password: str | None = field(default=None, repr=False)


def is_url(text: str, schemes: tuple[str, ...] = ("http", "https")) -> bool:
    try:
        parts = urlsplit(text)
        return parts.scheme in schemes and bool(parts.hostname) and parts.port != 0
    except ValueError:  # its message would quote the URL, which can hold a secret
        return False


def parse_stream(text: str) -> StreamAddress:
    """Raises ValueError, whose message never repeats the text."""
    scheme, _, rest = text.strip().partition("://")
    # The last "@" ends the login, since people paste passwords that hold "/", "#" or "@".
    login, _, location = rest.rpartition("@")
    if not is_url(f"{scheme}://{location}") or not location.isprintable():
        raise ValueError("should look like http://HOST:PORT/MOUNT")
    parts = urlsplit(f"{scheme}://{location}")
    username, _, password = login.partition(":")
    shown = f"{parts.scheme}://{parts.netloc}{parts.path}"
    return StreamAddress(parts.geturl(), shown, unquote(username) or None, unquote(password))


def parse_udp(text: str) -> tuple[str, int]:
    """The host, empty if none is given, and the port."""
    found = re.fullmatch(
        r"(?:udp://|rtp://)?(?:(\[[\da-f:.]+\]|[\w.-]*):)?(\d{1,5})/?", text.lower()
    )
    if not found or not 0 < int(found[2]) < 65536:
        raise ValueError('should be a port from 1 to 65535, or "HOST:PORT"')
    return (found[1] or "").strip("[]"), int(found[2])


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def is_multicast(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_multicast
    except ValueError:
        return False
