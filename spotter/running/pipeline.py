"""The steps from audio to findings that files and live channels have in common.

    audio -> FrontEnd -> Segment -> request_for -> Request -> Recogniser -> Hearing
          -> decide -> Heard (findings) -> incidents

A Heard may hold a `second_listen`, which then takes the same steps from `request_for` on.
`replay.py` takes the steps in turn; `live/` takes them on threads, with queues between.
"""

from dataclasses import replace

from spotter.audio.frontend import FrontEnd
from spotter.core.messages import (
    BYTES_PER_SECOND,
    SAMPLE_RATE_HZ,
    Heard,
    Hearing,
    Recogniser,
    Request,
    Segment,
    Signal,
)
from spotter.settings.config import Config
from spotter.settings.roster import load_roster
from spotter.spotting.channel import ChannelSpotter
from spotter.spotting.rules import Rules
from spotter.spotting.second_listen import SecondListen

FIRST_LOOK_S = 4.0
LOOK_EVERY_S = 0.75
LOOK_LENGTH_S = 4.0  # a look that has a lead is answered sooner, the shorter it is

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


def needs_model(item: Item) -> bool:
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
    hearing = None
    if isinstance(item, Segment) and needs_model(item):
        (hearing,) = recogniser.recognise([request_for(spotter, item)])
    return decide(spotter, item, hearing)


class EarlyLooks:
    """Decides when to look at a transmission that is still going on."""

    def __init__(self, front_end: FrontEnd) -> None:
        self._front_end = front_end
        self._looked_at_s = 0.0  # into the transmission

    def take_if_due(self, first_look_s: float = FIRST_LOOK_S) -> Segment | None:
        speech_s = self._front_end.speech_s
        if speech_s < self._looked_at_s:
            self._looked_at_s = 0.0
        next_s = self._looked_at_s + LOOK_EVERY_S if self._looked_at_s else 0.0
        if not speech_s or speech_s < max(first_look_s, next_s):
            return None
        self._looked_at_s = speech_s
        look = self._front_end.early_look()
        return _last_seconds(look, LOOK_LENGTH_S) if look else None


def _last_seconds(segment: Segment, length_s: float) -> Segment:
    pcm = segment.pcm[-2 * round(length_s * SAMPLE_RATE_HZ) :]
    cut_s = (len(segment.pcm) - len(pcm)) / BYTES_PER_SECOND
    start_s, started_at_s = segment.start_s + cut_s, segment.started_at_s + cut_s
    return replace(segment, pcm=pcm, start_s=start_s, started_at_s=started_at_s)
