import threading

import pytest

from spotter.core.errors import NotFoundError
from spotter.supervision.faults import FORGET_AFTER_S, LONGEST_HOLD_S, FaultTracker
from tests.support import FakeClock


@pytest.fixture
def rig():
    clock, events = FakeClock(), []
    return FaultTracker(clock, events.append), clock, events


def types(events):
    return [event["type"] for event in events]


def test_a_fault_is_announced_once_and_recovers_once(rig):
    tracker, _, events = rig
    tracker.clear("fire", "unplugged")
    for attempt in range(5):
        tracker.report("fire", "unplugged", f"Gone, attempt {attempt}. Plug it in.")
    assert [fault.message for fault in tracker.active()] == ["Gone, attempt 4. Plug it in."]
    tracker.clear("fire", "unplugged")
    tracker.clear("fire", "unplugged")
    assert types(events) == ["trouble", "recovered"]
    assert "Plug it in" not in events[1]["message"]
    assert tracker.active() == []


@pytest.mark.parametrize("period_s", [1, 20, 240])
def test_a_flapping_fault_becomes_one_standing_trouble(rig, period_s):
    tracker, clock, events = rig
    for _ in range(500):
        tracker.report("feed", "dropped", "Dropped.")
        assert types(events)[-1] == "trouble"
        tracker.clear("feed", "dropped")
        clock.advance(period_s)
        tracker.tick()
    assert types(events).count("trouble") <= 6
    clock.advance(LONGEST_HOLD_S)
    tracker.tick()
    assert types(events) == ["trouble", "recovered"] * (len(events) // 2)


def test_a_fault_long_gone_is_new_again(rig):
    tracker, clock, events = rig
    for _ in range(3):
        tracker.report("feed", "dropped", "Dropped.")
        tracker.clear("feed", "dropped")
        assert types(events)[-1] == "recovered"
        clock.advance(FORGET_AFTER_S)
        tracker.tick()


def test_a_subscriber_may_report_a_fault_or_fail():
    events = []

    def publish(event):
        events.append(event["source"])
        tracker.report("store", "full", "Full.")
        if event["source"] == "store":
            raise OSError("no space")

    tracker = FaultTracker(FakeClock(), publish)
    tracker.report("fire", "unplugged", "Gone.")
    tracker.report("ems", "unplugged", "Gone.")
    assert events == ["fire", "store", "ems"]


def test_threads_see_trouble_and_recovered_alternate(rig):
    tracker, clock, events = rig

    def flap():
        for _ in range(500):
            tracker.report("feed", "dropped", "Dropped.")
            tracker.clear("feed", "dropped")
            clock.advance(LONGEST_HOLD_S)
            tracker.tick()

    threads = [threading.Thread(target=flap) for _ in range(4)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert events
    assert types(events) == ["trouble", "recovered"] * (len(events) // 2)


def test_a_loss_stands_through_restarts_until_a_person_accepts_it(rig, tmp_path):
    def restarted(tracker):
        tracker.save_losses(tmp_path)
        tracker = FaultTracker(clock, events.append)
        tracker.load_losses(tmp_path)
        return tracker

    tracker, clock, events = rig
    tracker.report("disk", "low-space", "Nearly full.")
    tracker.report_loss("store", "corrupt", "Open alerts in caf\udce9 may be lost. Ask the desks.")
    with pytest.raises(NotFoundError):
        tracker.accept("disk", "low-space", "Pat")
    clock.advance(2 * FORGET_AFTER_S)
    tracker.tick()
    tracker = restarted(restarted(tracker))
    [loss] = tracker.active()
    assert (loss.cause, loss.since_s, loss.needs_accepting) == ("corrupt", 1_800_000_000, True)
    tracker.accept("store", "corrupt", "Pat")
    assert events[-1]["type"] == "recovered" and "Accepted by Pat" in events[-1]["message"]
    assert restarted(tracker).active() == []
