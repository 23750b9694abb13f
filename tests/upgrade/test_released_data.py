"""A data folder written by each release opens whole, under the real `spotter listen`.

The archives are frozen: a release that cannot read one needs a migration, not a new archive.
`write_44ec9d8.py.txt` shows what is in both.
"""

import hashlib
import io
import json
import os
import re
import shutil
import sys
import tarfile
import time
import wave
from contextlib import closing
from pathlib import Path

import httpx
import pytest

from spotter.audio.decode import wav_bytes
from tests import listening
from tests.notify.rig import Receiver
from tests.support import FIXTURES, wait_until

pytestmark = pytest.mark.model

WRITTEN_AT_S = 1_767_322_800
PASSWORD = "three plain words"
# An hour on, whatever today's date: retention would otherwise empty the folder.
SET_CLOCK = """
import runpy, time
system_time = time.time
time.time = lambda: system_time() + {offset_s}
runpy.run_module("spotter", run_name="__main__")
"""


@pytest.fixture(scope="module", params=["a9b9c5b", "44ec9d8"])
def folder(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    with tarfile.open(Path(__file__).with_name(f"{request.param}.tar.xz")) as archive:
        archive.extractall(folder, filter="data")
    # The files that record what was seen in a folder are named after its path.
    digest = hashlib.sha256(os.fsencode(f"fire-main\n{folder / 'calls'}")).hexdigest()[:16]
    for path in list(folder.glob("data/folder-*")):
        path.rename(path.with_stem(f"folder-{digest}"))
    missed = shutil.copyfile(FIXTURES / "utah.wav", folder / "calls" / "missed.wav")
    os.utime(missed, (WRITTEN_AT_S + 600,) * 2)
    return folder


@pytest.fixture(scope="module")
def pager(folder):
    with closing(Receiver()) as receiver:
        yield receiver


@pytest.fixture(scope="module")
def spotter(folder, pager):
    config = re.sub(r"127\.0\.0\.1:\d+", pager.address, (folder / "spotter.toml").read_text())
    program = SET_CLOCK.format(offset_s=WRITTEN_AT_S + 3600 - time.time())
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(listening, "COMMAND", [sys.executable, "-c", program])
        started = listening.Listening(folder, config=config)
    with started:
        yield started
        troubles = [(each["source"], each["cause"]) for each in started.seen("trouble")]
    assert not [each for each in troubles if re.search("store|record|ledger|account", str(each))]
    assert not list(folder.glob("data/*.corrupt-*"))


@pytest.fixture
def http(spotter):
    options = {"base_url": spotter.url, "timeout": 60, "trust_env": False}
    with httpx.Client(auth=("Pat", PASSWORD), **options) as client:
        yield client


def get(http, path, **query):
    return http.get(f"/api/{path}", params=query).raise_for_status().json()


def inputs(http, source, result):
    labels = f'result="{result}",source="{source}"'
    return float(re.search(rf"inputs_total{{{labels}}} (.+)", http.get("/metrics").text)[1])


def test_accounts_log_in_and_a_signed_in_console_stays_so(http, folder):
    http.auth = None
    assert http.post("/api/login", json={"name": "Sam", "password": "wrong"}).status_code == 401
    http.post("/api/login", json={"name": "Sam", "password": PASSWORD}).raise_for_status()
    assert get(http, "state").items() >= {"account": "Sam", "role": "supervisor"}.items()
    (name,), (token,) = http.cookies, json.loads((folder / "cookies.json").read_text())
    http.cookies = {name: token}
    assert get(http, "state")["account"] == "Pat"


def test_incidents_keep_their_state_and_the_open_one_sounds_again(spotter, http):
    assert spotter.wait_for("alert", id="f4")["restored"]
    assert not spotter.seen("alert", id="f2") + spotter.seen("alert", id="f3")
    fields = ("codeword", "unit", "state", "acknowledged_by", "outcome")
    listed = {each["id"]: tuple(map(each.get, fields)) for each in get(http, "incidents")}
    assert [listed[name] for name in ("f2", "f3", "f4")] == [
        ("utah", "Engine 7", "closed", "Pat", "real"),
        ("code-blue", "Medic 11", "acknowledged", "Pat", None),
        ("mayday", "Truck 4", "open", None, None),
    ]


def test_an_incident_keeps_its_timeline_checklist_and_traffic(http):
    incident = get(http, "incidents/f3")
    timeline = incident["timeline"]
    assert [entry["kind"] for entry in timeline[:4]] == ["opened", "acknowledged", "note", "step"]
    assert timeline[2]["text"] == "Police are on their way."
    assert [step["done"] for step in incident["procedures"][0]["steps"][:2]] == [True, False]
    assert [said["id"] for said in incident["traffic"][:5]] == ["t1", "t2", "t3", "t4", "t5"]


@pytest.mark.parametrize("name", ["t1", "f2", "f3", "f4", "f5"])
def test_audio_plays(http, name):
    with wave.open(io.BytesIO(http.get(f"/api/audio/{name}").content)) as clip:
        assert clip.readframes(clip.getnframes()) == bytes([int(name[1]), 0]) * 16_000


def test_the_review_list_history_and_tuning_are_there(http):
    assert [(each["id"], each["unit"]) for each in get(http, "reviews")] == [("f5", "Engine 9")]
    (said,) = get(http, "history/transmissions", text="hydrant", unit="Ladder 1")["items"]
    assert said["text"] == "Ladder 1 needs a hydrant on Maple."
    assert [each["id"] for each in get(http, "history/incidents", text="attended")["items"]] == [
        "f2"
    ]
    assert {each["id"]: each["sensitivity"] for each in get(http, "codewords")}["utah"] == 0.7


def test_queued_notifications_are_delivered_once_each(spotter, pager):
    def told(name):
        bodies = [post.json for post in pager.accepted() if post.json["data"]["id"] == name]
        return [(each["type"], each["data"]["state"]) for each in bodies]

    wait_until(lambda: len(told("f2")) >= 2 and len(told("f3")) >= 2 and told("f4"))
    assert told("f2") == [("alert", "open"), ("update", "closed")]
    assert told("f3")[:2] == [("alert", "open"), ("update", "acknowledged")]
    assert [each for each in told("f4") if each[0] == "alert"] == [("alert", "open")]


def test_time_not_listening_is_remembered(http):
    def reasons():
        return [gap["reason"] for gap in get(http, "gaps") if gap["reason"] != "fault"]

    wait_until(lambda: len(reasons()) >= 3)
    assert reasons() == ["unrecorded", "stopped", "crashed"]


def test_a_file_that_came_meanwhile_is_checked_and_one_seen_before_is_not(spotter, http):
    spotter.wait_for("alert", codeword="utah", source="fire-main")
    assert inputs(http, "fire-main", "accepted") == 1


def test_an_unchecked_upload_is_checked_and_a_checked_one_is_known(spotter, http):
    spotter.wait_for("alert", codeword="emergency-button", radio_id="4321")
    form = {"key": "recorder key", "system": 1, "talkgroup": 100, "dateTime": WRITTEN_AT_S}
    files = {"audio": ("call.wav", wav_bytes(bytes(32_000)))}
    http.post("/api/call-upload", data=form, files=files).raise_for_status()
    assert inputs(http, "upload", "duplicate") == 1
