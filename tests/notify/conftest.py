import pytest

from spotter.notify import destination, notifier, queue
from spotter.notify.senders.base import DeliveryError, Sender
from spotter.settings.notify import NotifySettings
from tests.notify.rig import Broker, Pages, Receiver


@pytest.fixture
def receiver():
    server = Receiver()
    yield server
    server.close()


@pytest.fixture
def other_receiver():
    server = Receiver()
    yield server
    server.close()


@pytest.fixture
def broker(tmp_path):
    server = Broker(tmp_path)
    yield server
    server.stop()


@pytest.fixture
def pages(tmp_path, monkeypatch):
    """Makes Pages. Each has the same folder, as after a restart."""
    made = []

    class Keeper(Sender):
        def send(self, notification, now_s, audio):
            if self.settings.name in made[-1].down:
                raise DeliveryError("it is down")
            made[-1].sent[self.settings.name].append(notification)

    def pages(*tables, **options):
        if made:
            made[-1].notifier.stop()
        made.append(Pages(tmp_path, *tables, **options))
        return made[-1]

    monkeypatch.setattr(notifier, "make_sender", Keeper)
    yield pages
    made[-1].notifier.stop()


@pytest.fixture
def start(tmp_path, clock, faults, monkeypatch):
    """Starts a Notifier for the given tables, with its waits shortened."""
    monkeypatch.setattr(destination, "RETRY_WAITS_S", (0.02, 0.05))
    monkeypatch.setattr(queue, "AUDIO_DELAY_S", 0)
    started = []

    def start(*tables, audio_for=lambda id: None, open_alerts=()):
        settings = [NotifySettings(**table) for table in tables]
        started.append(notifier.Notifier(settings, tmp_path, clock, faults, audio_for))
        started[-1].start(open_alerts)
        return started[-1]

    yield start
    monkeypatch.setattr(notifier, "STOP_WITHIN_S", 0)
    for each in started:
        each.stop()
