import ctypes.util
import json
import shutil
import signal
import subprocess
import sys
import time
from array import array
from pathlib import Path

import numpy as np
import pytest

from spotter.core.errors import InputError, UsageError
from spotter.core.windows import rename
from spotter.settings.sources import SourceSettings
from spotter.sources.device import source as device_module
from spotter.sources.device.capture import STALL_S, list_inputs, measure_level_dbfs
from spotter.sources.device.portaudio import UnavailableError, choose
from spotter.sources.factory import check_source
from tests.sources.rig import running
from tests.support import wait_until

MICROPHONE = ["Built-in Microphone (hw:0,0)", 1, 1]
SCANNER = ["USB Scanner (hw:1,0)", 2, 2]
MIXER = ["Mixer (hw:2,0)", 3, 4]


@pytest.fixture
def plug(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).with_name("hardware")))
    monkeypatch.setenv("PLUGGED_CARDS", str(tmp_path / "cards.json"))
    monkeypatch.setattr(device_module, "RETRY_S", 0.2)

    def set_cards(plugged):
        (tmp_path / "new.json").write_text(json.dumps(plugged))
        rename(tmp_path / "new.json", tmp_path / "cards.json")

    set_cards([MICROPHONE, SCANNER, MIXER])
    return set_cards


def values(sink, channel):
    return set(array("h", sink.pcm(channel)))


def test_inputs_are_listed_and_measured(plug):
    assert [(each.channels, each.is_default) for each in list_inputs()] == [
        (1, True),
        (2, False),
        (4, False),
    ]
    assert measure_level_dbfs("mixer", 0.1, channel=4) == pytest.approx(-40.65, abs=0.01)


def test_a_check_opens_the_card_at_the_rate_that_is_set(plug):
    with pytest.raises(InputError, match="cannot be opened at 8000 Hz"):
        check_source(SourceSettings(name="radio", device="Scanner", rate_hz=8000))


def test_a_card_opens_at_its_own_rate_and_both_sides_are_heard(plug, sink, faults):
    with running(sink, faults, device="usb scanner"):
        block = wait_until(lambda: sink.blocks)[0]
    assert (block.rate_hz, block.channel_count) == (44100, 2)
    assert list(array("h", block.pcm)[:4]) == [201, 202, 201, 202]
    assert not faults.history


def test_samples_that_the_card_has_lost_are_trouble(plug, sink, faults, tmp_path, monkeypatch):
    monkeypatch.setattr(device_module, "_LOSS_FOR_S", 0.2)
    with running(sink, faults, device="Scanner"):
        (tmp_path / "overflowing").touch()
        assert "losing samples" in wait_until(lambda: faults.active.get(("radio", "lost-samples")))
        (tmp_path / "overflowing").unlink()
        wait_until(lambda: not faults.active)


def test_each_side_of_a_card_can_be_a_channel_or_a_source(plug, sink, faults):
    with (
        running(sink, faults, device="Mixer", channel_names=["fire", "", "ems"]),
        running(sink, faults, name="phone", device="Mixer", channel=4),
    ):
        wait_until(lambda: sink.pcm("phone"))
    heard = {block.channel: values(sink, block.channel) for block in sink.blocks}
    assert heard == {"radio/fire": {301}, "radio/ems": {303}, "phone": {304}}


@pytest.mark.slow
@pytest.mark.parametrize("device", ["Scanner", "default"])
def test_an_unplugged_card_is_reported_and_only_it_is_reopened(plug, sink, faults, device):
    plug([SCANNER, MIXER])
    with (
        running(sink, faults, device=device, channel="left"),
        running(sink, faults, name="other", device="Mixer", channel=1) as other,
    ):
        plug([["Another Scanner (hw:1,0)", 9, 2], MIXER])
        wait_until(lambda: "not found" in faults.active.get(("radio", "device"), ""))
        assert [block for block in sink.blocks if block.channel == "radio"][-1].ends_call
        plug([MICROPHONE, MIXER, ["USB Scanner (hw:3,0)", 2, 2]])
        wait_until(lambda: not faults.active)
    assert values(sink, "radio") == {201}
    assert other.counters["dropouts"] == 0


def test_one_of_two_like_cards_never_stands_in_for_the_other():
    twin = {"name": "USB Scanner (hw:2,0)", "host_api": 0, "is_default": True}
    with pytest.raises(UnavailableError, match="not found"):
        choose([twin], "USB Scanner (hw:1,0)", pinned=True, has_twin=True)


LINE = "Line In ({}USB Audio CODEC for Radio)"


@pytest.fixture
def plug_into_windows(plug, monkeypatch):
    monkeypatch.setenv("SOUND_APIS", "MME,Windows DirectSound,Windows WASAPI")
    return plug


def test_windows_inputs_are_listed_once_and_whole(plug_into_windows):
    plug_into_windows([[LINE.format(""), 1, 2], [LINE.format("2- "), 2, 2]])
    listed = [(each.name, each.is_default) for each in list_inputs()]
    assert listed == [(LINE.format(""), True), (LINE.format("2- "), False)]


