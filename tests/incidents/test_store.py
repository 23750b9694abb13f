import random
import shutil
import sqlite3
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from pathlib import Path

import pytest

from spotter.core import buffered_database, database
from spotter.core.errors import StoreUnavailableError
from spotter.incidents import actions
from spotter.incidents.store import writer
from spotter.incidents.store.keeper import mark_restored
from spotter.incidents.store.search import Search
from tests.incidents.rig import Rig, pcm_of, sound
from tests.support import REPO, wait_until

UNWRITABLE, CORRUPT = ("store", "incidents"), ("store", "incidents-corrupt")
GARBAGE = b"not a database " * 20_000


@pytest.fixture(autouse=True)
def quick_writer(monkeypatch):
    monkeypatch.setattr(buffered_database, "IDLE_S", 0.2)
    monkeypatch.setattr(buffered_database, "RETRY_S", 0.05)


def connect(rig):
    return closing(sqlite3.connect(rig.data_dir / "incidents.db", isolation_level=None))


def stored_count(rig):
    with suppress(StoreUnavailableError):
        return len(rig.manager.history.incidents("1"))


def alarm_and_acknowledge(rig):
    call = rig.call(pcm=sound(9))
    assert rig.of("alert")[-1]["id"] == call.id
    assert rig.manager.act(actions.acknowledge, call.id, "A")["state"] == "acknowledged"
    assert rig.manager.incidents()[0]["id"] == rig.manager.active()[0]["id"] == call.id
    assert pcm_of(rig.manager.audio(call.id)) == sound(9)
    return call


def assert_caught_up(rig, call):
    rig.until(lambda: UNWRITABLE not in rig.faults.active and rig.manager.wait_stored(0))
    detail = rig.restart().manager.incident(call.id)
    assert [entry["kind"] for entry in detail["timeline"][:2]] == ["opened", "acknowledged"]
    assert pcm_of(rig.manager.audio(call.id)) == sound(9)


@pytest.mark.slow
def test_a_locked_store_is_noticed_while_idle_and_caught_up(rig):
    with connect(rig) as other:
        other.execute("BEGIN EXCLUSIVE")
        assert "locked" in wait_until(lambda: rig.faults.active.get(UNWRITABLE))
        call = alarm_and_acknowledge(rig)
        assert not rig.manager.wait_stored(0)
    assert_caught_up(rig, call)
    assert rig.faults.history == [("trouble", *UNWRITABLE), ("recovered", *UNWRITABLE)]


def test_a_full_store(rig):
    store = rig.manager._keeper.writer
    store.submit(writer.Rank.DECISION, "fill", lambda db: db.execute("PRAGMA max_page_count = 1"))
    assert rig.manager.wait_stored(60)
    call = alarm_and_acknowledge(rig)
    assert "disk is full" in wait_until(lambda: rig.faults.active.get(UNWRITABLE))
    store.submit(writer.Rank.DECISION, "free", lambda db: db.execute("PRAGMA max_page_count=99999"))
    assert_caught_up(rig, call)


@pytest.mark.parametrize(
    ("method", "arguments"),
    [
        ("audio", ("t1",)),
        ("incident", ("f1",)),
        ("act", (actions.add_note, "f1", "A", "Reviewed")),
        ("act", (actions.remove, "f1", "A")),
        ("judge", ("f1", "A", "promoted")),
    ],
)
def test_a_read_of_history_that_hangs_holds_up_no_alert(rig, monkeypatch, method, arguments):
    rig.manager.act(actions.close, rig.call().id, "A", "real")
    rig.restart()
    reading, released, read_only = threading.Event(), threading.Event(), database.read_only

    def hang(path):
        if threading.current_thread().name.startswith("dispatcher"):
            reading.set()
            released.wait()
        return read_only(path)

    monkeypatch.setattr(database, "read_only", hang)
    with ThreadPoolExecutor(thread_name_prefix="dispatcher") as pool:
        asked = pool.submit(getattr(rig.manager, method), *arguments)
        try:
            assert reading.wait(10)
            call = pool.submit(rig.call, unit="Medic 2").result(10)
        finally:
            released.set()
        asked.result()
    assert [event["id"] for event in rig.of("alert")] == [call.id]


