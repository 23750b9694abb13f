import contextlib
import json
import logging
import os
import socket
import threading

import httpx
import pytest
import uvicorn
from fastapi import FastAPI

from spotter.core.messages import Speaker
from spotter.settings.sources import UploadSettings
from spotter.sources.base import SourceContext
from spotter.sources.upload import arriving, queue
from spotter.sources.upload import source as upload
from tests.sources import rig
from tests.support import FakeClock, wait_until

KEY = "hunter2-key"
ACCEPTED = (200, "Call imported successfully.\n")
FIELDS = {"key": KEY, "system": "1", "dateTime": "1700000000", "talkgroup": "101"}


class Recorder:
    def __init__(self, source, port, clock):
        self.source, self.port, self.clock = source, port, clock
        self.client = httpx.Client(base_url=f"http://127.0.0.1:{port}", timeout=60, verify=False)

    def send(self, **request):
        response = self.client.post(upload.PATH, **request)
        return response.status_code, response.text

    def post(self, audio=None, file_name="call.wav", **changes):
        part = (file_name, rig.wav() if audio is None else audio, "application/octet-stream")
        return self.send(files={"audio": part}, data=FIELDS | changes)


@pytest.fixture
def serve(tmp_path, sink, faults):
    @contextlib.contextmanager
    def serving(**keys):
        clock, app = FakeClock(), FastAPI()
        context = SourceContext(sink, faults, clock, tmp_path)
        source = upload.UploadSource(UploadSettings(key=KEY, **keys), context)
        app.include_router(source.router)
        server = uvicorn.Server(uvicorn.Config(app, http="h11", ws="none", log_config=None))
        listener = socket.create_server(("127.0.0.1", 0))
        recorder = Recorder(source, listener.getsockname()[1], clock)
        thread = threading.Thread(target=server.run, args=([listener],))
        source.start()
        thread.start()
        try:
            with recorder.client:
                yield recorder
        finally:
            server.should_exit = True
            thread.join()
            source.stop()

    return serving


def test_trunk_recorders_call_arrives_with_its_speakers(serve, sink):
    m4a = rig.encoded(rig.noise(1, 16000), container="ipod", codec="aac")
    radios = '[{"pos": 0.00, "src": 104, "tag": "E1"}, {"pos": 0.50, "src": -1}]'
    with serve() as recorder:
        answer = recorder.post(m4a, "../../x.m4a", sources=radios, talkgroupLabel="Fire Disp")
        [call] = wait_until(lambda: sink.recordings)
    assert (answer, sink.contents) == (ACCEPTED, [m4a])
    assert (call.channel, call.started_at_s) == ("upload/Fire Disp (101)", 1_700_000_000)
    assert call.speakers == (Speaker(0, "104", "E1"), Speaker(0.5, None))
    assert call.path.parent.name == "uploads" and not list(call.path.parent.iterdir())


def test_sdrtrunk_probes_and_then_uploads_with_h2c(serve, sink):
    mp3 = rig.encoded(rig.noise(1, 16000))
    probe = {"key": KEY, "system": 1, "test": 1}
    with serve() as recorder:
        assert recorder.send(**rig.sdrtrunk_form(probe)) == (
            417,
            "Incomplete call data: no talkgroup\n",
        )
        assert not recorder.source.counters["refused"]
        assert recorder.send(**rig.sdrtrunk_form(probe | {"key": "typo"}))[0] == 401
        fields = FIELDS | {"source": 7112, "talkerAlias": "", "talkgroupGroup": "null"}
        assert recorder.send(**rig.sdrtrunk_form(fields, mp3)) == ACCEPTED
        [call] = wait_until(lambda: sink.recordings)
    assert (call.speakers, sink.contents) == ((Speaker(0, "7112"),), [mp3])


def test_broken_metadata_never_discards_good_audio(serve, sink):
    radios = '[{"pos": 0.00, "src": 104, "tag": "The "Beast""}]'
    with serve(talkgroups=[7]) as recorder:
        assert recorder.post(talkgroup="x", dateTime="nan", sources=radios, patches="[") == ACCEPTED
        [call] = wait_until(lambda: sink.recordings)
    assert (call.channel, call.speakers) == ("upload", (Speaker(0, "104"),))
    assert call.started_at_s == recorder.clock.now_s() - 0.5


