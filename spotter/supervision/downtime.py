"""The record of time not listening. Where it is unsure, it says that we were not."""

import sqlite3
import threading
import uuid
from collections.abc import Collection
from contextlib import closing, suppress
from dataclasses import astuple, dataclass, field, replace
from pathlib import Path
from typing import Any

from spotter.core.buffered_database import BufferedDatabase
from spotter.core.clock import Clock, iso_time
from spotter.core.database import connect, read_only
from spotter.core.messages import Faults
from spotter.core.sanitise import encodable

FILE_NAME = "listening.sqlite3"
PULSE_EVERY_S = 5.0
MAX_UNSAVED_GAPS = 10_000

_MIGRATIONS = (
    """
    CREATE TABLE gaps (
        id TEXT PRIMARY KEY, reason TEXT NOT NULL, source TEXT, message TEXT NOT NULL,
        from_s REAL NOT NULL, to_s REAL
    );
    CREATE INDEX gaps_by_end ON gaps (to_s);
    CREATE TABLE pulse (
        id INTEGER PRIMARY KEY CHECK (id = 1), first_s REAL NOT NULL, last_s REAL NOT NULL,
        running INTEGER NOT NULL
    );
    """,
)
_BETWEEN_RUNS = {
    "stopped": "spotter was stopped.",
    "crashed": "spotter ended without warning: a crash, a kill or a power cut.",
    "restored": "The data folder was restored from a backup, and has no record of this time.",
    "unrecorded": "There is no record of listening before this.",
}
_ENDINGS = ("stopped", "crashed", "restored")  # of the last run, by the pulse's `running`
_PULSE = "pulse"  # its key among the gaps' ids; it is read from the clock as it is written

FaultKey = tuple[str, str]


@dataclass(frozen=True, slots=True)
class _Gap:
    id: str = field(default_factory=lambda: uuid.uuid4().hex, kw_only=True)
    reason: str
    source: str | None  # None for every source
    message: str
    from_s: float
    to_s: float | None = None


