"""The datagram formats of SDR programs. Each parser returns None for what is not its own."""

from dataclasses import dataclass, field

import numpy as np

from spotter.messages import SAMPLE_RATE_HZ
from spotter.settings.sources import UdpFormat
from spotter.sources.calls import Call, as_id, as_ids, as_number, as_text, parse_json

DEFAULT_RATES_HZ: dict[UdpFormat, int] = {
    "pcm": SAMPLE_RATE_HZ,
    "simplestream": 8000,
    "simplestream-tgid": 8000,
    "rtlsdr-airband": 8000,
    "op25": 8000,
    "gqrx": 48000,
}
_SIMPLESTREAM_RATES_HZ = (8000, 16000, 22050, 24000, 32000, 44100, 48000, 96000)
_MAX_FLOAT_SAMPLE = 100.0  # far past clipping: these are some other program's bytes


@dataclass(frozen=True, slots=True)
class Packet:
    pcm: bytes = field(repr=False)
    rate_hz: int | None = None
    call: Call = field(default_factory=Call)
    radio_id: str | None = None
    alias: str | None = None
    starts_call: bool = False
    ends_call: bool = False


def parse_datagram(data: bytes, kind: UdpFormat, channel_count: int = 1) -> Packet | None:
    frame_bytes = 2 * channel_count
    match kind:
        case "simplestream":
            return _simplestream(data)
        case "simplestream-tgid":
            talkgroup = int.from_bytes(data[:4], "little")
            if len(data) <= 4 or len(data) % 2 or not 0 < talkgroup < 2**24:
                return None
            return Packet(data[4:], call=Call(talkgroup=str(talkgroup)))
        case "rtlsdr-airband":
            return _floats(data) if data and len(data) % (2 * frame_bytes) == 0 else None
        case "op25" if len(data) == 2:  # "play out" or "discard": either way, the call is over
            return Packet(b"", ends_call=True)
        case "pcm" if packet := _simplestream(data):  # unmistakable, so it needs no setting
            return packet
    return Packet(data) if data and len(data) % frame_bytes == 0 else None


def _floats(data: bytes) -> Packet | None:
    samples = np.frombuffer(data, "<f4")
    with np.errstate(invalid="ignore"):
        if not (np.abs(samples) < _MAX_FLOAT_SAMPLE).all():
            return None
    return Packet((samples.clip(-1, 1) * 32767).round().astype("<i2").tobytes())


def _simplestream(data: bytes) -> Packet | None:
    end = 4 + int.from_bytes(data[:4], "little")
    if data[4:5] != b"{" or end > len(data) or (len(data) - end) % 2:
        return None
    fields = parse_json(data[4:end].decode("utf-8", "replace"))
    if not isinstance(fields, dict):
        if b'"talkgroup"' not in data[4:end]:
            return None
        fields = {}  # a broken header is no reason to lose the audio
    rate_hz = as_number(fields.get("audio_sample_rate"))
    return Packet(
        data[end:],
        rate_hz=int(rate_hz) if rate_hz and rate_hz in _SIMPLESTREAM_RATES_HZ else None,
        call=Call(
            system=as_text(fields.get("short_name")),
            talkgroup=as_id(fields.get("talkgroup")),
            label=as_text(fields.get("talkgroup_tag")),
            patches=as_ids(fields.get("patched_talkgroups")),
        ),
        radio_id=as_id(fields.get("src")),
        alias=as_text(fields.get("src_tag")),
        starts_call=fields.get("event") == "call_start",
        ends_call=fields.get("event") == "call_end",
    )
