"""The `[[sources]]` and `[upload]` tables."""

import ipaddress
from collections.abc import Iterable
from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator, BeforeValidator, Field, SecretStr, model_validator

from spotter.settings.addresses import is_loopback, is_multicast, parse_stream, parse_udp
from spotter.settings.base import ConfigPath, Section, Sensitivity
from spotter.settings.error_messages import suggest

Kind = Literal["device", "stdin", "folder", "udp", "stream"]
UdpFormat = Literal[
    "pcm", "simplestream", "simplestream-tgid", "rtlsdr-airband", "op25", "gqrx", "rtp"
]

MIN_RATE_HZ, MAX_RATE_HZ = 4_000, 384_000
MAX_DEVICE_CHANNELS = 64

_FILTERS = ("talkgroups", "ignore_talkgroups")
_KEYS_OF_KIND: dict[Kind, tuple[str, ...]] = {
    "device": ("channel", "channel_names", "rate_hz"),
    "stdin": ("rate_hz",),
    "folder": ("timezone", "max_age_s", *_FILTERS),
    "udp": ("format", "rate_hz", "stereo", "senders", "interface", *_FILTERS),
    "stream": ("username", "password"),
}


def _as_text(value: object) -> object:
    return str(value) if type(value) is int else value


def _lower(value: object) -> object:
    return value.strip().lower() if isinstance(value, str) else value


def _side_as_number(value: object) -> object:
    return {"left": 1, "right": 2}.get(str(value).lower(), value)


def _known_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        zones = {zone.lower(): zone for zone in available_timezones()}
        if name.lower() in zones:
            return zones[name.lower()]
        raise ValueError('should be a time zone such as "America/Denver" or "UTC"') from None
    return name


def _network(text: str) -> str:
    try:
        return str(ipaddress.ip_network(text.strip(), strict=False))
    except ValueError:
        raise ValueError('should be an address such as "192.168.1.20" or "10.0.0.0/24"') from None


def _own_address(text: str) -> str:
    try:
        return str(ipaddress.IPv4Address(text.strip()))
    except ValueError:
        raise ValueError('should be an address of this computer, such as "10.0.0.5"') from None


Talkgroup = Annotated[str, BeforeValidator(_as_text), AfterValidator(str.strip)]
Name = Annotated[str, Field(min_length=1, max_length=100)]
DeviceChannel = Annotated[int, Field(ge=1, le=MAX_DEVICE_CHANNELS)]


class ChannelRules(Section):
    """What any source may set for its own channels."""

    profiles: tuple[str, ...] | None = None
    sensitivity: Sensitivity | None = None
    talkgroups: tuple[Talkgroup, ...] = ()  # empty: all
    ignore_talkgroups: tuple[Talkgroup, ...] = ()

    def wants(self, talkgroup: str | None, patches: Iterable[str] = ()) -> bool:
        """A call whose talkgroup is unknown is always checked."""
        if talkgroup is None:
            return True
        heard_on = {talkgroup, *patches}.difference(self.ignore_talkgroups)
        return bool(heard_on.intersection(self.talkgroups) if self.talkgroups else heard_on)


class SourceSettings(ChannelRules):
    """One input. Exactly one of `device`, `stdin`, `folder`, `udp` and `stream` says which."""

    name: Name

    device: str | None = None  # all or part of its name; "default" for the system's input
    stdin: bool = False
    folder: ConfigPath | None = None
    udp: Annotated[str, BeforeValidator(_as_text)] | None = None
    stream: SecretStr | None = None

    rate_hz: int | None = Field(None, ge=MIN_RATE_HZ, le=MAX_RATE_HZ)
    channel: Annotated[DeviceChannel, BeforeValidator(_side_as_number)] | None = None
    channel_names: tuple[str, ...] = Field((), max_length=MAX_DEVICE_CHANNELS)
    timezone: Annotated[str, AfterValidator(_known_zone)] | None = None
    max_age_s: float | None = Field(None, ge=60, allow_inf_nan=False)
    format: Annotated[UdpFormat, BeforeValidator(_lower)] = "pcm"
    stereo: bool = False
    senders: tuple[Annotated[str, AfterValidator(_network)], ...] = ()
    interface: Annotated[str, AfterValidator(_own_address)] | None = None
    username: str | None = None
    password: Annotated[SecretStr, BeforeValidator(_as_text)] | None = None

    @model_validator(mode="before")
    @classmethod
    def _format_from_scheme(cls, keys: object) -> object:
        if not isinstance(keys, dict):
            return keys
        given = {str(key).lower(): value for key, value in keys.items()}  # before Section does so
        is_rtp = str(given.get("udp")).lower().startswith("rtp://")
        return {"format": "rtp"} | keys if is_rtp and "format" not in given else keys

    @property
    def kind(self) -> Kind:
        return self._kinds()[0]

    @property
    def shown(self) -> str:
        """Where the audio comes from, with no secret in it."""
        if self.stream is not None:
            return parse_stream(self.stream.get_secret_value()).shown
        if self.udp is not None:
            host, port = self.udp_address
            return f"udp://[{host}]:{port}" if ":" in host else f"udp://{host}:{port}"
        if self.device is not None:
            return f"device:{self.device}"
        return "standard input" if self.stdin else str(self.folder)

    @property
    def udp_address(self) -> tuple[str, int]:
        host, port = parse_udp(self.udp or "")
        return host or ("0.0.0.0" if self.senders else "127.0.0.1"), port

    def _kinds(self) -> list[Kind]:
        return [kind for kind in _KEYS_OF_KIND if getattr(self, kind) not in (None, False)]

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        if len(self._kinds()) != 1:
            raise ValueError(f"needs exactly one of the keys {', '.join(_KEYS_OF_KIND)}")
        own_keys = _KEYS_OF_KIND[self.kind]
        for key in sorted({key for keys in _KEYS_OF_KIND.values() for key in keys}):
            if key not in own_keys and not self.is_default(key):
                raise ValueError(
                    f"{key} does not apply to a {self.kind} source. {suggest(key, own_keys)}"
                )
        try:
            _ = self.shown
        except ValueError as error:
            raise ValueError(f"{self.kind} {error}") from None
        if self.channel and self.channel_names:
            raise ValueError("has both channel and channel_names. Keep one")
        names = [name for name in self.channel_names if name]
        if self.channel_names and (not names or len(set(names)) < len(names)):
            raise ValueError('channel_names should differ, as in ["radio", "phone"]')
        if self.kind == "udp":
            self._check_udp()
        return self

    def _check_udp(self) -> None:
        if not self.senders and not is_loopback(self.udp_address[0]):
            raise ValueError(
                "anyone on the network could send audio to this address. Use 127.0.0.1, "
                'or list who may send: senders = ["192.168.1.20"]'
            )
        if self.interface and not (is_multicast(host := self.udp_address[0]) and ":" not in host):
            raise ValueError('interface is for a multicast group, as in udp = "239.1.2.3:5004"')
        if (self.talkgroups or self.ignore_talkgroups) and "simplestream" not in self.format:
            raise ValueError(f'format "{self.format}" carries no talkgroups. Remove the filter')


class UploadSettings(ChannelRules):
    """The Rdio Scanner and OpenMHz upload APIs."""

    name: Name = "upload"
    key: Annotated[SecretStr, Field(min_length=1), BeforeValidator(_as_text)]
    max_size_mb: float = Field(25, gt=0, le=100)
    max_length_s: float = Field(900, gt=0, allow_inf_nan=False)
    max_calls_per_minute: int = Field(1200, ge=1)
