import json
import logging
import os
import socket
import sqlite3
import tempfile
import threading
from contextlib import closing
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from prometheus_client.parser import text_string_to_metric_families
from pydantic import ValidationError

from spotter.core.events import finding_event
from spotter.settings.config import Config
from spotter.supervision import downtime, metrics, supervisor
from spotter.supervision.faults import FaultTracker
from spotter.supervision.probes import ChannelStatus
from spotter.supervision.supervisor import Supervisor
from tests.support import FakeClock, finding, free_port, wait_until


class Rig:
    """A supervisor whose probes the test sets, and whose rounds the test runs."""

    def __init__(self, folder, clock=None, ready=True, site=None, **settings):
        self.clock = clock or FakeClock()
        self.events = []
        self.status = {}
        self.loop_idle_s = 0.0
        self.self_test_failure = None
        self.self_tests = 0
        self.desks = 1
        self.tracker = FaultTracker(self.clock, self.publish)
        config = Config.model_validate(
            {"supervision": {"low_disk_mb": 0} | settings, **(site or {})}
        )
        self.supervisor = Supervisor(config, self.tracker, self.clock, folder, self)
        if ready:
            self.publish({"type": "ready"})
            self.wait(0)

    def sources(self):
        return ["fire", "ems"]

    def channels(self):
        return [ChannelStatus(name, name, **status) for name, status in self.status.items()]

    def counters(self):
        return {"fire": {"accepted": 9, "refused": 4}}

    def loops(self):
        return {"audio": self.loop_idle_s}

    def self_test(self):
        self.self_tests += 1
        return self.self_test_failure

    def destinations(self):
        return [{"name": "pager", "delivered": 3, "failed": 1, "pending": 2}]

    def desks_open(self):
        return self.desks

    def model(self):
        return "base"

    def publish(self, event):
        self.events.append(event)
        self.supervisor(event)

    def wait(self, duration_s):
        self.clock.advance(duration_s)
        self.supervisor.test_itself()
        self.supervisor.watch()
        self.supervisor.keep_record()
        self.supervisor.send_heartbeat()
        return self

    @property
    def faults(self):
        return [(each["type"], each["source"], each["cause"]) for each in self.events[1:]]

    def why_not_listening(self, at_s):
        return [(gap["reason"], gap["source"]) for gap in self.supervisor.gaps(at_s, at_s)]

    def samples(self):
        families = text_string_to_metric_families(self.supervisor.metrics().decode())
        return {
            (sample.name, *sample.labels.values()): sample.value
            for family in families
            for sample in family.samples
        }


@pytest.fixture(autouse=True)
def slow_test_machine_is_not_a_freeze(monkeypatch):
    monkeypatch.setattr(supervisor, "FROZEN_AFTER_S", 600)


@pytest.mark.parametrize(
    ("status", "cause", "advice"),
    [
        ({"open_squelch_s": 130}, "open-squelch", "squelch"),
        ({"wordless_s": 300}, "no-speech", "encrypted"),
        ({"clipping_share": 0.2}, "clipping", "down"),
        ({"speech_level_dbfs": -60}, "low-level", "up"),
    ],
)
def test_bad_audio_is_a_trouble_that_does_not_stop_the_listening(tmp_path, status, cause, advice):
    rig = Rig(tmp_path)
    rig.status["fire"] = status
    rig.wait(1).wait(31).wait(1)
    assert advice in rig.supervisor.health()[0]
    assert rig.supervisor.snapshot()["state"] == "trouble"
    assert rig.why_not_listening(rig.clock.now_s()) == []
    rig.status["fire"] = {}
    assert rig.wait(1).faults == [("trouble", "fire", cause), ("recovered", "fire", cause)]
    assert rig.supervisor.health() == []


def test_one_loud_burst_is_no_trouble(tmp_path):
    rig = Rig(tmp_path)
    for share in (0.5, 0, 0.5, 0):
        rig.status["fire"] = {"clipping_share": share}
        rig.wait(20)
    assert rig.faults == []


