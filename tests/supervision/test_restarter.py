import contextlib
import logging
import sys
import threading

import pytest

from spotter.supervision.service.restarter import Limits, keep_running
from tests.listening import run_spotter
from tests.support import wait_until

LISTENER = """
import os, sys, threading, time
from spotter.supervision.systemd import Systemd

def finish():
    os.read(0, 1)
    print("finished the call in hand", flush=True)
    os._exit(0)

threading.Thread(target=finish, daemon=True).start()
manager = Systemd()
manager.ready()
print("listening \\u2713", flush=True)
for beat in range(10_000):
    {each_beat}
    time.sleep(0.05)
"""


@pytest.fixture
def told():
    return []


@pytest.fixture
def keep(caplog, told):
    caplog.set_level(logging.INFO, "spotter")

    @contextlib.contextmanager
    def kept(each_beat, watchdog_s):
        command = [sys.executable, "-c", LISTENER.format(each_beat=each_beat)]
        stopping, limits = threading.Event(), Limits(watchdog_s=watchdog_s, restart_s=0.2)
        thread = threading.Thread(
            target=keep_running, args=(command, stopping, limits, told.append)
        )
        thread.start()
        try:
            yield lambda: caplog.text.count("listening \u2713")
        finally:
            stopping.set()
            thread.join()

    return kept


@pytest.mark.slow
@pytest.mark.parametrize(
    ("each_beat", "logged"),
    [("sys.exit(0)", "status 0"), ("1 / 0", "ZeroDivisionError"), ("pass", "stalled")],
)
def test_a_listener_that_ends_or_stalls_is_replaced(keep, caplog, told, each_beat, logged):
    with keep(each_beat, watchdog_s=1) as starts:
        wait_until(lambda: starts() >= 2)
    assert logged in caplog.text and told[:2] == [True, False]


def test_a_listener_that_fails_at_every_start_is_never_said_to_be_listening(told):
    stopping = threading.Event()

    def tell(is_listening):
        told.append(is_listening)
        if len(told) == 2:
            stopping.set()

    keep_running([sys.executable, "-c", "1 / 0"], stopping, Limits(restart_s=0.01), tell)
    assert told == [False, False]


@pytest.mark.slow
def test_a_healthy_listener_is_left_alone_and_then_asked_to_stop(keep, caplog):
    with keep("manager.alive(); time.sleep(0.3); print(beat, flush=True)", watchdog_s=2) as starts:
        wait_until(lambda: "10" in caplog.messages)
    assert starts() == 1
    assert "finished the call in hand" in caplog.text


@pytest.mark.skipif(sys.platform == "win32", reason="it would look for a real service")
def test_elsewhere_the_command_points_to_systemd():
    result = run_spotter("service", "remove")
    assert (result.returncode, "docs/service.md" in result.stderr) == (2, True)
