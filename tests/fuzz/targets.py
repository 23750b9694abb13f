"""Each parser that we wrote, as a check of any bytes, with good inputs to start from."""

import contextlib
import io
import json
import tempfile
from functools import partial
from pathlib import Path, PurePath
from typing import get_args

from spotter.audio.decode.containers import joined_files
from spotter.core.errors import UsageError
from spotter.settings.config import Config
from spotter.settings.roster import load_roster
from spotter.settings.sources import UdpFormat
from spotter.sources.formats.framing import SectionReader, is_coded_audio
from spotter.sources.formats.probe import Container, probe
from spotter.sources.formats.raw import RawAudio, RawFormat
from spotter.sources.recorders.tagged_calls import call_from_tags
from spotter.sources.recorders.trunk_recorder import parse_sidecar
from spotter.sources.stream.icy import TitleStripper
from spotter.sources.upload.forms import UploadError, from_openmhz, parse_call
from tests.sources import rig
from tests.support import FakeClock, FaultLog

APART = b"|||"  # between the datagrams, or the name and content, that one input stands for
WAV = rig.wav(rig.noise(0.01))
SOUND = rig.noise(0.2, 16000)
UDP_FORMATS = get_args(UdpFormat)


def assert_sound(call):
    texts = [call.channel, *(each.alias for each in call.speakers)]
    assert all(text.isprintable() and len(text) < 200 for text in texts if text)
    assert all(each.at_s >= 0 and len(each.radio_id or "") < 30 for each in call.speakers)
    assert call.started_at_s is None or 0 < call.started_at_s < 2**32


def assert_whole(blocks):
    for block in blocks:
        assert len(block.pcm) % (2 * block.channel_count) == 0
        assert 1000 <= block.rate_hz <= 768_000 and block.channel.isprintable()


def in_pieces(data, size):
    return [data[at : at + size] for at in range(0, len(data), size)]


def riff(data):
    found = list(joined_files(io.BytesIO(data)))
    assert sum(span.size for span, _ in found) == len(data)
    for span, layout in found:
        for each in (layout, layout.after(0.001)[0]) if layout else ():
            assert 0 <= each.held_bytes <= span.size - each.data_at


def tags(data):
    name, _, content = data.partition(APART)
    path = PurePath(name.decode(errors="surrogateescape"))
    assert_sound(call_from_tags(path, probe(io.BytesIO(content)) or Container(), None)[0])


def icy(data):
    interval, outputs = data[0] if data else 0, set()
    for size in (7, 4096):
        outputs.add(b"".join(map(TitleStripper(interval).feed, in_pieces(data, size))))
    assert len(outputs) == 1


def framing(data):
    is_coded_audio(data)
    reader, given = SectionReader(partial(next, iter(in_pieces(data, 97)), b"")), 0
    while reader.next():
        section = b"".join(iter(partial(reader.read, 4096), b""))
        given += len(section)
        assert section and given <= len(data)


def datagrams(data, kinds=UDP_FORMATS):
    choice = data[0] if data else 0
    keys = {"format": kinds[choice % len(kinds)], "stereo": choice > 127}
    udp_by_hand = rig.UdpByHand(rig.Collector(), FaultLog(), **keys)
    for datagram in data[1:].split(APART):
        udp_by_hand.send(datagram)
        udp_by_hand.wait(len(datagram) % 8 / 10)
    udp_by_hand.wait(1)
    assert_whole(udp_by_hand.sink.blocks)


def raw(data):
    clock = FakeClock()
    audio = RawAudio("a", "a", RawFormat(16000), clock)
    for piece in in_pieces(data, 1601) * 2:
        assert_whole(audio.feed(piece))
        clock.advance(0.1)


def sidecar(data):
    if call := parse_sidecar(data.decode(errors="replace")):
        assert_sound(call)


def form(data):
    with contextlib.suppress(UploadError):
        fields, _ = rig.read_form(data)
        assert_sound(parse_call(fields))
        assert_sound(parse_call(from_openmhz(fields, "county")))


def roster(data):
    with tempfile.TemporaryDirectory() as folder, contextlib.suppress(UsageError):
        Path(folder, "radios.csv").write_bytes(data)
        radios = load_roster(Config(roster_file=Path(folder, "radios.csv")))
        assert all(radios.units)
        assert all(radios.name_for(each) != "" for each in ("71", "5DB6", "1111111111"))


_FORM = {"system": 1, "dateTime": "2026-01-02T03:04:05Z", "patches": "[1]", "start_time": 1.7e9}
_RADIOS = json.dumps([{"pos": 0.5, "src": 7, "tag": "E7"}])
_PATCHED = partial(rig.simplestream, patched_talkgroups=[101, 102], audio_sample_rate=8000)
_ROSTER = "ID,Unit,Role\n7112,Medic 12\n/7(\\d)/,E$1\n0x5DB6,Main,console\n1-9,Spare\n"
_OGG = rig.encoded(SOUND, container="ogg", codec="libopus")

TARGETS = {
    "riff": (riff, [WAV + WAV, rig.uniden(WAV), rig.riff(WAV[12:], rig.info(A="b")), _OGG * 2]),
    "tags": (
        tags,
        [
            b"2026-01-02_03-04-05.wav" + APART + rig.uniden(WAV),
            b"20260102_030405_a__TO_1_FROM_7_8_9.mp3"
            + APART
            + rig.sdrtrunk_tag()
            + rig.encoded(SOUND),
            b"20260102/030405_001_DMR(BS)_1-7_GC_310[Fire]_52[Medic_12].wav",
        ],
    ),
    "icy": (icy, [rig.with_titles(b"\x10" * 99, 16)]),
    "framing": (
        framing,
        [rig.encoded(SOUND) + WAV + _OGG, WAV + rig.encoded(SOUND, container="adts", codec="aac")],
    ),
    "datagrams": (
        datagrams,
        [
            *(bytes([kind]) + APART.join([b"e\0\0\0abcd", b"\0\0"]) for kind in range(6)),
            b"\1" + APART.join([_PATCHED(event="call_start"), _PATCHED(b"ab", src=7)] * 2),
        ],
    ),
    "rtp": (
        partial(datagrams, kinds=("rtp", "pcm")),
        [
            b"\0" + APART.join(rig.rtp(bytes(40), n, kind, bits=bits) for n in (1, 2, 3, 4, 7, 5))
            for kind, bits in ((0, 8), (96, 16), (97, 4), (98, 5), (99, 1))
        ],
    ),
    "raw": (raw, [WAV, SOUND]),
    "sidecar": (sidecar, [rig.sidecar(patched_talkgroups=[1], start_time_ms=1.7e12).encode()]),
    "form": (
        form,
        [rig.sdrtrunk_form(_FORM | {key: _RADIOS})["content"] for key in ("units", "source_list")],
    ),
    "roster": (roster, [_ROSTER.encode(), _ROSTER.replace(",", ";").encode("utf-16")]),
}