def test_limits_are_overridden_by_source_and_key(tmp_path):
    overrides = {"fire": {"no_audio_s": 60}, "ems": {"no_audio_s": 0}}
    rig = Rig(tmp_path, no_audio_s=600, open_squelch_s=10, sources=overrides)
    assert rig.wait(59).faults == []
    assert rig.wait(9000).faults == [("trouble", "fire", "no-audio")]
    assert rig.why_not_listening(rig.clock.now_s() - 9030) == [("fault", "fire")]
    rig.status["fire"] = {"quiet_s": 0, "open_squelch_s": 11}
    assert set(rig.wait(1).faults[1:]) == {
        ("recovered", "fire", "no-audio"),
        ("trouble", "fire", "open-squelch"),
    }


def test_limits_for_a_misspelt_source_are_pointed_out(tmp_path, caplog):
    Rig(tmp_path, sources={"frie": {"no_audio_s": 60}, "ems": {}})
    [warning] = caplog.messages
    assert "frie" in warning and "fire" in warning


@pytest.mark.parametrize(("step_s", "word"), [(3600, "forward by 60 min"), (-90, "back by 90 s")])
def test_a_clock_step_is_named_and_raises_nothing_else(tmp_path, step_s, word):
    rig = Rig(tmp_path, no_audio_s=600)
    rig.wait(100).clock.step(step_s)
    assert word in rig.wait(1).supervisor.health()[0]
    skipped = [("unrecorded", None)] if step_s > 0 else []
    assert rig.why_not_listening(rig.clock.now_s() - 5) == skipped
    assert rig.wait(60).faults == [
        ("trouble", "clock", "stepped"),
        ("recovered", "clock", "stepped"),
    ]


def test_low_disk(tmp_path):
    rig = Rig(tmp_path, low_disk_mb=1e12).wait(1)
    rig.supervisor.reconfigure(Config.model_validate({"supervision": {"low_disk_mb": 0}}))
    assert rig.wait(1).faults == [
        ("trouble", "disk", "low-space"),
        ("recovered", "disk", "low-space"),
    ]


def test_self_test_runs_at_start_and_at_intervals_and_sooner_after_failing(tmp_path):
    rig = Rig(tmp_path, self_test_every_s=600)
    passed = rig.supervisor.snapshot()["self_test"]["last_passed"]
    assert rig.wait(599).self_tests == 1
    rig.self_test_failure = "heard nothing"
    snapshot = rig.wait(1).supervisor.snapshot()
    assert (snapshot["state"], snapshot["self_test"]["last_passed"]) == ("deaf", passed)
    assert not any(channel["listening"] for channel in snapshot["channels"])
    rig.self_test_failure = None
    assert rig.wait(20).supervisor.snapshot()["self_test"]["last_passed"] > passed
    assert [kind for kind, _, _ in rig.faults] == ["trouble", "recovered"]


@pytest.mark.slow
def test_a_self_test_that_never_returns_has_failed(tmp_path):
    rig = Rig(tmp_path, ready=False)
    release, entered = threading.Event(), threading.Event()
    rig.self_test = lambda: (entered.set(), release.wait(), None)[-1]
    rig.supervisor = Supervisor(Config(), rig.tracker, rig.clock, tmp_path, rig)
    rig.supervisor.start()
    rig.publish({"type": "ready"})
    assert entered.wait(60)
    rig.clock.advance(200)
    wait_until(lambda: ("trouble", "self-test", "failed") in rig.faults)
    release.set()
    wait_until(lambda: ("recovered", "self-test", "failed") in rig.faults)
    rig.supervisor.stop()


def test_a_failing_probe_is_itself_a_trouble(tmp_path):
    rig = Rig(tmp_path)
    rig.status["fire"] = {"no_such_field": 1}
    rig.supervisor.start()
    wait_until(rig.supervisor.health)
    rig.status.clear()
    wait_until(lambda: not rig.supervisor.health())
    rig.supervisor.stop()


