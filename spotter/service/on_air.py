"""Keeps the on-air tests, each in a folder with its clips, and follows those that are running."""

import glob
import json
import logging
import shutil
import threading
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import IO

from spotter import __version__
from spotter.core.atomic_file import replace_file
from spotter.core.clock import Clock
from spotter.core.errors import NotFoundError, RefusedError, StoreUnavailableError
from spotter.core.events import Json
from spotter.incidents.exports import csv_line
from spotter.incidents.manager import IncidentManager
from spotter.incidents.store import schema
from spotter.service import ticking
from spotter.service.script import Line, OnAirTest, Plan, Reading, alarms_on, plan_test

READ_BACK_S = 15.0  # how long a test goes on after its last line
LATE_S = 120.0  # a call that was made in time may be heard after the end
_CLOCK_SLACK_S = 5.0
_IS_PAST = "SELECT 1 FROM clock WHERE trusted_s > ?"
_REMOVED = "SELECT incident_id FROM removals WHERE incident_id IN (SELECT value FROM json_each(?))"

_log = logging.getLogger(__name__)


class OnAirTests:
    """Any thread may read. Whatever changes a test may wait for the disk."""

    def __init__(self, manager: IncidentManager, data_dir: Path, clock: Clock) -> None:
        self._manager = manager
        self._folder = data_dir / "tests"
        self._clock = clock
        self._lock = threading.Lock()
        self._saved: dict[str, OnAirTest] = {}
        for name in glob.glob("*/test.json", root_dir=self._folder):  # Path's own may raise
            path = self._folder / name
            try:
                test = schema.decode(OnAirTest, path.read_text("utf-8"))
                self._saved[path.parent.name] = replace(test, id=path.parent.name)
            except (OSError, ValueError):
                _log.warning("%s cannot be read, so that on-air test is left out", path)
        self._tests = dict(self._saved)
        self._expect()

    def seen_by(self, agency: str | None) -> list[OnAirTest]:
        """Newest first."""
        seen = (each for each in self._tests.values() if agency in (None, each.plan.agency))
        return sorted(seen, key=lambda each: -(each.from_s or each.made_at_s))

    def running(self) -> list[OnAirTest]:
        now_s = self._clock.now_s()
        return [each for each in self._tests.values() if each.stage(now_s) == "running"]

    def find(self, test_id: str, agency: str | None = None) -> OnAirTest:
        for test in self.seen_by(agency):
            if test.id == test_id:
                return test
        raise NotFoundError("There is no such on-air test.")

    def other_traffic(self, test: OnAirTest) -> list[Reading]:
        taken = {line.reading.transmission_id for line in test.lines if line.reading}
        heard = (each.reading for each in ticking.on_air(test, self._manager.state))
        return [each for each in heard if each.transmission_id not in taken]

    def plan(self, plan: Plan) -> OnAirTest:
        test = plan_test(plan, self._manager.state.config, self._clock.now_s())
        with self._lock:
            self._keep(test)
        return test

    def discard(self, test_id: str) -> None:
        with self._changing(test_id, "planned"):
            shutil.rmtree(self._folder / test_id, ignore_errors=True)
            self._tests = {name: each for name, each in self._tests.items() if name != test_id}

    def start(self, test_id: str, by: str) -> None:
        with self._changing(test_id, "planned") as test:
            if any(each.plan.channel == test.plan.channel for each in self.running()):
                raise RefusedError("Another test is running on that channel. End it first.")
            now_s, settings = self._clock.now_s(), self._settings(test.plan)
            test = replace(test, started_by=by, settings=settings, from_s=now_s)
            self._keep(replace(test, until_s=now_s + 60 * test.plan.minutes))

    def end(self, test_id: str) -> None:
        with self._changing(test_id, "running", "ended") as test:
            until_s = min(test.until_s, self._clock.now_s())
            self._keep(replace(test, until_s=until_s, has_ended=True))

    def correct(
        self, test_id: str, number: int, by: str, transmission_id: str | None, is_struck: bool
    ) -> None:
        """Says which transmission a line was, or that it was none, or that nobody read it."""
        with self._changing(test_id, "running", "ended") as test:
            others = {each.transmission_id: each for each in self.other_traffic(test)}
            line = next((each for each in test.lines if each.number == number), None)
            if line is None or transmission_id not in (None, *others):
                raise NotFoundError("There is no such line, or no such transmission in this test.")
            if line.reading:
                test = replace(test, not_lines=(*test.not_lines, line.reading.transmission_id))
            reading = None if is_struck else others.get(transmission_id or "")
            line = replace(line, reading=reading, is_struck=is_struck, corrected_by=by)
            self._keep(test.with_line(replace(line, incident_ids=(), is_erased=False)))

    def sign(self, test_id: str, report: Callable[[], Json]) -> None:
        with self._changing(test_id, "ended") as test:
            self._keep(replace(test, signed=report()))

    def follow(self) -> None:
        """Call it every second. Raises OSError while something cannot be saved."""
        with self._lock:
            for test in self._followed():
                self._keep(self._ticked(test))
            self._expect()
            with suppress(StoreUnavailableError):  # the store reports that itself
                self._erase_what_is_due()
            for test in self._tests.values():
                self._save(test)

    def clip(self, test: OnAirTest, number: int) -> bytes:
        with suppress(OSError):
            return self._clip_path(test, number).read_bytes()
        raise NotFoundError("No audio is kept for this.")

    def write_clips(self, test: OnAirTest, target: IO[bytes]) -> None:
        """A zip that `eval` and `tune` read."""
        table = [("file", "codeword", "unit", "script")]
        with zipfile.ZipFile(target, "w") as archive:
            for line in test.lines:
                with suppress(NotFoundError):
                    name = f"audio/{test.id}-line-{line.number}.wav"
                    archive.writestr(name, self.clip(test, line.number))
                    codeword = line.codeword if line.is_call else "-"
                    table.append((name, codeword, line.unit, line.text))
            archive.writestr("labels.tsv", "".join(csv_line(row, "\t") for row in table))

    @contextmanager
    def _changing(self, test_id: str, *stages: str) -> Iterator[OnAirTest]:
        with self._lock:
            test = self.find(test_id)
            if (stage := test.stage(self._clock.now_s())) not in stages:
                raise RefusedError(f"That cannot be done to a test that is {stage}.")
            yield test

    def _followed(self) -> list[OnAirTest]:
        now_s = self._clock.now_s()
        return [
            test
            for test in self._tests.values()
            if test.started_by and not test.signed
            if not test.has_ended or 0 <= now_s - test.until_s < LATE_S
        ]

    def _ticked(self, test: OnAirTest) -> OnAirTest:
        now_s = self._clock.now_s()
        test = ticking.tick_lines(test, ticking.on_air(test, self._manager.state), now_s)
        if test.stage(now_s) != "running":
            return test if test.has_ended else replace(test, has_ended=True)
        if self._settings(test.plan) != test.settings:
            test = replace(test, settings_changed=True)
        if now_s < test.from_s - _CLOCK_SLACK_S:  # a clock set back must not draw it out
            return replace(test, until_s=test.from_s, has_ended=True)
        if not any(line.is_open for line in test.lines):
            return replace(test, until_s=min(test.until_s, now_s + READ_BACK_S))
        return test

    def _erase_what_is_due(self) -> None:
        """A clip goes with an incident that it was a call of, or once it is as old as a trial's."""
        state, history = self._manager.state, self._manager.history
        kept = [
            (test, line, line.reading.transmission_id)
            for test in self._tests.values()
            for line in test.lines
            if line.reading and not line.is_erased
        ]
        calls: dict[str, list[str]] = {said: [] for _, _, said in kept}
        for incident in state.incidents.values():
            for call in incident.calls:
                calls.get(call.transmission_id, []).append(incident.id)
        linked = [each for _, line, _ in kept for each in line.incident_ids]
        removed = {row[0] for row in history.rows(_REMOVED, [json.dumps(linked)])} if linked else ()
        for test, line, said in kept:
            if new := [each for each in calls[said] if each not in line.incident_ids]:
                line = replace(line, incident_ids=(*line.incident_ids, *new))
                self._keep(self._tests[test.id].with_line(line))
            until_s = test.until_s + state.config.incidents.keep_s("trial")
            # The store's clock, like its own deleting, is slow to believe a jump.
            is_old = until_s < self._clock.now_s() and history.rows(_IS_PAST, [until_s])
            if is_old or any(each in removed for each in line.incident_ids):
                self._keep(self._tests[test.id].with_erased(line))

    def _settings(self, plan: Plan) -> Json:
        config = self._manager.state.config
        codewords = [
            {"label": each.label, "sensitivity": each.sensitivity, "exceptions": [*each.exceptions]}
            for name, each in alarms_on(config, plan.agency, plan.channel).items()
            if name in plan.codewords
        ]
        return {"version": __version__, "model": config.model, "codewords": codewords}

    def _keep(self, test: OnAirTest) -> None:
        """It takes effect whatever the disk does: a test must end when it is told to."""
        self._tests = self._tests | {test.id: test}
        self._expect()
        with suppress(OSError):  # `follow` tries again
            self._save(test)

    def _expect(self) -> None:
        calls = tuple(call for test in self._followed() for call in ticking.expected_calls(test))
        if calls != self._manager.state.expected:
            self._manager.expect(calls)

    def _save(self, test: OnAirTest) -> None:
        if (saved := self._saved.get(test.id)) is test:
            return
        for folder in (self._folder, self._folder / test.id):
            folder.mkdir(0o700, exist_ok=True)
        for line, before in zip(test.lines, (saved or test).lines, strict=True):
            if line.reading != before.reading or line.is_erased or not saved:
                self._save_clip(test, line)
        replace_file(self._folder / test.id / "test.json", schema.encode(test).encode())
        self._saved[test.id] = test

    def _save_clip(self, test: OnAirTest, line: Line) -> None:
        """A copy, since the store soon lets routine audio go, and a miss looks routine."""
        path = self._clip_path(test, line.number)
        reading = None if line.is_erased else line.reading
        if wav := reading and self._manager.audio(reading.transmission_id):
            replace_file(path, wav)
        else:
            path.unlink(missing_ok=True)

    def _clip_path(self, test: OnAirTest, number: int) -> Path:
        return self._folder / test.id / f"{number}.wav"
