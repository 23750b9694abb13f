"""A whole site, from transcripts to its console's API and its destinations. Only time is faked."""

from itertools import count

from spotter.core.hearing import Hearing
from spotter.core.messages import Segment, Signal, Speaker
from spotter.notify.notifier import Notifier
from spotter.settings.roster import load_roster
from spotter.spotting.channel import ChannelSpotter
from spotter.spotting.rules import Rules
from spotter.spotting.written import written_evidence
from tests.console.rig import Rig
from tests.notify.rig import SECRET, Receiver
from tests.support import FakeClock, FaultLog, wait_until


def destinations(receiver):
    """A program and a person."""
    return f"""
[[notify]]
kind = "webhook"
url = "http://{receiver.address}/program"
secret = "{SECRET}"

[[notify]]
url = "json://{receiver.address}/person"
"""


class Air:
    """One channel. Words go in as the recogniser would give them, with no unit."""

    def __init__(self, config, clock, take):
        self._spotter = ChannelSpotter(Rules(config, load_roster(config)))
        self._clock, self._take = clock, take
        self._numbers = count(1)

    def say(self, text, radio=None, keying=None, stage="final", length_s=3.0):
        start_s = self._clock.monotonic_s()
        segment = Segment(
            keying or f"t{next(self._numbers)}",
            *("fire", "fire", start_s, start_s + length_s, self._clock.now_s(), b"", stage),
            (Speaker(start_s, radio),) if radio else (),
        )
        self._clock.advance(length_s)
        evidence = written_evidence(text, self._spotter.vocabulary_for(segment).phrases)
        self._take(self._spotter.hear(segment, Hearing(text, evidence)))

    def press_button(self, radio):
        times_s = self._clock.monotonic_s(), self._clock.now_s()
        self._take(
            self._spotter.signal(Signal("emergency-button", "fire", "fire", *times_s, radio))
        )


class Site(Rig):
    def __init__(self, folder, config):
        self.receiver = Receiver()
        super().__init__(folder, config + destinations(self.receiver), FakeClock())
        self.air = Air(self.config, self.clock, self.manager.take)
        self.notifier = Notifier(
            self.config.notify, self.data_dir, self.clock, FaultLog(), self.manager.audio
        )
        self.published = []
        self._subscribers += [self.published.append, self.notifier]
        self.notifier.start()

    def __exit__(self, *_):
        self.notifier.stop()
        self.receiver.close()
        super().__exit__()

    def say(self, text, after_s=4, **how):
        self.clock.advance(after_s)
        self.air.say(text, **how)
        self._settle()

    def acknowledge(self, card):
        path = f"/api/incidents/{card['id']}/ack"
        assert self.http.post(path, json={"by": "Desk 1"}).status_code == 200
        self._settle()

    def _settle(self):
        wait_until(lambda: not any(each["pending"] for each in self.notifier.status()))

    @property
    def cards(self):
        """What the console shows, oldest first."""
        listed = self.http.get("/api/incidents").json()
        return [each for each in reversed(listed) if each["state"] != "closed"]

    @property
    def shown(self):
        return [(card["unit"], card["state"]) for card in self.cards]

    @property
    def messages(self):
        """Those that a person was sent, but for acknowledgements."""
        posts = [post.json for post in self.receiver.accepted() if post.path == "/person"]
        texts = [f"{post['title']}\n{post['message']}" for post in posts]
        return [text for text in texts if not text.startswith("Acknowledged")]

    @property
    def webhooks(self):
        return [post.json["data"] for post in self.receiver.accepted() if post.path == "/program"]
