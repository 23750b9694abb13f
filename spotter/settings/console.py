"""The `[console]` table."""

import ipaddress
from typing import Annotated, Self

from pydantic import AfterValidator, Field, StringConstraints, model_validator

from spotter.settings.addresses import is_loopback
from spotter.settings.base import ConfigPath, Section

DEFAULT_PORT = 8730


def _address(host: str) -> str:
    tidy = host.strip().lower().strip("[]")
    try:
        return str(ipaddress.ip_address("127.0.0.1" if tidy == "localhost" else tidy))
    except ValueError:
        raise ValueError(
            'give an IP address of this machine, or "0.0.0.0" for all. Names go in hostnames'
        ) from None


def _bare_name(name: str) -> str:
    if not name or not all(character.isalnum() or character in ".-_" for character in name):
        raise ValueError('give a name alone, such as "spotter.example.org", with no port')
    return name.rstrip(".")


Hostname = Annotated[
    str, StringConstraints(strip_whitespace=True, to_lower=True), AfterValidator(_bare_name)
]


class ConsoleSettings(Section):
    host: Annotated[str, AfterValidator(_address)] = "127.0.0.1"
    port: int | None = Field(None, ge=0, le=65535, strict=True)
    hostnames: tuple[Hostname, ...] = ()  # DNS names that people reach it by
    require_login: bool = Field(False, strict=True)  # on loopback; elsewhere it always is
    tls_cert: ConfigPath | None = None
    tls_key: ConfigPath | None = None  # left out when tls_cert holds both
    max_requests_per_s: int = Field(100, ge=1, le=10_000)  # for each client and kind of route
    max_connections: int = Field(400, ge=16, le=10_000)

    @model_validator(mode="after")
    def _check_tls(self) -> Self:
        if self.tls_key and not self.tls_cert:
            raise ValueError("tls_key needs tls_cert as well")
        return self

    @property
    def needs_login(self) -> bool:
        # A name on a loopback address means a proxy, and so visitors from elsewhere.
        reachable = bool(self.hostnames) or not is_loopback(self.host)
        return reachable or self.require_login
