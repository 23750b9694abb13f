import io
import json
import logging
import sqlite3
import ssl
import subprocess
import sys
from contextlib import closing

import pytest

from spotter.core.errors import UsageError
from spotter.notify import destination, notifier, queue
from spotter.notify.store import FILE_NAME
from spotter.settings.notify import NotifySettings
from tests.notify.rig import SECRET, alert, fault, update
from tests.support import REPO, free_port, wait_until


def ids(posts):
    return [post.json["data"]["id"] for post in posts]


def test_a_failing_destination_is_one_fault_cleared_by_delivery(start, receiver, faults):
    receiver.answer = lambda content: 503
    notify = start(receiver.webhook(name="pager", trouble=True))
    notify(alert())
    wait_until(lambda: faults.active)
    assert "HTTP 503" in faults.active["notify: pager", "delivery"]
    notify(fault(source="notify: pager"))
    assert {"ok": False, "pending": 1}.items() <= notify.status()[0].items()
    receiver.answer = lambda content: 200
    wait_until(lambda: not faults.active)
    assert [kind for kind, *_ in faults.history] == ["trouble", "recovered"]
    assert len({post.headers["webhook-id"] for post in receiver.posts}) == 1
    assert {"ok": True, "pending": 0, "delivered": 1}.items() <= notify.status()[0].items()


def test_hung_destinations_are_faults_and_delay_no_other(
    start, receiver, other_receiver, faults, monkeypatch
):
    monkeypatch.setattr(destination, "SECONDS_BEFORE_FAULT", 0.3)
    other_receiver.hang()
    hung = [{"url": f"json://{other_receiver.address}/{n}", "timeout_s": 60} for n in range(12)]
    notify = start(*hung, {"url": f"json://{receiver.address}"})
    notify(alert("a1"))
    wait_until(lambda: len(faults.active) >= 12, timeout_s=30)
    notify(alert("a2"))
    receiver.accepted(2)
    assert all(each["failed"] == 0 and not each["ok"] for each in notify.status()[:12])


def test_one_refused_alert_blocks_no_other_and_is_given_up_after_a_day(start, receiver, clock):
    receiver.answer = lambda content: 400 if b'"bad"' in content else 200
    notify = start(receiver.webhook())
    for event in (alert("bad"), alert("good"), update("good", state="closed")):
        notify(event)
    assert ids(receiver.accepted(2)) == ["good", "good"]
    clock.advance(2 * 86400)
    wait_until(lambda: notify.status()[0]["dropped"] == 1)


def test_a_new_alert_does_not_wait_out_a_request_to_slow_down(start, receiver):
    receiver.answer, receiver.reply_headers = lambda content: 429, {"retry-after": "300"}
    notify = start(receiver.webhook())
    notify(alert("a1"))
    wait_until(lambda: notify.status()[0]["failed"])
    receiver.answer = lambda content: 200
    notify(alert("a2"))
    assert ids(receiver.accepted(2)) == ["a2", "a1"]
    assert len(receiver.posts) == 3


def test_retry_after_does_not_hold_back_an_alert_that_came_during_the_attempt(
    start, receiver, monkeypatch
):
    monkeypatch.setattr("spotter.notify.senders.post._MAX_RETRY_AFTER_S", 300.0)

    def answer(content):
        if receiver.posts:
            return 200
        notify(alert("a2"))
        return 429

    receiver.answer, receiver.reply_headers = answer, {"retry-after": "300"}
    notify = start(receiver.webhook())
    notify(alert("a1"))
    assert ids(receiver.accepted(2)) == ["a2", "a1"]