@pytest.mark.parametrize("cut", [31, None])
@pytest.mark.parametrize(("was", "now"), [("", ""), ("", "2- "), ("2- ", ""), ("2- ", "13- ")])
def test_a_name_finds_its_card_though_cut_or_renumbered(was, now, cut):
    names = ["Line In (USB Webcam)", LINE.format(now)]
    inputs = [{"name": name, "host_api": 0} for name in names]
    assert choose(inputs, LINE.format(was)[:cut], pinned=False)["name"] == LINE.format(now)
    with pytest.raises(UnavailableError, match="not found"):
        choose(inputs[:1], "Line In (2- USB", pinned=False)


@pytest.mark.slow
def test_a_card_moved_to_another_usb_port_is_followed(plug_into_windows, sink, faults):
    plug_into_windows([[LINE.format(""), 1, 2]])
    with running(sink, faults, device=LINE.format("")[:31], channel="left"):
        plug_into_windows([["Line In (USB Webcam)", 9, 2], [LINE.format("2- "), 2, 2]])
        wait_until(lambda: values(sink, "radio") == {101, 201} and not faults.active)


def test_a_twin_that_is_missing_at_the_start_is_a_trouble(plug_into_windows, sink, faults):
    fire, ems = [LINE.format(""), 1, 2], [LINE.format("2- "), 2, 2]
    plug_into_windows([ems])
    with (
        running(sink, faults, name="fire", device=fire[0], channel="left"),
        running(sink, faults, name="ems", device=ems[0], channel="left"),
    ):
        wait_until(lambda: "not found" in faults.active.get(("fire", "device"), ""))
        sink.blocks.clear()
        plug_into_windows([ems, fire])
        wait_until(lambda: not faults.active and sink.pcm("fire") and sink.pcm("ems"))
    assert (values(sink, "fire"), values(sink, "ems")) == ({101}, {201})


def test_a_card_that_is_missing_at_the_start_is_waited_for(plug, sink, faults):
    plug([MICROPHONE])
    with running(sink, faults, device="Scanner"):
        assert "Built-in Microphone" in faults.active["radio", "device"]
        plug([MICROPHONE, SCANNER])
        wait_until(lambda: sink.blocks and not faults.active)


@pytest.mark.parametrize(
    ("plugged", "keys", "message"),
    [
        (None, {"device": "default"}, "libportaudio2"),
        ([SCANNER, MIXER], {"device": "hw"}, "more of the name"),
        ([SCANNER], {"device": "USB", "channel": 3}, "no channel 3"),
    ],
)
def test_what_can_never_work_is_refused(plug, sink, faults, plugged, keys, message):
    plug(plugged)
    with pytest.raises(UsageError, match=message), running(sink, faults, **keys):
        pass
    assert not faults.history


@pytest.mark.slow
@pytest.mark.skipif(
    not (shutil.which("pulseaudio") and ctypes.util.find_library("portaudio")),
    reason="needs PulseAudio and PortAudio",
)
def test_real_portaudio_separates_sides_and_survives_a_restart(tmp_path, monkeypatch, sink, faults):
    for name in ("HOME", "XDG_RUNTIME_DIR", "XDG_CONFIG_HOME"):
        monkeypatch.setenv(name, str(tmp_path))
    monkeypatch.setenv("PULSE_SERVER", f"unix:{tmp_path}/socket")
    (tmp_path / ".asoundrc").write_text('pcm.scanner { type pulse device "air.monitor" hint {} }')
    modules = [
        f"module-native-protocol-unix auth-anonymous=1 socket={tmp_path}/socket",
        "module-null-sink sink_name=air norewinds=1",
        "module-remap-sink sink_name=right master=air channels=1 channel_map=mono "
        "master_channel_map=front-right remix=no",
        "module-sine sink=right frequency=700",
    ]
    command = ["pulseaudio", "-n", "--exit-idle-time=-1", "--use-pid-file=no"]
    command += [f"--load={module}" for module in modules]
    server = subprocess.Popen(command, stderr=subprocess.DEVNULL)
    try:
        wait_until((tmp_path / "socket").exists)
        with running(sink, faults, device="scanner", channel_names=["left", "right"]):
            wait_until(lambda: len(sink.pcm("radio/right")) > 200_000)
            right = np.frombuffer(sink.pcm("radio/right"), "<i2")[-sink.blocks[0].rate_hz :]
            assert np.abs(np.fft.rfft(right)).argmax() == pytest.approx(700, abs=2)
            assert values(sink, "radio/left") == {0}
            server.terminate()
            server.wait()
            wait_until(lambda: faults.active)
            server = subprocess.Popen(command, stderr=subprocess.DEVNULL)
            wait_until(lambda: not faults.active)
    finally:
        server.terminate()
        server.wait()


READ_UNTIL_CAUGHT_UP = """
import time
from spotter.sources.device.capture import Capture
with Capture({"device": "Scanner", "pinned": False, "rate_hz": None, "channels": 1}) as capture:
    capture.answer()
    print(began_s := capture.read().at_s, flush=True)
    while capture.read().at_s < began_s + 3:
        pass
"""


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(signal, "SIGSTOP"), reason="needs to freeze a process")
def test_a_card_is_not_taken_for_stopped_because_spotter_was_frozen(plug):
    command = [sys.executable, "-c", READ_UNTIL_CAUGHT_UP]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as reader:
        assert reader.stdout.readline()
        time.sleep(0.1)
        reader.send_signal(signal.SIGSTOP)
        time.sleep(STALL_S + 0.2)
        reader.send_signal(signal.SIGCONT)
    assert reader.returncode == 0
