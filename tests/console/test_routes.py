import csv
import io
import socket
import zipfile

import httpx
import pytest

from spotter.core.clock import iso_time
from spotter.notify.routing import decide
from spotter.settings.console import DEFAULT_PORT
from spotter.settings.notify import NotifySettings
from spotter.supervision.probes import ChannelStatus
from tests.console.rig import Rig, first
from tests.support import wait_until


def test_an_alert_is_listed_and_acknowledged_as_curl_would(rig):
    alert_id = rig.alert()
    (listed,) = rig.http.get("/api/incidents").json()
    assert (listed["id"], listed["unit"], listed["state"]) == (alert_id, "Engine 7", "open")

    as_curl = {"Content-Type": "application/x-www-form-urlencoded"}
    for body in ('{"by": "Desk 1"}', '{"by": "Desk 2"}', ""):
        answer = rig.http.post(f"/api/incidents/{alert_id}/ack", content=body, headers=as_curl)
        assert answer.status_code == 200
    (listed,) = rig.http.get("/api/incidents").json()
    assert (listed["state"], listed["acknowledged_by"]) == ("acknowledged", "Desk 1")


def test_the_work_on_an_incident_reaches_its_timeline(rig):
    url = f"/api/incidents/{rig.alert()}"
    step = rig.http.get(url).json()["procedures"][0]["steps"][0]["key"]
    for action, body in [
        ("step", {"key": step}),
        ("unit", {"unit": "Engine 9"}),
        ("note", {"text": "Police on the way"}),
        ("close", {"outcome": "real"}),
    ]:
        assert rig.http.post(f"{url}/{action}", json=body | {"by": "Desk 1"}).status_code == 200
    done = rig.http.get(url).json()
    assert (done["state"], done["outcome"], done["unit"]) == ("closed", "real", "Engine 9")
    assert done["procedures"][0]["steps"][0]["done"]
    assert sum(entry["by"] == "Desk 1" for entry in done["timeline"]) >= 4

    assert rig.http.post(f"{url}/remove").status_code == 200
    assert rig.http.get(url).status_code == 404


def test_mistakes_get_a_sentence_and_change_nothing(rig):
    url = f"/api/incidents/{rig.alert()}"
    for method, path, body, status in [
        ("POST", "/api/incidents/nothing/ack", "{}", 404),
        ("POST", f"{url}/ack", "by=me", 400),
        ("POST", f"{url}/ack", b"\xff\xfe", 400),
        ("POST", f"{url}/ack", "[" * 5000, 400),
        ("POST", f"{url}/ack", '{"by": 7}', 400),
        ("POST", f"{url}/ack", '{"by": "\\ud800"}', 400),
        ("GET", f"{url}/ack", None, 405),
        ("POST", f"{url}/close", '{"outcome": "maybe"}', 400),
        ("POST", f"{url}/step", '{"key": "nothing"}', 404),
        ("POST", f"{url}/remove", "", 400),
        ("POST", "/api/tuning", '{"codeword": "utah", "sensitivity": NaN}', 400),
        ("POST", "/api/tuning", '{"codeword": "nothing", "sensitivity": 1}', 404),
        ("GET", "/api/history/incidents?limit=0", None, 400),
        ("GET", "/api/history/incidents?before=nonsense", None, 400),
        ("GET", "/api/history/transmissions?from=0001-01-01T00:00", None, 400),
        ("GET", "/api/gaps?from=2900-01-01T00:00", None, 400),
        ("GET", "/api/audio/nothing", None, 404),
        ("GET", "/static/..%2Fserver.py", None, 404),
    ]:
        answer = rig.http.request(method, path, content=body)
        assert (answer.status_code, bool(answer.json()["error"])) == (status, True), (path, body)
    assert rig.http.get(url).json()["state"] == "open"


@pytest.mark.slow
def test_events_are_pushed_and_the_heartbeat_says_what_is_open(rig):
    with rig.events() as events:
        alert_id = rig.alert()
        assert first(events, "alert")["id"] == alert_id
        rig.http.post(f"/api/incidents/{alert_id}/ack")
        assert first(events, "update")["state"] == "acknowledged"
        first(events, "heartbeat")  # may have been made before the acknowledgement
        beat = first(events, "heartbeat")
    assert beat["revisions"] == {alert_id: rig.manager.incident(alert_id)["revision"]}
    assert beat["status"]["channels"][0]["channel"] == "fire-main"


def test_health_and_metrics_follow_trouble(rig):
    assert rig.http.get("/healthz").json() == {"ok": True, "reasons": []}
    rig.tracker.report("fire-main", "unplugged", "Plug it in.")
    answer = rig.http.get("/healthz")
    assert (answer.status_code, answer.json()["reasons"]) == (503, ["fire-main: Plug it in."])
    assert "spotter_" in rig.http.get("/metrics").text


def test_a_name_that_is_not_unicode_breaks_no_route_and_loses_no_gap(tmp_path):
    with Rig(tmp_path) as rig:
        rig.probes.channel_list.append(ChannelStatus("fire-main", "caf\udce9"))
        url = f"/api/incidents/{rig.alert(channel='caf' + chr(0xDCE9))}"
        rig.tracker.report("caf\udce9", "unchecked", "caf\udce9 was not checked.")
        assert rig.http.get("/healthz").status_code == 503
        for path in ("status", "gaps", "transmissions", "history/incidents", "service"):
            assert "caf" in rig.http.get(f"/api/{path}").raise_for_status().text
        assert rig.http.post(f"{url}/ack").json()["state"] == "acknowledged"
    with Rig(tmp_path) as rig:
        assert "caf?" in [each["source"] for each in rig.http.get("/api/gaps").json()]