def test_a_call_is_synced_before_its_answer_and_checked_once_across_restarts(
    serve, sink, monkeypatch
):
    synced, fsync = [], os.fsync
    monkeypatch.setattr(os, "fsync", lambda fd: (synced.append(os.fstat(fd).st_ino), fsync(fd)))
    sink.checks = False
    with serve() as recorder:
        assert recorder.post(source="7112") == ACCEPTED
        synced_by_answer = set(synced)
        assert recorder.post(source="7112") == ACCEPTED
        path = wait_until(lambda: sink.recordings)[0].path
    assert path.stat().st_ino in synced_by_answer
    assert path.parent.stat().st_ino in synced_by_answer or os.name == "nt"  # it syncs no folder
    path.with_name("unanswered.part").write_bytes(rig.wav())
    sink.checks = True
    with serve():
        wait_until(lambda: not list(path.parent.iterdir()))
    with serve() as recorder:
        assert recorder.post(source="7112") == ACCEPTED
        assert recorder.source.counters["duplicate"] == 1
    first, resumed = sink.recordings
    assert first == resumed


def test_refusals_are_counted_and_touch_nothing_else(serve, sink, faults, tmp_path, caplog):
    caplog.set_level(logging.DEBUG)
    with serve(max_size_mb=0.1, max_length_s=2) as recorder:
        assert recorder.post(key=f"{KEY}é") == (
            401,
            "Invalid API key for system 1 talkgroup 101.\n",
        )
        assert recorder.post(bytes(44)) == (417, "Incomplete call data: no audio\n")
        assert recorder.send(json=FIELDS)[0] == 400
        assert recorder.client.get(upload.PATH).status_code == 405
        assert recorder.post(b"#EXTM3U\n" * 20)[0] == 415
        assert recorder.post(rig.wav(rig.noise(3))) == (413, "Longer than the limit of 2 s.\n")
        assert recorder.post(**{f"field{number}": "" for number in range(99)})[0] == 400
        form = rig.sdrtrunk_form(FIELDS, bytes(200_000))
        assert recorder.send(headers=form["headers"], content=iter([form["content"]]))[0] == 413
        with socket.create_connection(("127.0.0.1", recorder.port)) as client:
            head = f"POST {upload.PATH} HTTP/1.1\r\nHost: a\r\nContent-Length: {10**12}\r\n\r\n"
            client.sendall(head.encode())
            assert b" 413 " in client.recv(1000)  # before any of the body
        assert recorder.source.counters["refused"] == 8
        assert not (tmp_path / "uploads").exists()
        assert recorder.post() == ACCEPTED
        wait_until(lambda: sink.recordings)
    assert not faults.history and KEY not in caplog.text


@pytest.mark.slow
def test_a_recorder_with_the_wrong_key_is_trouble_until_it_has_the_right_one(serve, faults):
    probe = {"key": "typo", "system": 2, "test": 1}
    with serve() as recorder:
        for _ in range(3):
            recorder.clock.advance(20)
            assert recorder.send(files={"photo": b"no recorder's"}, data={"system": 3})[0] == 401
            assert recorder.send(**rig.sdrtrunk_form(probe))[0] == 401
            assert recorder.post() == ACCEPTED  # the same address, but another system
        message = wait_until(lambda: faults.active.get(("upload", "wrong-key")))
        assert "127.0.0.1 (system 2)" in message and "typo" not in message
        assert recorder.send(**rig.sdrtrunk_form(probe | {"key": KEY}))[0] == 417
        wait_until(lambda: not faults.active)
    assert [kind for kind, *_ in faults.history] == ["trouble", "recovered"]


@pytest.mark.parametrize(
    ("audio", "status", "words"), [(b"#EXTM3U\n" * 20, 415, "not WAV"), (b"", 417, "no audio")]
)
def test_a_recorder_whose_every_call_is_refused_is_trouble_until_a_good_one(
    serve, faults, audio, status, words
):
    with serve() as recorder:
        for _ in range(3):
            recorder.clock.advance(20)
            assert recorder.post(audio)[0] == status
        assert words in wait_until(lambda: faults.active.get(("upload", "bad-audio")))
        assert recorder.post() == ACCEPTED
        wait_until(lambda: not faults.active)


