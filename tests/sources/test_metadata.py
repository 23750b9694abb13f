import json
import re
from datetime import UTC, datetime

import pytest

from spotter.core.messages import Speaker
from spotter.sources.recorders.audio_files import find_audio
from spotter.sources.recorders.metadata import read_recording
from tests.sources import rig
from tests.support import REAL_AUDIO, needs_real_audio

WRITTEN_S = datetime(2026, 1, 2, 3, 4, 5, tzinfo=UTC).timestamp()


def read(tmp_path, name, content, timezone="UTC"):
    (tmp_path / name).write_bytes(content)
    return read_recording(tmp_path / name, "radio", timezone)


def test_folders_are_walked_in_order_without_twins_or_loops(tmp_path):
    (tmp_path / "sub").mkdir()
    (tmp_path / "sub" / "loop").symlink_to(tmp_path)
    for name in ["b.wav", "b.m4a", "b.json", "b.raw.wav", "._b.wav", "a.MP3", "sub/c.m4a"]:
        (tmp_path / name).touch()
    found = find_audio([tmp_path, tmp_path / "missing.wav"])
    assert [path.name for path in found] == ["a.MP3", "b.wav", "c.m4a", "missing.wav"]


def test_a_sidecar_gives_each_speaker_and_a_later_speakers_emergency(tmp_path):
    radios = [{"src": -1, "pos": 0}, {"src": 7, "pos": 2.5, "tag": "E7\x1b", "emergency": 1}]
    (tmp_path / "a.json").write_text(rig.sidecar(srcList=radios), "utf-16")
    recording = read(tmp_path, "a.wav", rig.wav())
    assert recording.speakers == (Speaker(0, None), Speaker(2.5, "7", "E7", emergency=True))
    assert (recording.channel, recording.talkgroup) == ("Fire Disp (101)", "101")
    assert (recording.started_at_s, recording.emergency) == (1_700_000_000, True)


@pytest.mark.parametrize("position_s", [-5, 1_700_000_000, 1e18])
def test_an_impossible_position_does_not_move_an_emergency(tmp_path, position_s):
    radios = [{"src": 7, "pos": position_s, "emergency": 1}]
    (tmp_path / "a.json").write_text(rig.sidecar(srcList=radios))
    assert read(tmp_path, "a.wav", rig.wav()).speakers == (Speaker(0, "7", emergency=True),)


def test_a_stray_byte_in_a_sidecar_does_not_cost_its_emergency_flag(tmp_path):
    (tmp_path / "a.json").write_bytes(b'{"talkgroup_tag": "Caf\xc3\xa9 \xe9", "emergency": 1}')
    assert read(tmp_path, "a.wav", rig.wav()).emergency


@pytest.mark.parametrize(
    "text", ["", '{"talkgroup": 1', "[" * 99999, '{"talkgroup": [], "srcList": 5}', "\0"]
)
def test_a_broken_sidecar_leaves_a_plain_recording(tmp_path, text):
    (tmp_path / "a.json").write_text(text)
    recording = read(tmp_path, "a.wav", rig.wav())
    assert (recording.channel, recording.speakers, recording.started_at_s) == ("radio", (), None)


def test_sdrtrunk_tags_are_read_from_mp3_and_from_unpadded_wav(tmp_path):
    tags = rig.info(IART="7112 Medic 12", INAM='P:101 [102]"Fire Disp"', ISFT="sdrtrunk")
    for name, content in {
        "a.mp3": rig.sdrtrunk_tag() + rig.encoded(rig.noise(2, 16000)),
        "20260102_030405_a.wav": rig.riff(rig.wav(rig.noise(2))[12:], tags),
        "b.wav": rig.riff(rig.wav(rig.noise(2))[12:], rig.chunk(b"id3 ", rig.sdrtrunk_tag())),
    }.items():
        recording = read(tmp_path, name, content)
        assert recording.speakers == (Speaker(0, "7112", "Medic 12"),)
        assert recording.channel == "Fire Disp (101)"
        assert recording.started_at_s == pytest.approx(WRITTEN_S - 2, abs=0.3)


def test_an_sdrtrunk_name_serves_when_tags_are_missing(tmp_path):
    recording = read(tmp_path, "20260102_030405_County_Site_Ch__TO_101_FROM_7112_V2.wav", rig.wav())
    assert (recording.talkgroup, recording.speakers) == ("101", (Speaker(0, "7112"),))


