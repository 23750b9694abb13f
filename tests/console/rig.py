"""A real console, incident manager and supervisor on loopback, fed findings in place of audio."""

import json
from contextlib import contextmanager

import httpx

from spotter.console.server import ConsoleServer
from spotter.core.clock import SystemClock
from spotter.core.messages import BYTES_PER_SECOND, Heard, Movement, Segment, Transmission
from spotter.incidents.manager import IncidentManager
from spotter.settings.live import LiveSettings
from spotter.settings.load import load_config
from spotter.supervision.faults import FaultTracker
from spotter.supervision.probes import ChannelStatus
from spotter.supervision.supervisor import Supervisor
from tests.support import finding

PASSWORD = "three plain words"


class Probes:
    def __init__(self):
        self.channel_list = [ChannelStatus("fire-main", "fire-main", level_dbfs=-30.0, quiet_s=4)]
        self.destination_list = []

    def sources(self):
        return sorted({each.source for each in self.channel_list})

    def channels(self):
        return self.channel_list

    def counters(self):
        return {}

    def loops(self):
        return {}

    def self_test(self):
        return None

    def destinations(self):
        return self.destination_list

    def desks_open(self):
        return 1

    def model(self):
        return "base"


class Rig:
    def __init__(self, folder, config="", clock=None, port=0, routers=(), verify=True):
        folder.mkdir(exist_ok=True)
        self.config_path = folder / "spotter.toml"
        self.config_path.write_text(config or 'profiles = ["unified-fire", "norcom", "solano"]\n')
        self.config = load_config(self.config_path)
        self.data_dir = folder / "data"
        self.data_dir.mkdir(exist_ok=True)
        self.clock = clock or SystemClock()
        self.probes = Probes()
        self._subscribers = []
        self._verify = verify
        self.count = 0
        self.tracker = FaultTracker(self.clock, self.publish)
        self.settings = LiveSettings(
            self.config,
            self.data_dir,
            self.clock,
            self.tracker,
            self._reconfigure,
        )
        self.config = self.settings.config
        self.manager = IncidentManager(
            self.config, self.clock, self.publish, self.tracker, self.data_dir
        )
        self.supervisor = Supervisor(
            self.config, self.tracker, self.clock, self.data_dir, self.probes
        )
        self.server = ConsoleServer(
            self.config.console, self.manager, self.supervisor, self.data_dir, self.clock,
            self.tracker, port, self.settings, routers,
        )  # fmt: skip
        self._subscribers = [self.supervisor, self.server]

    def __enter__(self):
        self.supervisor.start()
        self.server.start()
        self.publish({"type": "ready"})
        self.manager.tick()
        self.url = self.server.url
        self.port = int(self.url.rpartition(":")[2])
        self.http = httpx.Client(
            base_url=self.url, timeout=60, trust_env=False, verify=self._verify
        )
        return self

    def __exit__(self, *_):
        self.http.close()
        self.server.stop()
        self.supervisor.stop()
        self.manager.close()

    def publish(self, event):
        for subscriber in self._subscribers:
            subscriber(event)

    def _reconfigure(self, config):
        self.config = config
        self.manager.reconfigure(config)
        self.publish({"type": "reloaded"})

    def troubles(self):
        return {(fault.source, fault.cause): fault.message for fault in self.tracker.active()}

    def hear(self, routine=False, is_sure=True, sent_to=None, **changes):
        """One transmission, with a finding in it unless it is routine."""
        self.count += 1
        ids = {"id": f"f{self.count}", "transmission_id": f"t{self.count}"}
        times = {"start_s": 10.0 * self.count, "end_s": 10.0 * self.count + 2}
        found = finding(**ids | times | {"started_at_s": self.clock.now_s()} | changes)
        place = (found.source, found.channel, found.start_s, found.end_s, found.started_at_s)
        said = Transmission(
            found.transmission_id, *place, found.utterance, found.unit, found.unit_from,
            found.radio_id, is_sure, found.agency,
        )  # fmt: skip
        where = (sent_to, "dispatched", found.started_at_s, found.agency, found.channel, said.id)
        moves = (Movement(found.unit, "sent", *where),) if sent_to else ()
        segment = Segment(found.transmission_id, *place, bytes(2 * BYTES_PER_SECOND))
        self.manager.take(Heard(() if routine else (found,), said, segment, movements=moves))
        assert self.manager.wait_stored(60)

    def alert(self, **changes):
        """The id of the incident that it raises."""
        before = self.manager.revisions().keys()
        self.hear(**changes)
        (raised,) = self.manager.revisions().keys() - before
        return raised

    @contextmanager
    def events(self, **options):
        with self.http.stream("GET", "/api/events", **options) as response:
            assert response.status_code == 200
            lines = response.iter_lines()
            events = (json.loads(line[6:]) for line in lines if line.startswith("data: "))
            assert next(events) == {"type": "resync"}
            yield events


def first(events, event_type):
    """Heartbeats keep coming, so this gives up after a minute's worth."""
    for _, event in zip(range(60), events, strict=False):
        if event["type"] == event_type:
            return event
    raise AssertionError(f"no {event_type} event came")
