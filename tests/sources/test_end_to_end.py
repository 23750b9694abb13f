"""One `spotter listen` with the real model, fed through every network and folder source."""

import struct
import threading
import time

import httpx
import numpy as np
import pytest
import soxr

from spotter.audio.mdc_encode import burst_pcm
from tests.listening import Listening, pcm_of
from tests.sources import rig
from tests.support import FIXTURES, wait_until

pytestmark = pytest.mark.model

UDP_FORMATS = ("pcm", "simplestream", "rtlsdr-airband", "op25", "gqrx")
FOLDERS = ("trunk-recorder", "sdrtrunk", "uniden", "plain")
ROSTER = "71(\\d\\d),Rescue $1\n0x5DB6,Squad 6\n"


def clip(name, rate_hz=16000):
    samples = np.frombuffer(pcm_of(FIXTURES / f"{name}.wav"), "<i2")
    return soxr.resample(samples, 16000, rate_hz).tobytes()


def pieces(data, size):
    return [data[at : at + size] for at in range(0, len(data), size)]


@pytest.fixture(scope="module")
def station(tmp_path_factory):
    folder, on_air = tmp_path_factory.mktemp("station"), threading.Event()
    quiet = rig.encoded(bytes(32000))
    ports = {name: rig.free_udp_port() for name in UDP_FORMATS}

    def respond(request, _, closing):
        request.begin()
        request.wfile.write(quiet)
        while not on_air.wait(1):
            request.wfile.write(quiet)
        request.wfile.write(rig.encoded(clip("mayday")))
        while not closing.wait(1):
            request.wfile.write(quiet)

    with rig.web_server(respond) as stream_port:
        sources = {name: f'udp = {port}\nformat = "{name}"' for name, port in ports.items()}
        sources |= {name: f'folder = "{name}"' for name in FOLDERS}
        sources["trunk-recorder"] += "\ntalkgroups = [101]"
        sources["feed"] = f'stream = "http://me:hunter2@127.0.0.1:{stream_port}/fire"'
        config = 'roster_file = "radios.csv"\n[upload]\nkey = "hunter2"\n'
        config += "".join(f'[[sources]]\nname = "{n}"\n{keys}\n' for n, keys in sources.items())
        (folder / "radios.csv").write_text(ROSTER)
        for name in FOLDERS:
            (folder / name).mkdir()
        with Listening(folder, config=config) as station:
            station.folder, station.ports, station.on_air = folder, ports, on_air
            yield station
            assert "hunter2" not in station.stderr + str(station.events)


@pytest.fixture(autouse=True)
def no_open_incidents(station):
    """Or a clip that an earlier test played would count as a repeat of that call."""
    for incident in httpx.get(f"{station.url}/api/incidents").json():
        if incident["state"] != "closed":
            url = f"{station.url}/api/incidents/{incident['id']}/close"
            httpx.post(url, json={"by": "test", "outcome": "drill"}).raise_for_status()


def expect(station, source, codeword, unit):
    """The unit may come in an update, since an alert never waits for it."""

    def named():
        events = [*station.seen("alert", source=source), *station.seen("update", source=source)]
        return [each for each in events if (each["codeword"], each["unit"]) == (codeword, unit)]

    try:
        return wait_until(named, 180)[0]
    except AssertionError:
        pytest.fail(f"no {codeword} from {unit} on {source}: {station.events}\n{station.stderr}")


def play(station, name, datagrams):
    for datagram in datagrams:
        rig.send(station.ports[name], datagram)
        time.sleep(0.002)


def test_plain_udp(station):
    play(station, "pcm", [b"stray", *pieces(clip("utah"), 3200)])
    expect(station, "pcm", "utah", "Medic Engine 104")


def test_rtlsdr_airband(station):
    floats = (np.frombuffer(clip("code-blue", 8000), "<i2") / 32768).astype("<f4")
    play(station, "rtlsdr-airband", pieces(floats.tobytes(), 4000))
    expect(station, "rtlsdr-airband", "code-blue", "Medic 11")


