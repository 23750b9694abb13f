import hashlib
import io
import os
import random
import sqlite3
import stat
import zipfile
from contextlib import closing

import pytest
from typer.testing import CliRunner

from spotter.cli.main import app
from spotter.core.database import connect
from spotter.core.errors import UsageError
from spotter.running.live.datadir import claim_data_dir
from spotter.service import backup
from tests.service.centre import SITE, Centre


def restore(archive, folder):
    arguments = ["restore", str(archive), "--data-dir", str(folder)]
    return CliRunner().invoke(app, arguments, catch_exceptions=False).output


def contents(folder):
    files = (each for each in folder.rglob("*") if each.is_file() and each.suffix != ".lock")
    return {each.relative_to(folder).as_posix(): each.read_bytes() for each in files}


@pytest.fixture(scope="module")
def taken(tmp_path_factory):
    """A backup from the middle of an incident and of an on-air test, and that incident."""
    folder = tmp_path_factory.mktemp("site")
    with Centre(folder, SITE) as centre:
        _, lines = centre.start_test()
        centre.read(lines[0])
        centre.server.service.follow()
        incident_id = centre.alert(unit="Ladder 3")
        centre.post(f"/api/incidents/{incident_id}/note", text="Police are on their way.")
        for name in ("sessions.json", "folder-1.sqlite3", "notes.txt"):
            (centre.data_dir / name).touch()
        centre.supervisor._downtime.save()
        backup.back_up(centre.data_dir, folder / "backup.zip", [centre.config_path])
        assert not [name for name in os.listdir(folder) if name.startswith(".")]
        downloaded = centre.download("/api/export/backup.zip").namelist()
        incident = centre.manager.incident(incident_id)
    assert "incidents.db" in downloaded
    assert not [name for name in downloaded if "config" in name]
    return folder / "backup.zip", incident


@pytest.fixture
def used(tmp_path):
    folder = tmp_path / "data"
    (folder / "uploads").mkdir(parents=True)
    for name in ("incidents.db", "incidents.db-wal", "uploads/call", "site.toml"):
        (folder / name).write_text(name)
    return folder


def test_a_backup_from_mid_incident_comes_back_whole_and_paused(taken, used):
    archive, before = taken
    there = contents(used)
    assert "not closed: 1" in restore(archive, used)
    (aside,) = used.glob("before-restore-*")
    assert contents(aside) | {"site.toml": (used / "site.toml").read_bytes()} == there
    assert (used / "restored-config/1-spotter.toml").read_text() == SITE
    assert not [*used.glob("sessions*"), *used.glob("folder-*"), *used.glob(".*")]
    if os.name == "posix":
        made = [archive, aside, *used.glob("*.db"), *(used / "tests").rglob("*")]
        assert {stat.S_IMODE(each.stat().st_mode) & 0o077 for each in made} == {0}

    with Centre(used.parent, SITE) as centre:
        after = centre.manager.incident(before["id"])
        assert (after["paused"], after["timeline"][-1]["kind"]) == (True, "restored")
        assert (after["timeline"][:-1], after["traffic"]) == (before["timeline"], before["traffic"])
        assert len(centre.manager.audio(before["id"])) > 60_000
        assert centre.get("/api/gaps")[-1]["reason"] == "restored"
        (test,) = centre.get("/api/service")["tests"]
        assert centre.http.get(f"/api/tests/{test['id']}/audio/1").status_code == 200


def test_a_backup_is_of_one_moment_however_busy_the_store(tmp_path, monkeypatch):
    with closing(connect(tmp_path / "incidents.db", ["CREATE TABLE rows (pcm)"])) as store:
        store.executemany("INSERT INTO rows VALUES (?)", [(bytes(100_000),)] * 40)
        store.commit()

        def write(_):
            with store:
                store.execute("INSERT INTO rows VALUES ('meanwhile')")
            assert store.total_changes < 200, "each write starts the copy again"

        monkeypatch.setattr(backup._Pace, "rest", write)
        backup.back_up(tmp_path, tmp_path / "backup.zip")
    copy = zipfile.ZipFile(tmp_path / "backup.zip").extract("incidents.db", tmp_path / "copy")
    with closing(sqlite3.connect(copy)) as store:
        assert store.execute("SELECT count(*) FROM rows").fetchone() == (41,)  # one came before