def test_a_heartbeat_that_fails_is_a_trouble_until_it_works(rig, monkeypatch):
    with monkeypatch.context() as broken, rig.events():
        broken.setattr(rig.manager, "revisions", lambda viewer: 1 / 0)
        assert "ZeroDivisionError" in wait_until(lambda: rig.troubles().get(("console", "bug")))
    wait_until(lambda: ("console", "bug") not in rig.troubles())


def test_it_was_not_listening_before_it_started(rig):
    span = {"from": iso_time(rig.clock.now_s() - 7200), "to": iso_time(rig.clock.now_s() - 3600)}
    assert rig.http.get("/api/gaps", params=span).json()


def test_audio_is_served_whole_and_in_ranges(rig):
    url = f"/api/audio/{rig.alert()}"
    whole = rig.http.get(url).content
    assert whole.startswith(b"RIFF")
    part = rig.http.get(url, headers={"Range": "bytes=8-11"})
    assert (part.status_code, part.content) == (206, b"WAVE")
    assert rig.http.get(url, headers={"Range": "bytes=4-"}).content == whole[4:]
    assert rig.http.get(url, headers={"Range": f"bytes={len(whole)}-"}).status_code == 416


def test_review_verdicts_become_an_alert_and_labels(rig):
    rig.hear(tier="review", unit="Engine 1")
    rig.hear(tier="review", unit="Engine 2")
    newer, older = rig.http.get("/api/reviews").json()
    promoted = rig.http.post(f"/api/reviews/{newer['id']}/promote").json()
    assert (promoted["state"], promoted["unit"]) == ("open", "Engine 2")
    rig.http.post(f"/api/reviews/{older['id']}/dismiss")
    rig.http.post(f"/api/incidents/{promoted['id']}/close", json={"outcome": "real"})
    assert rig.http.get("/api/reviews").json() == []
    archive = zipfile.ZipFile(io.BytesIO(rig.http.get("/api/export/labels.zip").content))
    assert sum(name.endswith(".wav") for name in archive.namelist()) == 2


def test_history_is_searched_and_exported_with_formulas_disarmed(rig):
    rig.hear(routine=True, utterance="=HYPERLINK(1) hydrant is dry", unit="@Café 1")
    rig.hear(routine=True, utterance="Back in quarters")
    found = rig.http.get("/api/history/transmissions", params={"text": "hydrant"}).json()
    assert [each["unit"] for each in found["items"]] == ["@Café 1"]

    exported = rig.http.get("/api/export/transmissions.csv", params={"text": "hydrant"})
    _, row = csv.reader(io.StringIO(exported.content.decode("utf-8-sig")))
    assert any("HYPERLINK" in cell for cell in row) and any("Café" in cell for cell in row)
    assert not any(cell.startswith(("=", "@")) for cell in row)


def test_a_drill_is_marked(rig):
    drill = rig.http.post("/api/incidents", json={"codeword": "utah", "drill": True}).json()
    manual = rig.http.post("/api/incidents", json={"unit": "Medic 11"}).json()
    assert (drill["drill"], manual["drill"], manual["unit"]) == (True, False, "Medic 11")
    assert "drill" in rig.http.get("/api/export/incidents.csv").text.lower().splitlines()[-1]


def test_with_no_port_chosen_two_run_side_by_side(tmp_path):
    with Rig(tmp_path / "one", port=None) as one, Rig(tmp_path / "two", port=None) as two:
        assert DEFAULT_PORT <= one.port != two.port
        assert [each.http.get("/").status_code for each in (one, two)] == [200, 200]


@pytest.mark.slow
def test_a_taken_port_is_reported_and_retried(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as holder:
        port = holder.getsockname()[1]
        with Rig(tmp_path, '[upload]\nname = "county"\nkey = "k"', port=port) as rig:
            assert f"port {port}" in rig.troubles()["console", "port"]
            assert "Uploads cannot arrive" in rig.troubles()["county", "port"]
            holder.close()
            wait_until(lambda: all(cause != "port" for _, cause in rig.troubles()))
            assert rig.http.get("/").status_code == 200


def test_stopping_ends_open_streams_and_frees_the_port(rig):
    with rig.events() as events:
        rig.server.stop()
        assert {event["type"] for event in events} <= {"heartbeat"}
    with pytest.raises(httpx.ConnectError):
        rig.http.get("/")


def test_an_undone_closing_is_told_to_destinations_and_outlives_a_restart(tmp_path):
    settings = NotifySettings(url="json://127.0.0.1:9/hook")
    told = None
    with Rig(tmp_path) as rig, rig.events() as events:
        url = f"/api/incidents/{rig.alert()}"
        rig.http.post(f"{url}/close", json={"outcome": "false"})
        for _ in range(2):
            assert rig.http.post(f"{url}/reopen").json()["outcome"] is None
        for kind, change in (("alert", ""), ("update", "closed"), ("update", "reopened")):
            notification, told = decide(settings, first(events, kind), told, None, 0)
            assert notification.change == change
    with Rig(tmp_path) as rig:
        (incident,) = rig.manager.active()
        kinds = [entry["kind"] for entry in incident["timeline"]]
        assert (incident["state"], kinds) == ("acknowledged", ["opened", "closed", "reopened"])