def test_a_flood_is_refused_and_reported_but_wrong_keys_use_no_allowance(serve, faults):
    with serve(max_calls_per_minute=2) as recorder:
        assert [recorder.post(key="wrong")[0] for _ in range(3)] == [401] * 3
        assert [recorder.post(talkgroup=str(each))[0] for each in (1, 2, 3)] == [200, 200, 429]
        assert "max_calls_per_minute" in faults.active["upload", "uploads-refused"]
        recorder.clock.advance(30)
        assert recorder.post() == ACCEPTED
        wait_until(lambda: not faults.active)


def test_a_full_channel_waits_on_disk_within_a_limit(serve, sink, monkeypatch):
    monkeypatch.setattr(queue, "MAX_WAITING_CALLS", 2)
    sink.checks, sink.has_room = False, lambda recording: recording.talkgroup != "1"
    with serve(ignore_talkgroups=[9]) as recorder:
        statuses = [recorder.post(talkgroup=str(each))[0] for each in (9, 1, 2, 3)]
        wait_until(lambda: sink.recordings)
        sink.has_room = lambda recording: True
        wait_until(lambda: len(sink.recordings) == 2)
    assert statuses == [200, 200, 200, 503]
    assert [each.talkgroup for each in sink.recordings] == ["2", "1"]


def test_a_call_that_cannot_be_stored_is_still_checked(serve, sink, faults, tmp_path):
    (tmp_path / "uploads").write_text("in the way")
    with serve() as recorder:
        assert recorder.post()[0] == 507
        wait_until(lambda: sink.recordings)
        assert "Free some space" in faults.active["upload", "spool"]
        (tmp_path / "uploads").unlink()
        wait_until(lambda: not faults.active)


def test_an_openmhz_upload_brings_the_emergency_flag(serve, sink):
    form = {
        "api_key": KEY,
        "talkgroup_num": "101",
        "start_time": "1700000000",
        "emergency": "1",
        "patch_list": "[101,102]",
        "source_list": '[{ "pos": 0.00, "src": 104 }, { "pos": 0.25, "src": 9 }]',
    }
    audio = {"call": ("a.m4a", rig.wav(), "application/octet-stream")}
    with serve(talkgroups=[102]) as recorder:
        statuses = [
            recorder.client.post("/county/upload", data=form | change, files=audio).status_code
            for change in ({"api_key": "typo"}, {}, {}, {"emergency": "0", "talkgroup_num": "102"})
        ]
        wait_until(lambda: len(sink.recordings) == 2)
    flagged, routine = sink.recordings
    assert statuses == [401, 200, 200, 200]
    assert (flagged.channel, flagged.started_at_s) == ("upload/county (101)", 1_700_000_000)
    assert flagged.speakers == (Speaker(0, "104"), Speaker(0.25, "9"))
    assert (flagged.emergency, routine.emergency) == (True, False)


def test_an_rdio_scanner_7_downstream_keeps_its_radios(serve, sink):
    units = '[{"Id":0,"CallId":5,"Offset":0,"UnitRef":104},{"Id":0,"Offset":0.25,"UnitRef":9}]'
    with serve() as recorder:
        assert recorder.post(units=units, sources="[]") == ACCEPTED
        [call] = wait_until(lambda: sink.recordings)
    assert call.speakers == (Speaker(0, "104"), Speaker(0.25, "9"))


def test_sdrtrunk_is_authorized_and_then_uploads_in_the_openmhz_style(serve, sink):
    fields = {"api_key": KEY, "talkgroup_num": 65001, "patch_list": "[65001,101", "freq": 851e6}
    fields |= {"source_list": '[{ "pos": 0.00, "src": 7}]', "talker_alias": "Medic 12"}
    with serve(talkgroups=[101]) as recorder:
        post = recorder.client.post
        answers = [post("/county/authorize", content=f"api_key={key}") for key in ("typo", KEY)]
        answers.append(post("/county/upload", **rig.sdrtrunk_form(fields, rig.wav())))
        [call] = wait_until(lambda: sink.recordings)
    assert [each.status_code for each in answers] == [403, 200, 200]
    assert call.speakers == (Speaker(0, "7", "Medic 12"),)
    assert (call.system, call.other_channels) == ("county", ("upload/county (101)",))


