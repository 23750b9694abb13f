"""The steps from audio to findings that files and live channels have in common.

    audio -> FrontEnd -> Segment -> request_for -> Request -> Recogniser -> Hearing
          -> decide -> Heard (findings) -> incidents

A Heard may hold a `second_listen`, which then takes the same steps from `request_for` on.
`replay.py` takes the steps in turn; `live/` takes them on threads, with queues between.
"""

from typing import TypeGuard

from spotter.core.hearing import Hearing, Recogniser, Request
from spotter.core.messages import Heard, Segment, Signal
from spotter.settings.config import Config
from spotter.settings.roster import load_roster
from spotter.spotting.channel import ChannelSpotter
from spotter.spotting.rules import Rules
from spotter.spotting.second_listen import SecondListen

Item = Segment | Signal


class SiteRules:
    """The rules for each source under one config. Raises UsageError for a bad roster file."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._roster = load_roster(config)
        self._rules: dict[str | None, Rules] = {}

    def for_source(self, source: str | None) -> Rules:
        if source not in self._rules:
            self._rules[source] = Rules(self._config, self._roster, source)
        return self._rules[source]


def needs_model(item: Item) -> TypeGuard[Segment]:
    """A segment with no audio only says that its transmission is over."""
    return isinstance(item, Segment) and bool(item.pcm)


def is_button(item: Item) -> bool:
    return isinstance(item, Signal) and item.kind == "emergency-button"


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


def recognise(spotter: ChannelSpotter, item: Item, recogniser: Recogniser) -> Hearing | None:
    return recogniser.recognise([request_for(spotter, item)])[0] if needs_model(item) else None


def check(spotter: ChannelSpotter, item: Item, recogniser: Recogniser) -> Heard:
    """Recognises and decides, with no queue between."""
    return decide(spotter, item, recognise(spotter, item, recogniser))