def test_sdrtrunks_patches_are_the_other_channels_of_a_call(tmp_path):
    audio = rig.encoded(rig.noise(1, 16000))
    tagged = read(tmp_path, "a.mp3", rig.sdrtrunk_tag(title="P:65001 [101, 102]") + audio)
    assert (tagged.system, tagged.other_channels) == ("County", ("County (101)", "County (102)"))
    named = read(tmp_path, "20260102_030405_County__TO_P-65001--101--102-_FROM_7.mp3", audio)
    assert (named.talkgroup, len(named.other_channels)) == ("65001", 2)


def test_a_tag_in_latin_1_keeps_its_letters(tmp_path):
    content = rig.uniden(rig.wav(), channel="Ca_on").replace(b"Ca_on", b"Ca\xf1on")
    assert read(tmp_path, "a.wav", content).channel == "Cañon (02-026)"


@pytest.mark.parametrize(
    ("name", "tags", "radio_id"),
    [
        ("TO_101_FROM_781824_941_4567", None, "781824.941.4567"),
        ("TO_781824_941_101_FROM_88_781824_941_4567__V2", None, "88"),
        ("", ("781824.941.4567 Visitor", '781824.941.101"Fire"'), "781824.941.4567"),
        ("", ("88(781824.941.4567)", '101(781824.941.7)"Fire"'), "88"),
    ],
)
def test_a_radio_from_another_system_keeps_its_own_id(tmp_path, name, tags, radio_id):
    content = (rig.sdrtrunk_tag(*tags) if tags else b"") + rig.encoded(rig.noise(1, 16000))
    recording = read(tmp_path, f"20260102_030405_County__{name}.mp3", content)
    assert (recording.talkgroup, recording.speakers[0].radio_id) == ("101", radio_id)


@pytest.mark.parametrize(
    ("name", "channel", "speakers"),
    [
        (
            "030405_004_DMR(BS)_1-7_DCC1_Slot2_GC_310[Fire_Disp_2]_52[Medic_12]",
            "Fire Disp 2 (310)",
            (Speaker(0, "52", "Medic 12"),),
        ),
        ("030405_011_P25_BEE00.1A2-1.5_GC_310[---]_9[9]", "P25 (310)", (Speaker(0, "9"),)),
        ("030405_002_NEXEDGE48(CB)__RAN5_GC_310_", "NEXEDGE48(CB) (310)", ()),
        ("030405_021_DCDM(D1)__DCC3_Slot1_GC_77_12", "DCDM(D1) (77)", (Speaker(0, "12"),)),
        ("030405_003_YSF__GC_77[Tac_1]_12", "Tac 1 (77)", (Speaker(0, "12"),)),
    ],
)
def test_dsdplus_names_the_call_in_its_path(tmp_path, name, channel, speakers):
    (tmp_path / "20260102").mkdir()
    recording = read(tmp_path, f"20260102/{name}.wav", rig.wav())
    assert (recording.channel, recording.speakers) == (channel, speakers)
    assert recording.started_at_s == WRITTEN_S


def test_uniden_time_is_local_to_the_source(tmp_path):
    recording = read(tmp_path, "2026-01-02_03-04-05.wav", rig.uniden(rig.wav()), "America/Denver")
    assert recording.started_at_s == WRITTEN_S + 7 * 3600
    assert recording.channel == "Fire Dispatch (02-026)"
    assert recording.speakers == (Speaker(0, "8169"),)


@needs_real_audio
def test_every_real_uniden_file_gives_its_radio_and_channel():
    paths = list(find_audio([REAL_AUDIO / "uniden"]))
    assert paths
    for path in paths:
        header = path.read_bytes()[:2672]
        radios = re.findall(rb"UID:(\d+)\0", header)[:1]
        talkgroup = re.search(rb"TGID:([\d-]+)\0", header)
        label = header[header.index(b"INAM") + 8 :][:64].split(b"\0")[0].decode()
        recording = read_recording(path, "radio")
        assert [each.radio_id.encode() for each in recording.speakers] == radios, path
        assert recording.talkgroup == (talkgroup and talkgroup[1].decode()), path
        assert recording.channel.startswith(" ".join(label.split())), path
        assert recording.started_at_s, path


@needs_real_audio
def test_every_real_trunk_recorder_call_gives_its_radios_and_channel():
    paths = list(find_audio([REAL_AUDIO / "trunk-recorder"]))
    assert paths
    for path in paths:
        facts = json.loads(path.with_suffix(".json").read_text())
        recording = read_recording(path, "radio")
        assert recording.channel == f"{facts['talkgroup_tag']} ({facts['talkgroup']})"
        assert [(each.at_s, each.radio_id) for each in recording.speakers] == [
            (each["pos"], str(each["src"])) for each in facts["srcList"]
        ]