def test_op25(station):
    play(station, "op25", [*pieces(clip("signal-1", 8000), 320), struct.pack("<h", 0)])
    expect(station, "op25", "signal-1", "Engine 1")


def test_gqrx(station):
    play(station, "gqrx", pieces(clip("code-3-cover", 48000), 1024))
    expect(station, "gqrx", "code-3-cover", "Engine 51")


def test_stream(station):
    station.on_air.set()
    expect(station, "feed", "mayday", "Ladder 7")


def test_simplestream_with_two_talkgroups_at_once(station):
    datagrams = [
        (at, rig.simplestream(pcm, talkgroup, src=radio, audio_sample_rate=16000))
        for name, talkgroup, radio in [("routine", 102, 7102), ("mayday-lone", 101, 7110)]
        for at, pcm in enumerate(pieces(clip(name), 1600))
    ]
    play(station, "simplestream", [datagram for _, datagram in sorted(datagrams)])
    assert expect(station, "simplestream/county (101)", "mayday", "Rescue 10")["radio_id"] == "7110"
    station.wait_for("transmission", source="simplestream/county (102)")
    assert not station.seen("alert", source="simplestream/county (102)")


def test_uploads(station):
    url, fields = f"{station.url}/api/call-upload", {"key": "hunter2", "system": 1}
    assert "no talkgroup" in httpx.post(url, **rig.sdrtrunk_form(fields)).text
    assert httpx.post(f"{station.url}/county/authorize", data={"api_key": "hunter2"}).is_success
    fields["dateTime"] = round(time.time())
    mp3 = rig.encoded(clip("mayday-lone"))
    httpx.post(url, **rig.sdrtrunk_form(fields | {"talkgroup": 1, "source": 7111}, mp3))
    routine = clip("routine") + bytes(32000)
    m4a = rig.encoded(routine + clip("mayday-lone"), container="ipod", codec="aac")
    radios = f'[{{"pos": 0, "src": 7112}}, {{"pos": {len(routine) / 32000}, "src": 7113}}]'
    httpx.post(url, files={"audio": m4a}, data=fields | {"talkgroup": 2, "sources": radios})
    expect(station, "upload/system 1 (1)", "mayday", "Rescue 11")
    expect(station, "upload/system 1 (2)", "mayday", "Rescue 13")


def test_folders(station):
    audio = rig.wav(clip("mayday-lone"), 16000)
    files = {
        "trunk-recorder/a-call_1.json": rig.sidecar(radio=7121, start_time=time.time()).encode(),
        "trunk-recorder/a-call_1.wav": audio,
        "sdrtrunk/a.mp3": rig.sdrtrunk_tag("7122") + rig.encoded(clip("mayday-lone")),
        "uniden/a.wav": rig.uniden(audio, "7123"),
        "plain/empty.wav": b"",
        "plain/a.wav": rig.wav(clip("code-3-cover"), 16000),
    }
    for name, content in files.items():
        (station.folder / name).write_bytes(content)
    expect(station, "trunk-recorder/Fire Disp (101)", "mayday", "Rescue 21")
    expect(station, "sdrtrunk/Fire Disp (101)", "mayday", "Rescue 22")
    expect(station, "uniden/Fire Dispatch (02-026)", "mayday", "Rescue 23")
    expect(station, "plain", "code-3-cover", "Engine 51")


def test_a_recorders_emergency_flag_needs_no_speech_and_passes_the_filter(station):
    path = station.folder / "trunk-recorder" / "b-call_2.wav"
    path.write_bytes(rig.wav(bytes(8000)))
    path.with_suffix(".json").write_text(rig.sidecar(5, 7131, emergency=1, start_time=time.time()))
    expect(station, "trunk-recorder/Fire Disp (5)", "emergency-button", "Rescue 31")


def test_an_mdc_emergency_names_its_radio(station):
    play(station, "pcm", pieces(bytes(8000) + burst_pcm("emergency", "5DB6") + bytes(16000), 3200))
    assert expect(station, "pcm", "emergency-button", "Squad 6")["radio_id"] == "5DB6"