def rezipped(archive, changes, reseal=True):
    with zipfile.ZipFile(archive) as original:
        files = {name: original.read(name) for name in original.namelist()} | changes
    files = {name: content for name, content in files.items() if content is not None}
    if reseal:
        del files["SHA256SUMS"]
        files["SHA256SUMS"] = "".join(
            f"{hashlib.sha256(content).hexdigest()}  {name}\n" for name, content in files.items()
        )
    with zipfile.ZipFile(target := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as copy:
        for name, content in files.items():
            copy.writestr(name, content)
    return target.getvalue()


def test_a_damaged_cut_or_hostile_file_changes_nothing(taken, used, tmp_path):
    archive = taken[0]
    whole, there = archive.read_bytes(), contents(used)
    store = zipfile.ZipFile(archive).read("incidents.db")
    (newer := tmp_path / "newer.db").write_bytes(store)
    with closing(sqlite3.connect(newer)) as database:
        database.execute("PRAGMA user_version = 99")
    outside = ("../escaped.json", str(tmp_path / "escaped.json"), "tests/../../escaped.json")
    for content in [
        *(whole[:size] for size in (0, 100, len(whole) // 2, len(whole) - 1)),
        whole[:5000] + bytes([whole[5000] ^ 1]) + whole[5001:],
        rezipped(archive, {"listening.sqlite3": None}, reseal=False),
        rezipped(archive, {"accounts.json": b"{}"}, reseal=False),
        rezipped(archive, {"incidents.db": store[:-1] + b"!"}, reseal=False),
        rezipped(archive, {"incidents.db": store[: len(store) // 2]}),
        rezipped(archive, {"incidents.db": None}),
        rezipped(archive, {"incidents.db": newer.read_bytes()}),
        *(rezipped(archive, {name: b"{}"}) for name in (*outside, "site.toml", "sessions.json")),
    ]:
        (tmp_path / "bad.zip").write_bytes(content)
        with pytest.raises(UsageError, match=r"bad\.zip"):
            restore(tmp_path / "bad.zip", used)
        assert contents(used) == there
    assert not (tmp_path / "escaped.json").exists()


def test_no_damage_to_the_zips_own_index_gives_a_traceback(taken, tmp_path):
    whole, chance = taken[0].read_bytes(), random.Random(1)
    index_at = whole.index(b"PK\x01\x02", len(whole) - 2000)
    refused = 0
    for turn in range(60):
        damaged = bytearray(whole)
        damaged[chance.randrange(index_at, len(whole))] ^= 1 << chance.randrange(8)
        (tmp_path / "bad.zip").write_bytes(damaged)
        (folder := tmp_path / str(turn)).mkdir()
        try:
            backup.restore(tmp_path / "bad.zip", folder, lambda _: None)
        except UsageError:
            refused += 1
            assert contents(folder) == {}
    assert refused > 15


def test_restore_refuses_a_folder_in_use_and_undoes_a_move_that_fails(taken, used, monkeypatch):
    there = contents(used)
    with claim_data_dir(used, ()), pytest.raises(UsageError, match="in use"):
        restore(taken[0], used)

    def rename(source, target):
        if target == used / "tests":
            raise PermissionError(13, "Permission denied")
        os.replace(source, target)

    monkeypatch.setattr(backup, "rename", rename)
    with pytest.raises(UsageError, match="Nothing was restored"):
        restore(taken[0], used)
    assert contents(used) == there


def test_a_backup_that_cannot_be_made_spoils_nothing(taken, used, tmp_path):
    (earlier := tmp_path / "earlier.zip").write_bytes(taken[0].read_bytes())
    (other := tmp_path / "other.zip").write_text("the only copy")
    for folder, target, words in [
        (used, earlier, "cannot be copied"),
        (tmp_path / "nowhere", earlier, "holds no data"),
        (used, other, "is no backup"),
        (used, used / "incidents.db", "must end in .zip"),
        (used, tmp_path / "nowhere/new.zip", "cannot be written"),
    ]:
        with pytest.raises(UsageError, match=words):
            backup.back_up(folder, target)
    assert (earlier.read_bytes(), other.read_text()) == (taken[0].read_bytes(), "the only copy")
