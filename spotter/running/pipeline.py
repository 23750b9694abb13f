"""The steps from audio to findings, each as a plain function.

    audio -> FrontEnd -> Segment -> request_for -> Request -> Recogniser -> Hearing
          -> decide -> Heard (findings) -> incidents

`channels.py` takes the steps on the loop, for files and for live audio alike.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import TypeGuard

from spotter.core.clock import SystemClock
from spotter.core.events import Publish
from spotter.core.hearing import Hearing, Recogniser, Request
from spotter.core.messages import Heard, Segment, Signal
from spotter.incidents.manager import IncidentManager
from spotter.settings.agencies import Agencies
from spotter.settings.config import Config
from spotter.settings.roster import load_roster
from spotter.spotting.channel import ChannelSpotter
from spotter.spotting.places.follower import Follower
from spotter.spotting.rules import Rules
from spotter.supervision.faults import FaultTracker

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

    def empty_roster(self) -> str | None:
        """A warning, if a roster file names nobody."""
        for agency, roster in self.rosters.items():
            if (path := self._config.for_agency(agency).roster_file) and roster.file_is_empty:
                return f"{path} lists no call signs, so no radio can be named. Export it again."
        return None

    def for_each_agency(self, source: str) -> list[Rules]:
        return [self.for_source(source, agency) for agency in self.rosters]


def unstored_incidents(config: Config, publish: Publish) -> IncidentManager:
    """For files, typed text and measuring. Close it afterwards."""
    clock = SystemClock()
    return IncidentManager(config, clock, publish, FaultTracker(clock, publish), None)


def needs_model(item: Item) -> TypeGuard[Segment]:
    """A segment with no audio only says that its transmission is over."""
    return isinstance(item, Segment) and bool(item.pcm)


def request_for(spotter: ChannelSpotter, segment: Segment) -> Request:
    return Request(segment.pcm, spotter.vocabulary_for(segment), segment.stage == "early")


def decide(spotter: ChannelSpotter, item: Item, hearing: Hearing | None) -> Heard:
    if isinstance(item, Signal):
        return spotter.signal(item)
    return spotter.hear(item, hearing or Hearing(""))


def stamped(
    heard: Heard,
    agency: str | None,
    system: str | None = None,
    other_channels: tuple[str, ...] = (),
    earlier: Mapping[str, str | None] | None = None,
) -> Heard:
    """Says whose it is. News of an `earlier` transmission keeps that one's agency."""
    said = heard.transmission
    findings = tuple(
        replace(
            each,
            agency=(earlier or {}).get(each.transmission_id, agency),
            system=system,
            other_channels=other_channels,
        )
        for each in heard.findings
    )
    return replace(
        heard,
        findings=findings,
        transmission=said and replace(said, agency=agency, system=system),
        passed_over=tuple(replace(each, agency=agency) for each in heard.passed_over),
    )


def check(spotter: ChannelSpotter, item: Item, recogniser: Recogniser) -> Heard:
    """Recognises and decides, with no queue between."""
    hearing = recogniser.recognise([request_for(spotter, item)])[0] if needs_model(item) else None
    return decide(spotter, item, hearing)