def test_was_it_listening(tmp_path):
    clock = FakeClock()
    zero_s = clock.now_s()
    rig = Rig(tmp_path, clock).wait(100)
    rig.tracker.report("fire", "unplugged", "Gone.")
    rig.tracker.report("store", "full", "Full.")
    rig.wait(100).tracker.clear("fire", "unplugged")
    rig.wait(1).wait(99).supervisor.stop()
    clock.advance(100)
    rig = Rig(tmp_path, clock).wait(100)
    rig.tracker.report("recogniser", "hung", "Hung.")
    rig.wait(100)  # and is killed
    clock.advance(100)
    rig = Rig(tmp_path, clock, ready=False)
    expected = {
        -50: [("unrecorded", None)],
        50: [],
        150: [("fault", "fire")],
        250: [],
        350: [("stopped", None)],
        450: [],
        550: [("fault", None)],
        650: [("crashed", None)],
    }
    assert {at_s: rig.why_not_listening(zero_s + at_s) for at_s in expected} == expected
    rig.publish({"type": "ready"})
    rig.wait(100)
    expected[750] = []
    assert {at_s: rig.why_not_listening(zero_s + at_s) for at_s in expected} == expected


def test_the_time_since_a_backup_is_a_restore_and_not_a_crash(tmp_path):
    rig = Rig(tmp_path).wait(100)
    downtime.record_restore(tmp_path)
    rig.clock.advance(100)
    rig = Rig(tmp_path, rig.clock).wait(10)
    assert rig.why_not_listening(rig.clock.now_s() - 50) == [("restored", None)]


def test_a_gap_ends_when_the_input_is_mended_though_its_trouble_is_still_settling(tmp_path):
    rig = Rig(tmp_path)
    for _ in range(3):
        rig.tracker.report("fire", "dropped", "Dropped.")
        rig.wait(10).tracker.clear("fire", "dropped")
        rig.wait(0).wait(6)
    assert rig.supervisor.health()
    gaps = rig.supervisor.gaps(rig.clock.now_s() - 45, rig.clock.now_s())
    assert [gap["duration_s"] for gap in gaps] == [10, 10, 10]


PAGER = {"url": "json://127.0.0.1:9"}


@pytest.mark.parametrize(
    ("site", "is_trouble"),
    [
        ({}, True),
        ({"notify": [PAGER | {"alerts": False, "trouble": True}]}, True),
        ({"notify": [PAGER]}, False),
        ({"trial_until": "2099-01-01"}, False),
    ],
)
def test_no_console_and_no_destination_is_a_trouble_but_not_at_once(tmp_path, site, is_trouble):
    rig = Rig(tmp_path, site=site).wait(600)
    rig.desks = 0
    assert rig.wait(50).faults == []
    assert rig.wait(20).faults == [("trouble", "paging", "nobody")] * is_trouble
    rig.desks = 1
    assert rig.wait(1).supervisor.health() == []


@pytest.mark.parametrize("news", [{"told": [{"delivered": True}]}, {"state": "acknowledged"}])
def test_an_emergency_that_has_reached_nobody_is_a_trouble(tmp_path, news):
    rig = Rig(tmp_path, site={"notify": [PAGER]})
    call = finding_event("alert", "a1", finding()) | {"state": "open"}
    rig.supervisor(call | {"id": "drill", "drill": True})
    rig.supervisor(call | {"told": [{"delivered": False}]})
    assert rig.wait(600).faults == []
    rig.desks = 0
    assert rig.wait(31).faults == [("trouble", "paging", "untold")]
    rig.supervisor(call | {"type": "update"} | news)
    assert rig.wait(1).supervisor.health() == []


def test_a_fault_between_two_looks_is_recorded(tmp_path):
    rig = Rig(tmp_path).wait(10)
    rig.tracker.report("fire", "dropped", "Dropped.")
    rig.tracker.clear("fire", "dropped")
    at_s = rig.clock.now_s()
    assert rig.wait(1).wait(10).why_not_listening(at_s) == [("fault", "fire")]
    assert rig.why_not_listening(at_s + 5) == []


@pytest.mark.slow
def test_a_locked_record_loses_no_gap(tmp_path):
    rig = Rig(tmp_path)
    at_s = rig.clock.now_s() + 5
    with closing(sqlite3.connect(tmp_path / downtime.FILE_NAME)) as other:
        other.execute("BEGIN IMMEDIATE")
        rig.tracker.report("fire", "unplugged", "Gone.")
        assert rig.wait(10).why_not_listening(at_s) == [("fault", "fire")]
        assert "locked" in rig.supervisor.health()[1]
    rig.tracker.clear("fire", "unplugged")
    assert rig.wait(10).supervisor.health() == []
    rig.supervisor.stop()
    assert Rig(tmp_path, rig.clock).why_not_listening(at_s) == [("fault", "fire")]