class Downtime:
    """Changes are kept in memory until `save`, so a slow or full disk holds up nobody.

    While listening, the time (the "pulse") is stored every few seconds. The next run takes the
    time from the last pulse to its own `begin` as not listening.
    """

    def __init__(self, data_dir: Path, clock: Clock, faults: Faults) -> None:
        self._clock = clock
        self._file = BufferedDatabase[str, _Gap | None](
            data_dir / FILE_NAME,
            _MIGRATIONS,
            self._write,
            faults,
            ("listening-record", "unwritable"),
            "The record of listening time cannot be written to {path} ({error}). Alerts still "
            "sound. Check the disk's free space and the folder's permissions.",
            on_open=self._join_to_last_run,
        )
        self._lock = threading.Lock()
        self._open: dict[FaultKey, _Gap] = {}
        self._began_s: float | None = None
        self._ended_s: float | None = None
        self._joined = False  # the time since the run before has been stored
        self._pulsed_at_s: float | None = None

    def begin(self) -> None:
        self._began_s = self._clock.now_s()

    def end(self) -> None:
        if self._began_s is not None and self._ended_s is None:
            self._ended_s = self._clock.now_s()
            self._pulsed_at_s = None
            self.close_all_but(())

    def open(self, key: FaultKey, source: str | None, message: str, from_s: float) -> None:
        with self._lock:
            if key in self._open:  # the latest wording is stored when the gap closes
                self._open[key] = replace(self._open[key], message=message)
            elif self._began_s is not None and self._ended_s is None:
                self._open[key] = _Gap("fault", source, message, from_s)
                self._keep(self._open[key])

    def close_all_but(self, still_open: Collection[FaultKey]) -> None:
        with self._lock:
            for key in [key for key in self._open if key not in still_open]:
                gap = self._open.pop(key)
                self._keep(replace(gap, to_s=max(gap.from_s, self._clock.now_s())))

    def add(self, reason: str, message: str, duration_s: float) -> None:
        """A gap on every source that has just ended."""
        now_s = self._clock.now_s()
        with self._lock:
            self._keep(_Gap(reason, None, message, now_s - duration_s, now_s))

    def clock_stepped(self, step_s: float) -> None:
        """Ends each open gap by the old clock, so that it can open again by the new one."""
        with self._lock:
            for gap in self._open.values():
                self._keep(replace(gap, to_s=max(gap.from_s, self._clock.now_s() - step_s)))
            self._open.clear()
        if step_s > 0:
            self.add("unrecorded", "The clock jumped forward, or the computer slept.", step_s)

    def save(self) -> None:
        if self._began_s is None:
            return
        now_s, last_s = self._clock.monotonic_s(), self._pulsed_at_s
        if last_s is None or now_s - last_s >= PULSE_EVERY_S or not self._file.is_stored():
            self._pulsed_at_s = now_s
            self._file.put(_PULSE, None)
            self._file.flush()

    def close(self) -> None:
        self.end()
        if self._began_s is not None:
            self._file.put(_PULSE, None)
        self._file.close()

    def between(self, from_s: float, to_s: float) -> list[dict[str, Any]]:
        with self._lock:  # before the disk, so that a gap being saved is in one or the other
            in_memory = {gap.id: gap for gap in self._open.values()} | self._unsaved()
        gaps = {gap.id: gap for gap in self._read(from_s, to_s)} | in_memory
        now_s = self._clock.now_s()
        if self._ended_s is not None:
            gaps["now"] = _Gap("stopped", None, _BETWEEN_RUNS["stopped"], self._ended_s)
        return [
            {
                "from": iso_time(gap.from_s),
                "to": None if gap.to_s is None else iso_time(gap.to_s),
                "duration_s": round(max(0, (gap.to_s or now_s) - gap.from_s), 1),
                "source": gap.source,
                "reason": gap.reason,
                "message": gap.message,
            }
            for gap in sorted(gaps.values(), key=lambda gap: gap.from_s)
            if gap.from_s <= to_s and (gap.to_s is None or gap.to_s >= from_s)
        ]

    def _unsaved(self) -> dict[str, _Gap]:
        return {id: gap for id, gap in self._file.unstored().items() if gap}

    def _keep(self, gap: _Gap) -> None:
        unsaved = self._unsaved()
        if gap.id not in unsaved and len(unsaved) >= MAX_UNSAVED_GAPS:
            # The disk has been failing for long: widen the newest rather than forget one.
            gap = replace(next(reversed(unsaved.values())), source=None, to_s=self._clock.now_s())
        self._file.put(gap.id, gap)

    def _join_to_last_run(self, database: sqlite3.Connection) -> None:
        if self._joined:
            return
        with database:
            database.execute("BEGIN IMMEDIATE")
            if pulse := database.execute("SELECT last_s, running FROM pulse").fetchone():
                last_s, running = pulse
                database.execute(
                    "UPDATE gaps SET to_s = max(from_s, ?) WHERE to_s IS NULL", (last_s,)
                )
                gap = _since_pulse(last_s, running, self._began_s)
                self._write(database, gap.id, gap)
            self._write(database, _PULSE, None)
        self._joined = True

    def _write(self, database: sqlite3.Connection, _: str, gap: _Gap | None) -> None:
        if gap is not None:
            row = [encodable(each) if isinstance(each, str) else each for each in astuple(gap)]
            database.execute("INSERT OR REPLACE INTO gaps VALUES (?, ?, ?, ?, ?, ?)", row)
            return
        ended_s = self._ended_s
        database.execute(
            "INSERT INTO pulse VALUES (1, :first_s, :last_s, :running) "
            "ON CONFLICT (id) DO UPDATE SET last_s = :last_s, running = :running",
            {
                "first_s": self._clock.now_s() if self._joined else self._began_s,
                "last_s": ended_s or self._clock.now_s(),
                "running": ended_s is None,
            },
        )

    def _read(self, from_s: float, to_s: float) -> list[_Gap]:
        joined = self._joined
        rows: list[Any] = []
        pulse = None
        with suppress(sqlite3.Error), read_only(self._file.path, timeout_s=5) as read:
            rows = read.execute(
                "SELECT * FROM gaps WHERE (to_s IS NULL OR to_s >= ?) AND from_s <= ?",
                (from_s, to_s),
            ).fetchall()
            pulse = read.execute("SELECT first_s, last_s, running FROM pulse").fetchone()
        gaps = [_Gap(*fields, id=id) for id, *fields in rows]
        if pulse is None:
            unknown_until_s = self._clock.now_s() if joined else self._began_s
        else:
            unknown_until_s = pulse[0]
            if not joined:
                gaps = [replace(gap, to_s=gap.to_s or pulse[1]) for gap in gaps]
                gaps.append(_since_pulse(pulse[1], pulse[2], self._began_s))
        if unknown_until_s is None or from_s < unknown_until_s:
            gaps.append(
                _Gap("unrecorded", None, _BETWEEN_RUNS["unrecorded"], from_s, unknown_until_s)
            )
        return gaps


def record_restore(data_dir: Path) -> None:
    """For a restored folder that is not in use: the time since its backup is no crash."""
    with closing(connect(data_dir / FILE_NAME, _MIGRATIONS)) as database, database:
        database.execute("UPDATE pulse SET running = ?", (_ENDINGS.index("restored"),))


def _since_pulse(last_s: float, running: int, until_s: float | None) -> _Gap:
    reason = _ENDINGS[running]
    from_s = last_s if until_s is None else min(last_s, until_s)  # the clock may have gone back
    return _Gap(reason, None, _BETWEEN_RUNS[reason], from_s, until_s)
