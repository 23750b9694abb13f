"""The steps from audio to findings that files and live channels have in common.

    audio -> FrontEnd -> Segment -> Recogniser -> Hearing -> ChannelSpotter -> Heard -> Desk

`spotter.playback` takes them in turn; `spotter.live` takes them on threads, with queues between.
"""

from collections.abc import Iterator

from spotter.audio.decode import decode_file
from spotter.audio.frontend import FrontEnd
from spotter.errors import InputError
from spotter.messages import (
    BYTES_PER_SECOND,
    SAMPLE_RATE_HZ,
    AudioBlock,
    Heard,
    Hearing,
    Recogniser,
    Recording,
    Request,
    Segment,
    Signal,
    Speaker,
)
from spotter.settings.config import Config
from spotter.settings.roster import load_roster
from spotter.spotting.channel import ChannelSpotter, Rules

FIRST_LOOK_S = 4.0
LOOK_EVERY_S = 1.5

Item = Segment | Signal


class RuleBook:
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


def decide(spotter: ChannelSpotter, item: Item, hearing: Hearing | None) -> Heard:
    if isinstance(item, Signal):
        return spotter.signal(item)
    return spotter.hear(item, hearing or Hearing(""))


def check(spotter: ChannelSpotter, item: Item, recogniser: Recogniser) -> Heard:
    """Recognises and decides, with no queue between."""
    hearing = None
    if isinstance(item, Segment) and needs_model(item):
        (hearing,) = recogniser.recognise([Request(item.pcm, spotter.vocabulary_for(item))])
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
        return self._front_end.early_look()


class FileFeed:
    """One recording through a front end of its own, a piece at a time."""

    def __init__(self, recording: Recording, stream_id: str, started_at_s: float) -> None:
        self.position_s = 0.0
        self.front_end = FrontEnd(
            recording.source, recording.channel, stream_id, started_at_s, recording.speakers
        )
        self._recording = recording
        self._started_at_s = started_at_s

    def steps(self, longest_s: float | None = None) -> Iterator[list[Item]]:
        """What each piece led to. Raises InputError after yielding all that a bad file holds."""
        source, channel = self._recording.source, self._recording.channel
        yield [*self._button_signals()]
        try:
            for pcm in decode_file(self._recording.path):
                size = 2 * round(longest_s * SAMPLE_RATE_HZ) if longest_s else max(len(pcm), 1)
                for at in range(0, len(pcm), size):
                    piece = pcm[at : at + size]
                    self.position_s += len(piece) / BYTES_PER_SECOND
                    yield self.front_end.feed(AudioBlock(source, channel, SAMPLE_RATE_HZ, piece))
        except InputError:
            yield self.front_end.flush()
            raise
        yield self.front_end.flush()

    def _button_signals(self) -> Iterator[Signal]:
        recording = self._recording
        pressed: dict[str | None, Speaker] = {}
        for speaker in recording.speakers:
            if speaker.emergency:
                pressed.setdefault(speaker.radio_id, speaker)
        if recording.emergency and not pressed:
            # With several radios on the call and none of them flagged, any name would be a guess.
            alone = len({speaker.radio_id for speaker in recording.speakers}) == 1
            pressed[None] = recording.speakers[0] if alone else Speaker(0.0, None)
        for speaker in pressed.values():
            yield Signal(
                "emergency-button",
                recording.source,
                recording.channel,
                speaker.at_s,
                self._started_at_s + speaker.at_s,
                speaker.radio_id,
                speaker.alias,
                mdc=speaker.mdc,
            )


def started_at_s(recording: Recording) -> float:
    """By the recorder's metadata, else by the file's modification time."""
    if recording.started_at_s is not None:
        return recording.started_at_s
    try:
        return recording.path.stat().st_mtime
    except OSError:
        return 0.0  # decoding names the cause
