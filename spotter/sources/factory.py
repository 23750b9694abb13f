"""Makes sources from the command line or the config."""

import os
from pathlib import Path
from pkgutil import resolve_name
from urllib.parse import parse_qsl

from pydantic import ValidationError

from spotter.core.errors import UsageError
from spotter.core.windows import expand_home
from spotter.settings.addresses import parse_stream
from spotter.settings.error_messages import describe
from spotter.settings.sources import Kind, SourceSettings
from spotter.sources.base import Source, SourceContext, short_line

# By name, so that a kind's libraries are loaded only if it is used.
_CLASSES: dict[Kind, str] = {
    "device": "spotter.sources.device.source:DeviceSource",
    "folder": "spotter.sources.folder.source:FolderSource",
    "stdin": "spotter.sources.stdin:StdinSource",
    "stream": "spotter.sources.stream.source:StreamSource",
    "udp": "spotter.sources.udp.source:UdpSource",
}
_FORMS = "A source is device:NAME, -, udp:// or rtp://HOST:PORT, an http(s):// stream or a folder."
_LISTS = ("senders", "talkgroups", "ignore_talkgroups")


def parse_source(spec: str, rate_hz: int | None = None) -> SourceSettings:
    """A SOURCE as typed after `spotter listen`. `rate_hz` is for raw audio, which has no header."""
    keys = _keys_for(spec, rate_hz)
    keys["name"] = short_line(str(keys["name"]), 100) or "source"
    try:
        return SourceSettings.model_validate(keys)
    except ValidationError as error:
        causes = "; ".join(describe(error, SourceSettings))
        hint = " On the command line: udp://HOST:PORT?senders=A,B" * ("senders = " in causes)
        raise UsageError(f"{keys['name']}: {causes.rstrip('.')}.{hint}") from None


def _keys_for(spec: str, rate_hz: int | None) -> dict[str, object]:
    scheme = spec.partition(":")[0].lower()
    if spec == "-":
        return {"name": "stdin", "stdin": True, "rate_hz": rate_hz}
    if scheme == "device" and ":" in spec:
        device = spec.partition(":")[2].strip() or "default"
        return {"name": f"device:{device}", "device": device}
    if spec.lower().startswith(("udp://", "rtp://")):
        address, _, query = spec.partition("?")
        options = {
            key: value.split(",") if key in _LISTS else value for key, value in parse_qsl(query)
        }
        return {"name": address.rpartition("@")[2], "udp": address, "rate_hz": rate_hz, **options}
    if scheme in ("http", "https"):
        try:
            return {"name": parse_stream(spec).shown.partition("://")[2], "stream": spec}
        except ValueError as error:
            raise UsageError(f"The stream's address {error}.") from None
    if spec and os.path.isdir(expand_home(spec)):
        folder = Path(os.path.abspath(expand_home(spec)))
        return {"name": folder.name or str(folder), "folder": folder}
    if os.path.isfile(spec):
        raise UsageError(f"{short_line(spec, 200)}: is a file. Check files with: spotter replay")
    if "://" in spec:  # the rest may hold a password
        raise UsageError(f"{short_line(scheme)}:// is not supported. {_FORMS}")
    raise UsageError(f"{short_line(spec.rpartition('@')[2], 200)}: no such folder. {_FORMS}")


def open_source(settings: SourceSettings, context: SourceContext) -> Source:
    """A source that is ready to `start()`."""
    source: Source = resolve_name(_CLASSES[settings.kind])(settings, context)
    return source


def check_source(settings: SourceSettings) -> str:
    """Tries a source briefly and says what it found. Raises SpotterError."""
    source_class: type[Source] = resolve_name(_CLASSES[settings.kind])
    return source_class.check(settings)
