import threading

import pytest

from spotter.supervision.panel import FORGET_AFTER_S, LONGEST_HOLD_S, FaultPanel
from tests.support import FakeClock


@pytest.fixture
def rig():
    clock, events = FakeClock(), []
    return FaultPanel(clock, events.append), clock, events


def types(events):
    return [event["type"] for event in events]


def test_a_fault_is_announced_once_and_recovers_once(rig):
    panel, _, events = rig
    panel.clear("fire", "unplugged")
    for attempt in range(5):
        panel.report("fire", "unplugged", f"Gone, attempt {attempt}. Plug it in.")
    assert [fault.message for fault in panel.active()] == ["Gone, attempt 4. Plug it in."]
    panel.clear("fire", "unplugged")
    panel.clear("fire", "unplugged")
    assert types(events) == ["trouble", "recovered"]
    assert "Plug it in" not in events[1]["message"]
    assert panel.active() == []


@pytest.mark.parametrize("period_s", [1, 20, 240])
def test_a_flapping_fault_becomes_one_standing_trouble(rig, period_s):
    panel, clock, events = rig
    for _ in range(500):
        panel.report("feed", "dropped", "Dropped.")
        assert types(events)[-1] == "trouble"
        panel.clear("feed", "dropped")
        clock.advance(period_s)
        panel.tick()
    assert types(events).count("trouble") <= 6
    clock.advance(LONGEST_HOLD_S)
    panel.tick()
    assert types(events) == ["trouble", "recovered"] * (len(events) // 2)


def test_a_fault_long_gone_is_new_again(rig):
    panel, clock, events = rig
    for _ in range(3):
        panel.report("feed", "dropped", "Dropped.")
        panel.clear("feed", "dropped")
        assert types(events)[-1] == "recovered"
        clock.advance(FORGET_AFTER_S)
        panel.tick()


def test_a_subscriber_may_report_a_fault_or_fail():
    events = []

    def publish(event):
        events.append(event["source"])
        panel.report("store", "full", "Full.")
        if event["source"] == "store":
            raise OSError("no space")

    panel = FaultPanel(FakeClock(), publish)
    panel.report("fire", "unplugged", "Gone.")
    panel.report("ems", "unplugged", "Gone.")
    assert events == ["fire", "store", "ems"]


def test_threads_see_trouble_and_recovered_alternate(rig):
    panel, clock, events = rig

    def flap():
        for _ in range(500):
            panel.report("feed", "dropped", "Dropped.")
            panel.clear("feed", "dropped")
            clock.advance(LONGEST_HOLD_S)
            panel.tick()

    threads = [threading.Thread(target=flap) for _ in range(4)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert events
    assert types(events) == ["trouble", "recovered"] * (len(events) // 2)
