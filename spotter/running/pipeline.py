"""The steps from audio to findings, each as a plain function.

    audio -> FrontEnd -> Segment -> request_for -> Request -> Recogniser -> Hearing
          -> decide -> Heard (findings) -> incidents

A Heard may hold a `second_listen`, which then takes the same steps from `request_for` on.
`channels.py` takes the steps on the loop, for files and for live audio alike.
"""

from typing import TypeGuard

from spotter.core.hearing import Hearing, Recogniser, Request
from spotter.core.messages import Heard, Segment, Signal
from spotter.settings.agencies import Agencies
from spotter.settings.config import Config
from spotter.settings.roster import load_roster
from spotter.spotting.channel import ChannelSpotter
from spotter.spotting.places.follower import Follower
from spotter.spotting.rules import Rules
from spotter.spotting.second_listen import SecondListen

Item = Segment | Signal


class SiteRules:
    """All that one config decides. Its files are read at once; UsageError if one is bad."""

    def __init__(self, config: Config) -> None:
        self.agencies = Agencies(config)
        self.follower = Follower(config)
        self.rosters = {a: load_roster(config.for_agency(a)) for a in (None, *config.agencies)}
        self._config = config
        self._rules: dict[tuple[str | None, str | None], Rules] = {}

    def for_source(self, source: str | None, agency: str | None = None) -> Rules:
        if (source, agency) not in self._rules:
            roster = self.rosters.get(agency, self.rosters[None])
            self._rules[source, agency] = Rules(self._config.for_agency(agency), roster, source)
        return self._rules[source, agency]

    def for_each_agency(self, source: str) -> list[Rules]:
        return [self.for_source(source, agency) for agency in self.rosters]


def needs_model(item: Item) -> TypeGuard[Segment]:
    """A segment with no audio only says that its transmission is over."""
    return isinstance(item, Segment) and bool(item.pcm)


def request_for(spotter: ChannelSpotter, segment: Segment) -> Request:
    if isinstance(segment, SecondListen):
        return Request(segment.pcm, segment.vocabulary)
    return Request(segment.pcm, spotter.vocabulary_for(segment), segment.stage == "early")


def decide(spotter: ChannelSpotter, item: Item, hearing: Hearing | None) -> Heard:
    if isinstance(item, Signal):
        return spotter.signal(item)
    if isinstance(item, SecondListen):
        return item.decide(spotter.rules, hearing or Hearing(""))
    return spotter.hear(item, hearing or Hearing(""))


def check(spotter: ChannelSpotter, item: Item, recogniser: Recogniser) -> Heard:
    """Recognises and decides, with no queue between."""
    hearing = recogniser.recognise([request_for(spotter, item)])[0] if needs_model(item) else None
    return decide(spotter, item, hearing)
