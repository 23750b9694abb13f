import pytest

from spotter.sources.base import SourceContext, SourceStatus
from spotter.sources.refusals import MAX_SENDERS, Refusals
from tests.support import FakeClock

TROUBLE, RECOVERED = ("trouble", "upload", "wrong-key"), ("recovered", "upload", "wrong-key")


class Server:
    def __init__(self, faults):
        self.clock = FakeClock()
        self.refusals = Refusals(self.clock)
        self.status = SourceStatus("upload", SourceContext(None, faults, self.clock, None), ())

    def report(self):
        self.status.report_or_clear("wrong-key", self.refusals.trouble())

    def at(self, time_s):
        self.clock.advance(time_s - self.clock.monotonic_s())
        self.report()
        return self

    def refuse(self, *times_s, sender="recorder"):
        for time_s in times_s:
            self.at(time_s).refusals.refused(sender, f"{sender} is refused.")
            self.report()

    def accept(self, sender="recorder"):
        self.refusals.accepted(sender)
        self.report()


@pytest.fixture
def server(faults):
    return Server(faults)


@pytest.mark.parametrize(
    ("times_s", "is_trouble"),
    [
        ((0, 600), False),
        (range(29), False),
        (range(0, 86400, 3600), False),
        ((0, 15, 30), True),
        (range(0, 86400, 3000), True),
        (range(0, 600, 5), True),
    ],
)
def test_only_a_sender_that_keeps_trying_is_trouble_and_only_once(
    server, faults, times_s, is_trouble
):
    server.refuse(*times_s)
    assert faults.history == [TROUBLE] * is_trouble


def test_it_ends_when_that_sender_is_accepted_and_not_when_another_is(server, faults):
    server.refuse(0, 20, 40)
    server.accept("other")
    assert faults.history == [TROUBLE]
    server.accept()
    server.refuse(50)
    assert faults.history == [TROUBLE, RECOVERED]


def test_it_ends_by_itself_though_strays_keep_coming(server, faults):
    server.refuse(0, 20, 40)
    for time_s in range(100, 3700, 100):
        server.refuse(time_s, sender=f"stray {time_s}")
    assert faults.history == [TROUBLE]
    server.at(3640)
    assert faults.history == [TROUBLE, RECOVERED]


def test_a_crowd_of_strays_does_not_push_the_recorder_out(server, faults):
    server.refuse(0, 20, 40)
    for number in range(2 * MAX_SENDERS):
        server.refuse(50, sender=f"stray {number}")
    assert list(faults.active.values()) == ["recorder is refused."]