def test_an_alert_is_played_from_memory_while_the_disk_hangs(rig, monkeypatch):
    monkeypatch.setattr(writer, "_STALLED_S", 0.01)
    store, released = rig.manager._keeper.writer, threading.Event()
    store.submit(writer.Rank.DECISION, "hang", lambda db: released.wait())
    try:
        wait_until(lambda: store._busy_s() > 0.01)
        with monkeypatch.context() as hung:
            hung.setattr(database, "read_only", lambda path: pytest.fail("this would hang"))
            alarm = rig.call(pcm=sound(9))
            assert pcm_of(rig.manager.audio(alarm.id)) == sound(9)
    finally:
        released.set()


def test_a_data_folder_that_cannot_be_made_at_first(tmp_path):
    (tmp_path / "data").write_text("in the way")
    rig = Rig(tmp_path / "data")
    assert "cannot be written" in rig.faults.active[UNWRITABLE]
    call = alarm_and_acknowledge(rig)
    item = rig.call(unit="Medic 2", tier="review")
    assert [each["id"] for each in rig.manager.reviews()] == [item.id]
    (tmp_path / "data").unlink()
    assert_caught_up(rig, call)
    rig.manager.close()


@pytest.mark.slow
def test_incidents_in_a_store_locked_at_start_sound_once_it_opens(rig):
    call = rig.call()
    rig.manager.close()
    with connect(rig) as other:
        other.execute("PRAGMA locking_mode = EXCLUSIVE")
        other.execute("BEGIN EXCLUSIVE")
        assert rig.restart().events == []
    assert rig.until(lambda: rig.of("alert"))[0]["id"] == call.id


@pytest.mark.slow
def test_the_backlog_drops_routine_traffic_but_no_incident(rig, monkeypatch):
    monkeypatch.setattr(writer, "MAX_BACKLOG_BYTES", 300_000)
    rig.restart()
    with connect(rig) as other:
        other.execute("BEGIN EXCLUSIVE")
        call = alarm_and_acknowledge(rig)
        wait_until(lambda: rig.faults.active)
        for number in range(40):
            rig.clock.advance(3)
            rig.say(f"routine {number}", channel="ems")
    assert_caught_up(rig, call)
    kept = rig.manager.history.transmission_page(Search(text="routine"))["items"]
    assert len(kept) < 10
    assert kept[0]["text"] == "routine 39"


def test_a_store_corrupt_at_start_is_set_aside(tmp_path):
    (tmp_path / "incidents.db").write_bytes(GARBAGE)
    rig = Rig(tmp_path)
    (aside,) = tmp_path.glob("*.corrupt-*")
    assert aside.read_bytes() == GARBAGE
    assert aside.name in rig.faults.active[CORRUPT]
    assert_caught_up(rig.at(3600), alarm_and_acknowledge(rig))
    assert "may be missing" in rig.faults.active[CORRUPT]
    rig.manager.close()


@pytest.mark.skipif(sys.platform == "win32", reason="Windows does not allow it while in use")
@pytest.mark.parametrize("damage", [lambda path: path.write_bytes(GARBAGE), Path.unlink])
def test_a_store_lost_while_running_is_refilled_from_memory(rig, damage):
    call = alarm_and_acknowledge(rig)
    assert rig.manager.wait_stored(60)
    damage(rig.data_dir / "incidents.db")
    rig.until(lambda: CORRUPT in rig.faults.active and stored_count(rig))
    assert_caught_up(rig, call)


def test_undecodable_names_do_not_block_the_store(rig):
    call = rig.call(channel="caf\udce9", utterance="utah \udcff \x00")
    assert rig.manager.wait_stored(60)
    assert rig.restart().of("alert")[0]["id"] == call.id


@pytest.mark.parametrize(
    "statement",
    [
        "UPDATE timeline SET text = 'nothing happened'",
        "DELETE FROM timeline",
        "REPLACE INTO timeline (incident_id, number, at_s, kind, text) VALUES ('f1', 1, 0, '', '')",
        "DELETE FROM incidents",
    ],
)
def test_the_database_itself_guards_the_timeline(rig, statement):
    rig.call()
    assert rig.manager.wait_stored(60)
    with connect(rig) as other, pytest.raises(sqlite3.IntegrityError):
        other.execute(statement)