def test_what_was_queued_at_a_kill_is_delivered_in_order_by_the_next_run(start, receiver, tmp_path):
    receiver.answer = lambda content: 503
    script = (
        "import json, pathlib, sys\n"
        "from spotter.notify.notifier import Notifier, NotifySettings\n"
        "from tests.notify.rig import alert, update\n"
        "from tests.support import FakeClock, FaultLog\n"
        "settings = [NotifySettings(**json.loads(sys.argv[1]))]\n"
        "notify = Notifier(settings, pathlib.Path(sys.argv[2]), FakeClock(), FaultLog(), None)\n"
        "notify.start(); notify(alert()); notify(update(state='closed'))\n"
        "print(notify.wait_stored(60), flush=True); input()"
    )
    command = [sys.executable, "-c", script, json.dumps(receiver.webhook()), tmp_path]
    with subprocess.Popen(command, cwd=REPO, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as run:
        assert run.stdout.readline().strip() == b"True"
        wait_until(lambda: receiver.posts)
        run.kill()
    first_id = receiver.posts[0].headers["webhook-id"]
    receiver.answer = lambda content: 200
    start(receiver.webhook("added-first"), receiver.webhook())
    wait_until(lambda: any(post.json["type"] == "update" for post in receiver.accepted()))
    posts = receiver.accepted()
    assert (posts[0].headers["webhook-id"], posts[-1].json["data"]["change"]) == (
        first_id,
        "closed",
    )
    assert {post.path for post in posts} == {"/hook"}


def test_a_restart_sends_only_what_was_never_queued(start, receiver):
    notify = start(receiver.webhook())
    notify(alert("known"))
    receiver.accepted(1)
    notify.stop()
    notify = start(receiver.webhook(), open_alerts=[alert("known"), alert("missed")])
    notify(alert("known", restored=True))
    notify(update("known", state="closed"))
    assert ids(receiver.accepted(3)) == ["known", "missed", "known"]
    assert receiver.posts[-1].json["type"] == "update"


def test_a_backlog_past_the_limit_loses_no_news_of_an_alert_that_is_not_closed(
    start, receiver, monkeypatch
):
    monkeypatch.setattr(queue, "MAX_WAITING", 3)
    receiver.answer = lambda content: 503
    notify = start(receiver.webhook())
    names = [f"a{number}" for number in range(10)]
    for name in names:
        notify(alert(name))
        notify(update(name, state="acknowledged"))
    notify.stop()
    receiver.answer = lambda content: 200
    acknowledged = [alert(name, state="acknowledged") for name in names]
    notify = start(receiver.webhook(), open_alerts=acknowledged)
    wait_until(lambda: notify.status()[0]["pending"] == 0)
    sent = {(post.json["data"]["id"], post.json["data"]["state"]) for post in receiver.accepted()}
    assert sent == {(name, state) for name in names for state in ("open", "acknowledged")}


@pytest.mark.slow
def test_no_number_of_open_alerts_makes_a_restart_forget_one(start, receiver):
    receiver.answer = lambda content: 503
    alerts = [alert(f"a{number}") for number in range(queue.MAX_REMEMBERED + 1)]
    for _ in range(2):
        notify = start(receiver.webhook(), open_alerts=alerts)
        assert notify.status()[0]["pending"] == len(alerts)
        assert notify.wait_stored(60)
        notify.stop()
    notify(update("a0", state="closed"))
    assert notify.status()[0]["pending"] == len(alerts) + 1


def test_giving_up_news_is_a_trouble_even_if_every_delivery_works(
    start, receiver, faults, monkeypatch
):
    monkeypatch.setattr(queue, "MAX_WAITING", 4)
    monkeypatch.setattr(destination, "SECONDS_BEFORE_FAULT", 600)
    receiver.hang()
    notify = start(receiver.webhook(trouble=True, timeout_s=60))
    for number in range(10):
        notify(fault(source=f"radio {number}"))
    wait_until(lambda: "6 have been given up" in str(faults.active))
    receiver.released.set()
    wait_until(lambda: not faults.active)


def test_certificates_are_not_loaded_anew_for_each_delivery(start, receiver, monkeypatch):
    loads, load = [], ssl.SSLContext.load_verify_locations
    monkeypatch.setattr(
        ssl.SSLContext, "load_verify_locations", lambda *a, **k: loads.append(load(*a, **k))
    )
    notify = start(receiver.webhook())
    for name in ("a1", "a2", "a3"):
        notify(alert(name))
    receiver.accepted(3)
    assert len(loads) == 1


@pytest.mark.slow
def test_a_locked_store_holds_up_nothing_and_is_caught_up_later(start, receiver, faults, tmp_path):
    notify = start(receiver.webhook())
    assert notify.wait_stored(60)
    with closing(sqlite3.connect(tmp_path / FILE_NAME, timeout=60)) as other_program:
        other_program.execute("BEGIN EXCLUSIVE")
        notify(alert())
        receiver.accepted(1)
        assert "locked" in wait_until(lambda: faults.active.get(("store", "notifications")))
        other_program.rollback()
        wait_until(lambda: not faults.active)
        assert other_program.execute("SELECT kind FROM records").fetchall() == [("told",)] * 2


def test_alerts_go_from_memory_when_the_store_cannot_be_opened(start, receiver, faults, tmp_path):
    (tmp_path / FILE_NAME).mkdir()
    start(receiver.webhook())(alert())
    assert ids(receiver.accepted(1)) == ["a1"]
    wait_until(lambda: ("store", "notifications") in faults.active)


def test_a_corrupt_store_is_set_aside(start, receiver, tmp_path):
    (tmp_path / FILE_NAME).write_bytes(b"rubbish" * 1000)
    notify = start(receiver.webhook())
    notify(alert())
    assert ids(receiver.accepted(1)) == ["a1"] and notify.wait_stored(60)
    assert [path.read_bytes() for path in tmp_path.glob("*.corrupt-*")] == [b"rubbish" * 1000]


def test_a_store_that_is_lost_while_running_is_filled_again(start, receiver, tmp_path):
    receiver.answer = lambda content: 503
    notify = start(receiver.webhook())
    notify(alert())
    assert notify.wait_stored(60)
    with notify._store._disk:
        notify._store._is_damaged = True  # as when a write finds it corrupt
    notify(update(state="closed"))
    assert notify.wait_stored(60) and list(tmp_path.glob("*.corrupt-*"))
    notify.stop()
    receiver.answer = lambda content: 200
    start(receiver.webhook())
    assert [post.json["type"] for post in receiver.accepted(2)] == ["alert", "update"]


def test_a_destination_taken_out_and_put_back_keeps_its_queue(start, receiver):
    receiver.answer = lambda content: 503
    notify = start(receiver.webhook())
    notify(alert())
    notify(update(state="closed"))
    notify.reconfigure([])
    notify.stop()
    notify = start(receiver.webhook("another"))
    receiver.answer = lambda content: 200
    notify.reconfigure([NotifySettings(**receiver.webhook())])
    wait_until(lambda: notify.status()[0]["delivered"] == 2)


def test_mending_a_url_keeps_the_queue_and_a_broken_edit_changes_nothing(start, receiver, faults):
    notify = start({"name": "pager", "url": f"json://127.0.0.1:{free_port()}"})
    notify(alert())
    notify(update(state="closed"))
    assert "refused" in wait_until(lambda: faults.active.get(("notify: pager", "delivery")))
    with pytest.raises(UsageError):
        notify.reconfigure([NotifySettings(url="nosuch://127.0.0.1")])
    notify.reconfigure([NotifySettings(**receiver.webhook(name="pager"))])
    assert [post.json["type"] for post in receiver.accepted(2)] == ["alert", "update"]
    wait_until(lambda: not faults.active)


def test_a_destination_added_later_hears_of_open_alerts_and_takes_its_fault_away(
    start, receiver, faults
):
    receiver.answer = lambda content: 500
    notify = start()
    for event in (alert("open"), alert("over"), update("over", state="closed")):
        notify(event)
    notify.reconfigure([NotifySettings(**receiver.webhook())])
    wait_until(lambda: faults.active)
    assert set(ids(receiver.posts)) == {"open"}
    notify.reconfigure([])
    assert not faults.active and notify.status() == []


def test_stopping_sends_the_last_alert(start, receiver, monkeypatch):
    monkeypatch.setattr(notifier, "STOP_WITHIN_S", 60)
    notify = start(receiver.webhook())
    notify(alert())
    notify.stop()
    assert ids(receiver.posts) == ["a1"]


@pytest.fixture
def program_log(caplog):
    """What the program's own log gets; caplog also taps loggers that are cut off from it."""
    caplog.set_level(logging.DEBUG)
    handler = logging.StreamHandler(io.StringIO())
    logging.root.addHandler(handler)
    yield handler.stream
    logging.root.removeHandler(handler)


@pytest.mark.slow
def test_secrets_reach_no_log_fault_status_or_file(start, receiver, faults, tmp_path, program_log):
    receiver.answer = lambda content: 401
    dead = f"me:hunter2@127.0.0.1:{free_port()}"
    notify = start(
        {"url": f"json://me:hunter2@{receiver.address}/hunter2?+key=hunter2"},
        {"url": f"json://{dead}/hunter2"},
        {"url": f"mailto://{dead}?from=a@example.org&to=b@example.org"},
        {"kind": "cap", "url": f"http://{dead}/hunter2"},
        receiver.webhook("hunter2?key=hunter2", token="hunter2"),
    )
    notify(alert())
    wait_until(lambda: len(faults.active) == 5)
    assert notify.wait_stored(60)
    assert "HTTP 401" in notify.status()[0]["error"]
    stored = b"".join(path.read_bytes() for path in tmp_path.iterdir())
    visible = f"{program_log.getvalue()} {faults.active} {notify.status()} {stored}"
    assert "Engine 7" in visible
    assert "hunter2" not in visible and SECRET[6:] not in visible


def test_a_destination_goes_on_after_a_failure_of_its_own_making(start, receiver, monkeypatch):
    monkeypatch.setattr("spotter.notify.destination.summary", lambda _: 1 / 0)
    notifier = start(receiver.webhook())
    notifier(alert())
    receiver.accepted(1)
    notifier(alert("a2"))
    assert [post.json["data"]["id"] for post in receiver.accepted(2)] == ["a1", "a2"]