def test_sdrtrunks_conventional_channels_are_told_apart(serve, sink):
    channels = [
        ("Fire", 154_250_000),
        ("EMS", 155_340_000),
        ("Fire", 154_280_000),
        ("", 46_100_000),
    ]
    with serve() as recorder:
        for number, (label, hertz) in enumerate(channels * 2):
            recorder.post(talkgroup=1, talkgroupLabel=label, frequency=hertz, dateTime=2e9 + number)
        wait_until(lambda: len(sink.recordings) == 8)
    names = ["Fire (1)", "EMS (1)", "Fire (1) on 154.28 MHz", "46.1 MHz (1)"]
    assert [each.channel for each in sink.recordings] == [f"upload/{name}" for name in names] * 2


@pytest.mark.parametrize(
    ("audio", "status"),
    [(rig.wav(), 200), (b"", 417), (b"junk" * 20, 415)],
    ids=["good", "none", "bad"],
)
def test_a_button_alarms_past_the_filter_and_the_rate_and_whatever_its_audio(
    serve, sink, audio, status
):
    with serve(talkgroups=[101], max_calls_per_minute=1) as recorder:
        assert recorder.post() == ACCEPTED
        assert recorder.post(audio, talkgroup=900, emergency=1)[0] == status
        wait_until(lambda: len(sink.recordings) == 2)
    assert (sink.recordings[1].emergency, sink.recordings[1].has_audio) == (True, status == 200)


def test_a_call_on_which_spotter_failed_is_kept_privately_and_offered_again(serve, sink):
    sink.checks = False
    with serve() as recorder:
        recorder.post()
        [call] = wait_until(lambda: sink.recordings)
        call.on_unchecked()
        modes = [each.stat().st_mode & 0o777 for each in call.path.parent.iterdir()]
        assert modes == [0o600] * 2 or os.name == "nt"
        sink.checks = True
        recorder.clock.advance(30)
        wait_until(lambda: not call.path.exists())
    assert sink.recordings == [call] * 2


def test_a_released_spool_still_opens(serve, sink, tmp_path):
    speaker = {"at_s": 0.0, "radio_id": "7", "alias": None, "emergency": False, "mdc": False}
    call = {"system": "county", "talkgroup": "101", "label": "Fire", "patches": ["101"]}
    call |= {"started_at_s": 1.7e9, "speakers": [speaker], "emergency": True}
    (tmp_path / "uploads").mkdir()
    (tmp_path / "uploads" / "a.json").write_text(json.dumps({"version": 1, "call": call}))
    (tmp_path / "uploads" / "a.wav").write_bytes(rig.wav())
    with serve():
        [left] = wait_until(lambda: sink.recordings)
    assert (left.channel, left.emergency) == ("upload/Fire (101)", True)
    assert left.speakers == (Speaker(0, "7"),)


def test_stalled_uploads_make_way_for_a_real_call(serve, sink, faults, monkeypatch):
    monkeypatch.setattr(arriving, "MAX_BYTES_ARRIVING", 300_000)
    form = rig.sdrtrunk_form({}, bytes(200_000))
    head = f"POST {upload.PATH} HTTP/1.1\r\nHost: a\r\nContent-Length: 200500\r\n"
    head += f"Content-Type: {form['headers']['Content-Type']}\r\n\r\n"
    with serve() as recorder, contextlib.ExitStack() as stalled:
        for _ in range(3):
            link = stalled.enter_context(socket.create_connection(("127.0.0.1", recorder.port)))
            link.sendall(head.encode() + form["content"][:99_900])
        wait_until(lambda: sum(each.size for each in [*recorder.source._arriving._uploads]) > 299e3)
        assert recorder.post() == ACCEPTED
        wait_until(lambda: sink.recordings)
        assert "cut off" in faults.active["upload", "uploads-stalled"]


def test_a_recorder_whose_every_call_is_too_large_is_trouble(serve, faults):
    with serve(max_size_mb=0.01) as recorder:
        for _ in range(3):
            recorder.clock.advance(20)
            assert recorder.post(rig.wav(rig.noise(1)))[0] == 413
        assert "0.01 MB" in wait_until(lambda: faults.active.get(("upload", "uploads-unread")))


def test_the_length_limit_holds_whatever_a_header_says(serve):
    flac = bytearray(rig.encoded(rig.noise(3, 16000), container="flac", codec="flac"))
    flac[22:26] = bytes(4)  # its count of samples
    understated = rig.wav() + rig.noise(3)
    with serve(max_length_s=2) as recorder:
        assert [recorder.post(bytes(each))[0] for each in (flac, understated)] == [413, 413]