BUSY_MANAGER = """
import pathlib, sys
from spotter.incidents import actions, queries
from spotter.incidents.store import writer
from tests.incidents.rig import Rig
queries._CATCH_UP_S = writer._STALLED_S = 60  # a loaded test machine is not a failing disk
rig = Rig(pathlib.Path(sys.argv[1]))
for number in range(10_000):
    name = f"{sys.argv[2]}-{number}"
    rig.manager.act(actions.acknowledge, rig.call(unit=name, id=name).id, "A")
    print(name, flush=True)
"""


@pytest.mark.slow
def test_a_kill_loses_nothing_that_was_confirmed_and_splits_no_decision(tmp_path):
    chance, confirmed = random.Random(1), []
    for run in range(3):
        command = [sys.executable, "-c", BUSY_MANAGER, tmp_path, str(run)]
        with subprocess.Popen(command, cwd=REPO, stdout=subprocess.PIPE, text=True) as child:
            lines = [child.stdout.readline() for _ in range(chance.randint(1, 12))]
            time.sleep(chance.random() / 50)
            child.kill()
            lines += child.stdout.readlines()
        confirmed += [line.strip() for line in lines if line.endswith("\n")]
    rig = Rig(tmp_path)
    stored = {each["id"]: each["state"] for each in rig.manager.active()}
    rig.manager.close()
    assert len(confirmed) >= 3
    assert all(stored[name] == "acknowledged" for name in confirmed)
    assert {item.incident_id for item in rig.manager.history.items()} == stored.keys()
    assert not rig.faults.history


def test_a_call_whose_finding_a_kill_kept_from_the_disk_alerts_once(rig):
    call = rig.call()
    rig.manager.close()
    with connect(rig) as other:
        other.execute("DELETE FROM findings")
    rig.restart().manager.act(actions.close, call.id, "A", "real")
    rig.restart().resend(call)
    assert rig.events == []


def test_a_version_1_store_still_opens(tmp_path):
    """The dump is frozen: a release that cannot read it needs a migration, not a new dump."""
    with closing(sqlite3.connect(tmp_path / "incidents.db")) as connection:
        connection.executescript(Path(__file__).with_name("store-v1.sql").read_text("utf-8"))
    rig = Rig(tmp_path)
    assert [(e["id"], e["unit"]) for e in rig.at(60).of("alert")] == [("f3", "Medic 2")]
    assert rig.manager.incident("f3")["procedures"][0]["steps"][1]["done"]
    closed = rig.manager.incident("f2")
    assert (closed["outcome"], closed["closed_by"], len(closed["traffic"])) == ("real", "Chief", 4)
    assert pcm_of(rig.manager.audio("f2")) == sound(7, 0.001)
    assert [item["id"] for item in rig.manager.reviews()] == ["f4"]
    assert (
        rig.manager.history.transmission_page(Search(text="hydrant"))["items"][0]["unit"]
        == "Ladder 1"
    )
    assert rig.procedure(rig.call(id="new"))["title"]
    assert not rig.faults.history
    rig.manager.close()


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX resource limits")
@pytest.mark.parametrize("was_killed", [False, True])
def test_open_incidents_sound_at_a_start_on_a_full_disk(rig, tmp_path_factory, was_killed):
    import resource

    call, folder = rig.call(pcm=sound(9)), tmp_path_factory.mktemp("full")
    assert rig.manager.wait_stored(60)
    if not was_killed:
        rig.manager.close()
    for path in rig.data_dir.glob("incidents.db*"):
        if path.suffix != ".db-shm":
            shutil.copy(path, folder)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1, limits[1]))
    try:
        started = Rig(folder).at(1)
        audio, troubles = started.manager.audio(call.id), set(started.faults.active)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    started.manager.close()
    assert [event["id"] for event in started.of("alert")] == [call.id]
    assert (pcm_of(audio), troubles) == (sound(9), {UNWRITABLE})


