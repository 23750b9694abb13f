"""The `[[notify]]` tables."""

import base64
import re
from collections.abc import Collection
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, SecretStr, StrictBool, model_validator

from spotter.core.messages import Severity
from spotter.settings.addresses import is_url
from spotter.settings.base import ConfigPath, Section, fits
from spotter.settings.codewords import RAISED_BY_HAND
from spotter.settings.error_messages import suggest

_SCHEMES = {"webhook": ("https", "http"), "cap": ("https", "http"), "mqtt": ("mqtt", "mqtts")}
_KINDS_WITH_KEY = {
    "secret": ("webhook",),
    "token": ("webhook", "cap"),
    "ca_file": ("webhook", "cap", "mqtt"),
    "sender": ("cap",),
    "topic": ("mqtt",),
    "discovery_prefix": ("mqtt",),
    "audio": ("apprise", "webhook", "cap"),
    "updates": ("apprise", "webhook", "cap"),  # the MQTT alarm sensor must learn of a closing
}


def _topic(topic: str) -> str:
    if topic and not re.fullmatch(r"[\w-]+(/[\w-]+)*", topic, re.ASCII):
        raise ValueError('should be letters, digits and hyphens, with "/" between levels')
    return topic


def _one_line(name: str) -> str:
    if not name.isprintable() or not name.strip():
        raise ValueError("should be a few words on one line")
    return name.strip()


def _url(url: SecretStr) -> SecretStr:
    address = url.get_secret_value().strip()
    if not re.match(r"[A-Za-z][A-Za-z0-9+]{0,31}://", address) or not address.isprintable():
        raise ValueError('should be a URL on one line, such as "json://127.0.0.1:9000/hook"')
    return SecretStr(address)


def _token(token: SecretStr) -> SecretStr:
    if not re.fullmatch(r"[!-~]+", token.get_secret_value()):
        raise ValueError('should be the token alone, with no spaces and no "Bearer"')
    return token


def _sender(sender: str) -> str:
    if not re.fullmatch(r"[^\s,<&]{1,100}", sender) or not sender.isprintable():
        raise ValueError('cannot hold spaces, commas, "<" or "&"; try "spotter@example.org"')
    return sender


Topic = Annotated[str, Field(max_length=100), AfterValidator(_topic)]


class NotifySettings(Section):
    """One destination, and what it is told."""

    url: Annotated[SecretStr, AfterValidator(_url)]
    kind: Literal["apprise", "webhook", "mqtt", "cap"] = "apprise"
    name: Annotated[str, Field(max_length=60), AfterValidator(_one_line)] | None = None

    codewords: tuple[str, ...] = Field(("*",), min_length=1)
    severities: tuple[Severity, ...] | None = Field(None, min_length=1)
    channels: tuple[str, ...] = Field(("*",), min_length=1)
    agencies: tuple[str, ...] = ()  # none: every agency's
    escalation: int = Field(0, ge=0, le=100, strict=True)  # told from this level on
    alerts: StrictBool = True
    updates: StrictBool = True
    drills: StrictBool = True
    trouble: StrictBool | None = None  # unset: only that it is not listening
    audio: StrictBool = False
    timeout_s: float = Field(4, ge=0.1, le=60, strict=True)

    secret: SecretStr | None = None
    token: Annotated[SecretStr, AfterValidator(_token)] | None = None
    ca_file: ConfigPath | None = None
    sender: Annotated[str, AfterValidator(_sender)] = "spotter"
    topic: Topic = Field("spotter", min_length=1)
    discovery_prefix: Topic = "homeassistant"  # empty for no discovery

    @model_validator(mode="after")
    def _check_kind(self) -> Self:
        for key, kinds in _KINDS_WITH_KEY.items():
            if self.kind not in kinds and not self.is_default(key):
                choices = " or ".join(f'"{kind}"' for kind in kinds)
                raise ValueError(f"{key} is only for kind = {choices}")
        schemes = _SCHEMES.get(self.kind)
        if schemes and not is_url(self.url.get_secret_value(), schemes):
            forms = " or ".join(f'"{scheme}://HOST:PORT"' for scheme in schemes)
            raise ValueError(
                f'kind = "{self.kind}" needs a url like {forms}; '
                "percent-encode any symbols in a password"
            )
        if self.kind == "webhook":
            self.signing_key()
        if not self.alerts and not self.wants_trouble:
            raise ValueError("with alerts = false it would be told nothing; add trouble = true")
        return self

    def signing_key(self) -> bytes:
        encoded = self.secret.get_secret_value().strip() if self.secret else ""
        try:
            key = base64.b64decode(encoded.removeprefix("whsec_").rstrip("=") + "==")
        except ValueError:
            key = b""
        if not re.fullmatch(r"(whsec_)?[A-Za-z0-9+/]+=*", encoded) or not 24 <= len(key) <= 64:
            raise ValueError(
                'a webhook needs secret = "whsec_" followed by 24 to 64 random bytes in base64, '
                "such as the output of: openssl rand -base64 32"
            )
        return key

    @property
    def wants_trouble(self) -> bool:
        return self.kind == "mqtt" if self.trouble is None else self.trouble

    @property
    def attempt_limit_s(self) -> float:
        """A whole delivery can take several exchanges, each with its own `timeout_s`."""
        return max(5 * self.timeout_s, 10.0)

    @property
    def takes_alerts(self) -> bool:
        return self.alerts and set(self.severities or ()) != {"advisory"}

    @property
    def takes_emergencies(self) -> bool:
        return self.alerts and "emergency" in (self.severities or ("emergency",))

    def serves(self, agency: str | None) -> bool:
        """A call of no agency is everyone's."""
        own = [name.casefold() for name in self.agencies]
        return not own or agency is None or agency.casefold() in own

    def routes(self, codeword: str, severity: str, *channels: str) -> bool:
        """Whether it takes a call heard on these channels. With none named, any will do."""
        if channels and not any(fits(each, self.channels) for each in channels):
            return False
        if self.severities is not None:
            severe_enough = severity in self.severities
        else:  # an advisory phrase goes only where it is asked for by name
            severe_enough = severity != "advisory" or codeword in map(str.lower, self.codewords)
        return severe_enough and fits(codeword, self.codewords)

    def check_route(self, codeword_ids: Collection[str], escalation_levels: int) -> None:
        """Raises ValueError for a route that would silently tell nobody."""
        known_ids = (*codeword_ids, *RAISED_BY_HAND)
        for pattern in self.codewords:
            if not any(fits(known, (pattern,)) for known in known_ids):
                raise ValueError(
                    f'notify.codewords: no codeword fits "{pattern}". {suggest(pattern, known_ids)}'
                )
        if self.escalation > escalation_levels:
            raise ValueError(
                f"notify.escalation: level {self.escalation} is never reached, as "
                f"incidents.escalation_levels is {escalation_levels}."
            )