def test_gaps_past_what_memory_holds_are_widened_not_forgotten(tmp_path, monkeypatch):
    monkeypatch.setattr(downtime, "MAX_UNSAVED_GAPS", 2)
    (tmp_path / downtime.FILE_NAME).mkdir()
    rig, deaf_at_s = Rig(tmp_path), []
    for number in range(5):
        rig.tracker.report("fire", f"cause {number}", "Gone.")
        deaf_at_s.append(rig.clock.now_s() + 5)
        rig.wait(10).tracker.clear("fire", f"cause {number}")
        rig.wait(1).wait(10)
    (tmp_path / downtime.FILE_NAME).rmdir()
    rig.supervisor.stop()
    rig = Rig(tmp_path, rig.clock)
    assert all("fault" in dict(rig.why_not_listening(at_s)) for at_s in deaf_at_s)


def test_a_lost_record_does_not_claim_to_have_listened(tmp_path):
    rig = Rig(tmp_path).wait(100)
    rig.supervisor.stop()
    (tmp_path / downtime.FILE_NAME).write_bytes(b"damaged" * 1000)
    rig = Rig(tmp_path, rig.clock)
    assert rig.why_not_listening(rig.clock.now_s() - 50) == [("unrecorded", None)]


@pytest.fixture
def monitor():
    calls = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            calls.append((self.path, self.headers["Authorization"]))
            self.send_response(200)
            self.end_headers()

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        yield f"http://a:b@127.0.0.1:{server.server_port}/ping/key", calls
        server.shutdown()


def test_heartbeat_stops_while_deaf_and_only_then(tmp_path, monitor):
    url, calls = monitor
    rig = Rig(tmp_path, heartbeat_url=url)
    assert calls == [("/ping/key", "Basic YTpi")]
    rig.tracker.report("pager", "failing", "Failing.")
    rig.tracker.report("fire", "wrong-key", "Refused.")
    rig.tracker.report("fire", "unlisted-sender", "Refused.")
    rig.wait(30).wait(30)
    assert len(calls) == 2
    rig.tracker.report("fire", "unplugged", "Gone.")
    rig.wait(60).wait(60)
    assert len(calls) == 2
    rig.tracker.clear("fire", "unplugged")
    rig.wait(1)
    assert len(calls) == 3


def test_heartbeat_failure_is_a_trouble_that_keeps_the_url_secret(tmp_path, caplog):
    caplog.set_level(logging.DEBUG)
    rig = Rig(tmp_path, heartbeat_url=f"http://127.0.0.1:{free_port()}/s3cret").wait(5)
    assert rig.faults == [("trouble", "heartbeat", "undelivered")]
    shown = json.dumps([rig.events, rig.supervisor.snapshot()]) + caplog.text
    assert "s3cret" not in shown + rig.supervisor.metrics().decode()


@pytest.mark.parametrize("url", ["s3cret", "file:///s3cret", "http://s3cret:port/"])
def test_a_bad_heartbeat_url_is_refused_without_showing_it(url):
    with pytest.raises(ValidationError, match="web address") as refusal:
        Config.model_validate({"supervision": {"heartbeat_url": url}})
    assert "s3cret" not in str(refusal.value)


@pytest.mark.model
@pytest.mark.skipif(os.name != "posix", reason="systemd speaks over a Unix socket")
def test_systemd_watchdog_is_fed_only_while_the_loops_go_round(tmp_path, monkeypatch):
    with (
        tempfile.TemporaryDirectory() as short_folder,
        socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd,
    ):
        systemd.bind(f"{short_folder}/notify")
        systemd.setblocking(False)
        monkeypatch.setenv("NOTIFY_SOCKET", f"{short_folder}/notify")
        monkeypatch.setenv("WATCHDOG_USEC", "30000000")

        def received():
            try:
                return [systemd.recv(4096).decode(), *received()]
            except BlockingIOError:
                return []

        rig = Rig(tmp_path, ready=False).wait(1)
        assert "READY=1" not in received()
        rig.publish({"type": "ready"})
        rig.wait(1)
        assert received() == ["READY=1", "STATUS=Listening.", "WATCHDOG=1"]
        rig.loop_idle_s = 9
        rig.wait(1).wait(1)
        [status] = received()
        assert status.startswith("STATUS=pipeline: ")
        rig.loop_idle_s = 0
        rig.tracker.report("fire", "unplugged", "Gone\nREADY=1")
        rig.wait(1)
        assert received() == ["STATUS=fire: Gone READY=1", "WATCHDOG=1"]
        rig.supervisor.stop()
        assert received() == ["STOPPING=1"]


