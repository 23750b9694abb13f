import sqlite3
from contextlib import closing

import pytest

from spotter.core.buffered_database import BufferedDatabase
from spotter.core.database import connect
from spotter.core.errors import UsageError
from tests.support import FaultLog, wait_until

GARBAGE = b"not a database " * 20_000
MIGRATIONS = ["CREATE TABLE counts (name TEXT PRIMARY KEY, count INTEGER NOT NULL)"]
FAULT = ("store", "counts")


def counts_in(path, faults, **options):
    def write(connection, name, count):
        connection.execute("REPLACE INTO counts VALUES (?, ?)", (name, count))

    return BufferedDatabase(path, MIGRATIONS, write, faults, FAULT, "{cause} Goes on.", **options)


def stored(counts):
    return counts.query("SELECT * FROM counts ORDER BY rowid")


def test_migrations_run_once_in_order_and_a_newer_file_is_refused(tmp_path):
    path = tmp_path / "any.db"
    steps = ["CREATE TABLE t (a); INSERT INTO t VALUES (1)", "ALTER TABLE t ADD b DEFAULT 2;"]
    connect(path, steps[:1]).close()
    with pytest.raises(sqlite3.OperationalError):
        connect(path, [steps[0], "DROP TABLE t; nonsense"])
    with closing(connect(path, steps)) as connection:
        assert connection.execute("SELECT * FROM t").fetchall() == [(1, 2)]
        assert connection.execute("PRAGMA synchronous").fetchone() == (2,)
    faults = FaultLog()
    with pytest.raises(UsageError, match="newer"):
        counts_in(path, faults).open()
    assert stored(counts_in(path, faults)) == [] and "newer" in faults.active[FAULT]


def test_no_corrupt_file_overwrites_another_and_each_new_file_is_offered_once(tmp_path):
    faults, opened = FaultLog(), []
    counts = counts_in(tmp_path / "any.db", faults, on_open=opened.append)
    for _ in range(2):
        counts.path.write_bytes(GARBAGE)
        for _ in range(2):
            counts.open()
            counts.close()
    assert [path.read_bytes() for path in tmp_path.glob("*.corrupt-*")] == [GARBAGE] * 2
    assert [entry[0] for entry in faults.history] == ["trouble"]  # it stands until it is accepted
    assert len(opened) == 2


def test_records_wait_while_the_disk_fails_and_the_thread_catches_up(tmp_path):
    (tmp_path / "data").write_text("in the way")
    faults = FaultLog()
    counts = counts_in(tmp_path / "data" / "any.db", faults)
    counts.start()
    counts.put("calls", 1)
    counts.put("calls", 2)
    assert wait_until(lambda: faults.active.get(FAULT)).endswith("permissions. Goes on.")
    assert (counts.unstored(), counts.unstored_record("calls")) == ({"calls": 2}, 2)
    (tmp_path / "data").unlink()
    wait_until(lambda: not faults.active)
    assert (counts.unstored(), stored(counts)) == ({}, [("calls", 2)])
    counts.close()


def test_urgent_records_go_first_the_oldest_are_dropped_and_a_bad_one_blocks_nothing(tmp_path):
    with closing(counts_in(tmp_path / "any.db", FaultLog(), limits=(10, 2))) as counts:
        for name in "abc":
            counts.put(name, 1, rank=1)
        counts.put("bad", None)
        counts.put("urgent", 1)
        assert counts.flush()
        assert [name for name, _ in stored(counts)] == ["urgent", "b", "c"]


def test_a_load_that_fails_is_tried_again(tmp_path):
    queries = ["SELECT * FROM counts", "SELECT * FROM nothing"]
    faults = FaultLog()
    counts = counts_in(tmp_path / "any.db", faults, on_open=lambda db: db.execute(queries.pop()))
    counts.open()
    assert FAULT in faults.active
    assert counts.flush() and not queries and not faults.active
    counts.close()
