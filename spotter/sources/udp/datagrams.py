"""The datagram formats of SDR programs. Each parser returns None for what is not its own."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import Literal

from spotter.core.messages import SAMPLE_RATE_HZ
from spotter.settings.sources import SourceSettings, UdpFormat
from spotter.sources.formats.encodings import F32LE, S16BE, S16LE
from spotter.sources.formats.raw import RawFormat
from spotter.sources.recorders.call import CallInfo
from spotter.sources.recorders.values import (
    as_id,
    as_ids,
    as_number,
    as_text,
    lone_speaker,
    parse_json,
)

DEFAULT_RATES_HZ: dict[UdpFormat, int] = {
    "pcm": SAMPLE_RATE_HZ,
    "simplestream": 8000,
    "simplestream-tgid": 8000,
    "rtlsdr-airband": 8000,
    "op25": 8000,
    "gqrx": 48000,
    "rtp": 8000,
}
_SIMPLESTREAM_RATES_HZ = (8000, 16000, 22050, 24000, 32000, 44100, 48000, 96000)
_AIRBAND_RATES_HZ = {1000: 8000, 2000: 16000}  # by the samples in its eighth of a second
_P25_SYNC = bytes.fromhex("5575F5FF77FF")

Event = Literal["start", "end", "late end"]
_SIMPLESTREAM_EVENTS: dict[str, Event] = {"call_start": "start", "call_end": "late end"}


class WrongFormatError(Exception):
    """These are certainly not strays. Its text follows the sender's address."""


@dataclass(frozen=True, slots=True)
class Packet:
    pcm: bytes = field(repr=False)  # samples
    raw_format: RawFormat | None = None  # None: as before, or as in the settings
    call: CallInfo = field(default_factory=CallInfo)
    sender: str = ""  # its address
    voice: Hashable = None  # tells apart what one sender sends at once
    event: Event | None = None
    lost_bytes: int = 0  # just before it

    @property
    def talker(self) -> Hashable:
        return self.sender, self.voice


def raw_format_of(settings: SourceSettings, kind: UdpFormat) -> RawFormat:
    rate_hz = settings.rate_hz or DEFAULT_RATES_HZ[kind]
    sides = 2 if settings.stereo and "simplestream" not in kind else 1
    if kind == "rtp":  # for the payload types whose meaning RTP leaves open
        return RawFormat(rate_hz, sides, S16BE, "live")
    return RawFormat(rate_hz, sides, F32LE if kind == "rtlsdr-airband" else S16LE)


def parse_datagram(data: bytes, settings: SourceSettings) -> Packet | None:
    """For any format but RTP. Raises WrongFormatError."""
    if data.startswith(_P25_SYNC):
        raise WrongFormatError(
            "sends undecoded P25 frames, not audio. Start OP25 with -V, and with -2 for Phase 2."
        )
    raw_format = raw_format_of(settings, settings.format)
    sample_count, rest = divmod(len(data), raw_format.sample_bytes)
    is_whole = sample_count and not rest
    match settings.format:
        case "simplestream":
            return _simplestream(data)
        case "simplestream-tgid":
            talkgroup = int.from_bytes(data[:4], "little")
            if len(data) <= 4 or len(data) % 2 or not 0 < talkgroup < 2**24:
                return None
            return Packet(data[4:], call=CallInfo(talkgroup=str(talkgroup)))
        case "rtlsdr-airband" if is_whole:
            if F32LE.roughness(data) == float("inf"):
                return None
            rate_hz = settings.rate_hz or _AIRBAND_RATES_HZ.get(sample_count)
            return Packet(data, replace(raw_format, rate_hz=rate_hz) if rate_hz else None)
        case "op25" if len(data) == 2:  # "play out" or "discard": either way, the call is over
            return Packet(b"", event="end")
        case "pcm" if packet := _simplestream(data):  # unmistakable, so it needs no setting
            return packet
    return Packet(data) if is_whole else None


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
    patches, labels = as_ids(fields.get("patched_talkgroups")), fields.get("patched_talkgroup_tags")
    # The recorder leaves out the labels that it lacks, and then none can be placed.
    labels = labels if isinstance(labels, list) and len(labels) == len(patches) else []
    is_stated = rate_hz in _SIMPLESTREAM_RATES_HZ
    return Packet(
        data[end:],
        RawFormat(int(rate_hz), trust="stated") if rate_hz and is_stated else None,
        call=CallInfo(
            system=as_text(fields.get("short_name")),
            talkgroup=as_id(fields.get("talkgroup")),
            label=as_text(fields.get("talkgroup_tag")),
            patches=patches,
            patch_labels=tuple(map(as_text, labels)),
            speakers=lone_speaker(as_id(fields.get("src")), as_text(fields.get("src_tag"))),
        ),
        voice=(as_id(fields.get("src")), as_number(fields.get("freq"))),
        event=_SIMPLESTREAM_EVENTS.get(as_text(fields.get("event")) or ""),
    )