def test_metrics(tmp_path):
    rig = Rig(tmp_path)
    rig.status["fire"] = {"lag_s": 2.0, "quiet_s": 5.0, "unchecked_s": 7.0}
    rig.clock.advance(3.75)  # the transmission lasts 2.5 s
    rig.publish(finding_event("alert", "a1", finding()))
    samples = rig.samples()
    assert samples["spotter_time_to_alert_seconds_sum",] == 1.25
    assert samples["spotter_alerts_total", "utah"] == 1
    assert samples["spotter_lag_seconds", "fire"] == 2
    assert samples["spotter_last_audio_timestamp_seconds", "fire"] == rig.clock.now_s() - 5
    assert samples["spotter_unchecked_seconds_total", "fire"] == 7
    assert samples["spotter_deliveries_total", "pager", "failed"] == 1
    assert samples["spotter_listening",] == 1
    rig.tracker.report("fire", "unplugged", "Gone.")
    samples = rig.samples()
    assert (samples["spotter_listening",], samples["spotter_active_faults", "unplugged"]) == (0, 1)


def test_each_sources_counters_are_metrics(tmp_path):
    lines = Rig(tmp_path).supervisor.metrics().decode().splitlines()
    assert 'spotter_inputs_total{result="refused",source="fire"} 4.0' in lines


@pytest.mark.parametrize("kind", [{"restored": True}, {"origin": "review"}, {"origin": "manual"}])
def test_an_alert_sounded_again_or_raised_by_a_person_is_not_measured_as_slow(tmp_path, kind):
    rig = Rig(tmp_path)
    rig.clock.advance(600)
    rig.publish(finding_event("alert", "a1", finding()) | kind)
    assert rig.samples()["spotter_time_to_alert_seconds_count",] == 0


def test_metric_labels_are_bounded(tmp_path):
    rig = Rig(tmp_path)
    for number in range(1000):
        rig.tracker.report(f"talkgroup {number}", f'cause "{number}"\n', "Broken.")
    counted = {key: n for key, n in rig.samples().items() if key[0] == "spotter_faults_total"}
    assert (len(counted), sum(counted.values())) == (metrics.MAX_LABEL_VALUES + 1, 1000)


class Talkgroups(Rig):
    def __init__(self, *arguments):
        self.heard_s = {}
        super().__init__(*arguments)

    def sources(self):
        return ["feed"]

    def channels(self):
        now_s = self.clock.monotonic_s()
        return [ChannelStatus("feed", n, quiet_s=now_s - at_s) for n, at_s in self.heard_s.items()]

    def talk(self, hours, *channels):
        for _ in range(hours):
            self.wait(3600).heard_s |= dict.fromkeys(channels, self.clock.monotonic_s())
        return self

    def restart(self, folder):
        self.supervisor.stop()
        return Talkgroups(folder, self.clock)


def test_a_talkgroup_that_dies_at_a_restart_is_missed_until_that_is_accepted(tmp_path):
    rig = Talkgroups(tmp_path).talk(26, "a", "b").restart(tmp_path).talk(5, "a")
    (fault,) = rig.supervisor.snapshot()["faults"]
    assert (fault["source"], fault["deaf"], fault["needs_accepting"]) == ("b", True, True)
    rig.tracker.accept("b", "no-audio", "Pat")
    assert rig.talk(5, "a").supervisor.health() == []
    assert rig.restart(tmp_path).talk(5, "a").faults == []


def test_a_quiet_source_does_not_cry_wolf_on_the_night_after_a_restart(tmp_path):
    rig = Talkgroups(tmp_path).talk(3, "a").talk(7).talk(3, "a")
    assert rig.faults[0] == ("trouble", "feed", "no-audio")
    assert rig.restart(tmp_path).talk(3, "a").talk(7).faults == []
