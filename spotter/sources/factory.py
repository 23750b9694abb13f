"""Makes sources from the command line or the config."""

import os
from pathlib import Path
from urllib.parse import parse_qsl

from pydantic import ValidationError

from spotter.core.clock import Clock
from spotter.core.errors import UsageError
from spotter.core.messages import SAMPLE_RATE_HZ, Faults, Sink
from spotter.settings.addresses import parse_stream
from spotter.settings.error_messages import describe
from spotter.settings.sources import SourceSettings
from spotter.sources.base import Source, printable

_FORMS = "A source is device:NAME, -, udp:// or rtp://HOST:PORT, an http(s):// stream or a folder."
_LISTS = ("senders", "talkgroups", "ignore_talkgroups")


def parse_source(spec: str, rate_hz: int | None = None) -> SourceSettings:
    """A SOURCE as typed after `spotter listen`. `rate_hz` is for raw audio, which has no header."""
    keys = _keys_for(spec, rate_hz)
    keys["name"] = printable(str(keys["name"]), 100) or "source"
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
    if os.path.isdir(os.path.expanduser(spec)):
        folder = Path(os.path.abspath(os.path.expanduser(spec)))
        return {"name": folder.name or str(folder), "folder": folder}
    if os.path.isfile(spec):
        raise UsageError(f"{printable(spec, 200)}: is a file. Check files with: spotter replay")
    if "://" in spec:  # the rest may hold a password
        raise UsageError(f"{printable(scheme)}:// is not supported. {_FORMS}")
    raise UsageError(f"{printable(spec.rpartition('@')[2], 200)}: no such folder. {_FORMS}")


def open_source(
    settings: SourceSettings, sink: Sink, faults: Faults, clock: Clock, data_dir: Path
) -> Source:
    """A source that is ready to `start()`."""
    match settings.kind:
        case "stdin":
            from spotter.sources.stdin import StdinSource

            return StdinSource(settings, sink, faults, clock)
        case "device":
            from spotter.sources.device import DeviceSource

            return DeviceSource(settings, sink, faults)
        case "folder":
            from spotter.sources.folder import FolderSource

            return FolderSource(settings, sink, faults, clock, data_dir)
        case "udp":
            from spotter.sources.udp import UdpSource

            return UdpSource(settings, sink, faults, clock)
        case "stream":
            from spotter.sources.stream import StreamSource

            return StreamSource(settings, sink, faults, clock)


def check_source(settings: SourceSettings) -> str:
    """Tries a source briefly and says what it found. Raises SpotterError."""
    match settings.kind:
        case "stdin":
            return f"standard input, 16-bit mono at {settings.rate_hz or SAMPLE_RATE_HZ} Hz"
        case "device":
            from spotter.sources.device import measure_level_dbfs

            channel = settings.channel or len(settings.channel_names) or None
            level_dbfs = measure_level_dbfs(settings.device or "default", channel=channel)
            return f"{settings.shown} is open, at {level_dbfs:.0f} dBFS"
        case "folder":
            from spotter.sources.folder import check_folder

            return check_folder(settings)
        case "udp":
            from spotter.sources.udp import check_udp

            return check_udp(settings)
        case "stream":
            from spotter.sources.stream import check_stream

            return check_stream(settings)
