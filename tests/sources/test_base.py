import sqlite3
from contextlib import closing
from typing import get_args

import pytest

from spotter.core.errors import InputError
from spotter.settings.sources import Kind
from spotter.sources import base, factory
from spotter.sources.base import Source, SourceContext, SourceStatus
from spotter.sources.seen import Seen
from tests.support import FakeClock, wait_until


@pytest.fixture
def context(sink, faults, tmp_path):
    return SourceContext(sink, faults, FakeClock(), tmp_path)


@pytest.mark.parametrize(
    ("error", "cause", "words"),
    [
        (InputError("The line is down."), "line", "The line is down. It is tried again"),
        (KeyError("secret"), "source-failed", "failed unexpectedly (KeyError)"),
    ],
)
def test_a_source_that_fails_is_trouble_until_it_works(
    context, faults, monkeypatch, error, cause, words
):
    class Line(Source):
        FAULT = "line"
        is_down = True

        def _run(self):
            if self.is_down:
                raise error
            self._working()
            self._stopping.wait()

    monkeypatch.setattr(base, "RETRY_S", 0.01)
    source = Line("a", context)
    source.start()
    assert words in faults.active["a", cause]
    source.is_down = False
    wait_until(lambda: not faults.active)
    source.stop()
    assert faults.history == [("trouble", "a", cause), ("recovered", "a", cause)]


def test_a_timed_fault_stands_from_when_it_last_came(context, faults):
    status = SourceStatus("a", context, ())
    status.report("state", "It stays.")
    for _ in range(2):
        status.report("event", "It passes.", for_s=10)
        context.clock.advance(9)
        status.clear_expired()
        assert ("a", "event") in faults.active
    context.clock.advance(1)
    status.clear_expired()
    assert list(faults.active) == [("a", "state")]


def test_every_kind_of_source_has_a_class():
    assert set(factory._CLASSES) == set(get_args(Kind))


def test_what_is_seen_after_closing_is_saved_and_what_is_old_is_forgotten(context, tmp_path):
    seen = Seen("seen.sqlite3", "a", context)
    seen.put("old", {})
    context.clock.advance(10)
    seen.forget_before(context.clock.now_s())
    seen.close()
    seen.put("late", {})
    with closing(sqlite3.connect(tmp_path / "seen.sqlite3")) as connection:
        assert connection.execute("SELECT key FROM entries").fetchall() == [("late",)]