def test_a_restored_alert_is_shown_but_waits_for_a_person_or_a_new_call(rig):
    first, second = rig.call(), rig.call(unit="Medic 2")
    rig.manager.close()
    assert mark_restored(rig.data_dir, rig.config.incidents, rig.clock) == 2
    assert rig.restart().at(600).events == []
    assert [each["paused"] for each in rig.manager.active()] == [True, True]
    rig.manager.act(actions.resume, first.id, "A")
    rig.call(unit="Medic 2")
    assert [(e["id"], e["paused"]) for e in rig.of("alert")] == [(first.id, False)]
    assert [(e["id"], e["sounds_again"]) for e in rig.changes("repeat")] == [(second.id, True)]


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX permissions")
def test_the_files_are_private_from_their_creation(rig):
    rig.call()
    assert {path.stat().st_mode & 0o777 for path in rig.data_dir.iterdir()} == {0o600}


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX resource limits")
def test_a_disk_that_refuses_writes(rig):
    import resource

    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1, limits[1]))
    try:
        call = alarm_and_acknowledge(rig)
        message = wait_until(lambda: rig.faults.active.get(UNWRITABLE))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert "cannot be written" in message
    assert_caught_up(rig, call)
    assert CORRUPT not in rig.faults.active


DAMAGE = ["'{'", "'[]'", "'{\"held\": 0}'", "CAST(x'7bff' AS TEXT)"]


def damage_document(rig, table, record_id, document):
    rig.manager.close()
    with connect(rig) as store:
        store.execute(f"UPDATE {table} SET document = {document} WHERE id = ?", (record_id,))


@pytest.mark.parametrize("document", DAMAGE)
def test_a_damaged_open_incident_sounds_can_be_closed_and_is_a_trouble_once(rig, document):
    damaged, whole = rig.call(pcm=sound(9)), rig.call("mayday", "Medic 2", "ems")
    damage_document(rig, "incidents", damaged.id, document)
    assert [each["id"] for each in rig.restart().of("alert")] == [damaged.id, whole.id]
    assert "utah on fire-main" in rig.faults.active.pop(("store", "incidents-unread"))
    detail = rig.manager.incident(damaged.id)
    assert "damaged" in detail["meaning"] and "Engine 7" in detail["timeline"][0]["text"]
    assert pcm_of(rig.manager.audio(detail["traffic"][0]["id"])) == sound(9)
    assert rig.restart().manager.act(actions.close, damaged.id, "A", "real")["held"]
    assert not rig.faults.active


@pytest.mark.parametrize("document", [*DAMAGE, "replace(document, 'Utah', CAST(x'ff' AS TEXT))"])
@pytest.mark.parametrize("table", ["incidents", "findings"])
def test_a_damaged_record_stops_no_search_deletion_or_retention(rig, table, document):
    rig.configure("[incidents]\nkeep_incidents_days = 10")
    calls = [rig.call(unit=f"Engine {number}") for number in range(3)]
    for call in calls:
        rig.manager.act(actions.close, call.id, "A", "real")
    routine = rig.at(1000).say("back in service")
    damage_document(rig, table, calls[0].id, document)
    assert len(rig.restart().manager.incidents()) == 3 and len(rig.manager.tuning()) >= 2
    rig.manager.act(actions.remove, calls[1].id, "Chief")
    assert rig.manager.wait_stored(60)
    rig.at(11 * 86_400).until(lambda: rig.manager.audio(routine.id) is None)
    assert {each["id"] for each in rig.manager.incidents()} <= {calls[0].id}
    assert not rig.faults.history


def test_an_incidents_traffic_is_read_through_one_connection(rig, monkeypatch):
    for channel in "abcd":
        rig.at(rig.clock.monotonic_s() + 10).say("on scene", "Engine 7", channel=channel)
    call = rig.at(100).call()
    assert rig.manager.wait_stored(60)
    opened, read_only = [], database.read_only
    monkeypatch.setattr(
        database, "read_only", lambda path: opened.append(threading.get_ident()) or read_only(path)
    )
    assert len(rig.manager.history.traffic(call.id, 50)) >= 5
    assert opened.count(threading.get_ident()) == 1
