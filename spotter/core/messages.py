"""What the stages hand to one another, in the order that it flows."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, Protocol

SAMPLE_RATE_HZ = 16_000
BYTES_PER_SECOND = 2 * SAMPLE_RATE_HZ

Severity = Literal["emergency", "urgent", "advisory"]
SEVERITY_ORDER: dict[Severity, int] = {"advisory": 0, "urgent": 1, "emergency": 2}
Tier = Literal["alert", "review", "notice", "ignored"]
TIER_ORDER: dict[Tier, int] = {"ignored": 0, "review": 1, "notice": 2, "alert": 3}
UnitOrigin = Literal["spoken", "radio", "earlier", "relayed", "manual"]
LocationOrigin = Literal["cad", "dispatched", "spoken", "manual"]


@dataclass(frozen=True, slots=True)
class Speaker:
    """The radio that is keyed from `at_s` on, in the same time base as the audio it comes with."""

    at_s: float
    radio_id: str | None
    alias: str | None = None  # the recorder's own name for the radio
    emergency: bool = False
    mdc: bool = False  # the ID is hexadecimal, which "1234" does not show by itself


@dataclass(frozen=True, slots=True)
class AudioBlock:
    """A piece of live audio."""

    source: str  # the configured source, which decides profiles and sensitivity
    channel: str  # what events call `source`: the source's name, or one of its talkgroups
    rate_hz: int
    pcm: bytes = field(repr=False)  # signed 16-bit little-endian, interleaved
    channel_count: int = 1  # sides are mixed, unless they prove to be different radios
    radio_id: str | None = None
    alias: str | None = None
    ends_call: bool = False
    system: str | None = None  # the radio system, to which its radio IDs belong
    other_channels: tuple[str, ...] = ()  # those patched to it, and its own other names
    arrived_at_s: float | None = None  # Unix time at which its end came, if that was not just now

    @property
    def duration_s(self) -> float:
        return len(self.pcm) / (2 * self.rate_hz * self.channel_count)


@dataclass(frozen=True, slots=True)
class Recording:
    """A finished call on disk."""

    source: str
    channel: str
    path: Path
    started_at_s: float | None = None  # Unix time
    speakers: tuple[Speaker, ...] = ()
    emergency: bool = False
    talkgroup: str | None = None
    system: str | None = None  # as in AudioBlock, like the next
    other_channels: tuple[str, ...] = ()
    # Called once, with None or the reason it was unreadable, after its alerts have been stored.
    on_checked: Callable[[str | None], None] | None = field(default=None, compare=False)
    # Called instead if spotter failed on a part of it, so that it must be kept.
    on_unchecked: Callable[[], None] | None = field(default=None, compare=False)
    has_audio: bool = True  # False for an emergency flag that came alone
    checked_s: float = 0.0  # of a file that has grown: how much it held when it was last read
    on_read: Callable[[float], None] | None = field(default=None, compare=False)  # told its length


@dataclass(frozen=True, slots=True)
class Segment:
    """One transmission, or one window on a long one."""

    transmission_id: str  # shared by every window on the same transmission
    source: str
    channel: str
    start_s: float  # from the start of the channel's stream or file
    end_s: float
    started_at_s: float  # Unix time of `start_s`
    pcm: bytes = field(repr=False)  # levelled, mono, signed 16-bit at SAMPLE_RATE_HZ
    # "early": a look at speech still in progress, which later windows cover again.
    # "cut": more of the transmission follows, in a window that may overlap this one.
    stage: Literal["early", "cut", "final"] = "final"
    speakers: tuple[Speaker, ...] = ()


@dataclass(frozen=True, slots=True)
class Signal:
    """Something in the audio or its metadata that is not speech."""

    kind: Literal["emergency-button", "radio-id", "hi-lo-tones"]
    source: str
    channel: str
    start_s: float
    started_at_s: float
    radio_id: str | None = None
    alias: str | None = None
    transmission_id: str | None = None  # for a radio ID sent after its transmission was cut
    mdc: bool = False


@dataclass(frozen=True, slots=True)
class Finding:
    """A decision on one codeword in one transmission.

    It is sent again under the same `id`, whole, when more is known.
    """

    id: str
    tier: Tier
    codeword: str
    label: str  # the codeword as people write it
    meaning: str
    severity: Severity
    score: float
    alerts_from: float | None  # the lowest sensitivity at which it alerts; None if at none
    utterance: str
    transmission_id: str
    source: str
    channel: str
    start_s: float
    end_s: float
    started_at_s: float
    span: tuple[int, int] | None = None  # the codeword's characters in `utterance`
    unit: str | None = None
    unit_from: UnitOrigin | None = None
    spoken_unit: str | None = None
    radio_unit: str | None = None
    radio_id: str | None = None
    relayed: bool = False  # a dispatcher's read-back or relay; `unit` is the one it is about
    heard: str = ""  # the transcript made with no codewords suggested
    rule: str = ""  # why it got this tier, in a sentence
    measures: tuple[tuple[str, float], ...] = ()
    caller: str | None = None  # who is speaking, which need not be a unit: "Command"
    reading: str = ""  # the parties and their roles, in words
    # What proves that a dispatcher is speaking, as a clause. Only with it can a call stay silent.
    dispatcher_proof: str = ""
    agency: str | None = None
    system: str | None = None
    other_channels: tuple[str, ...] = ()

    @property
    def is_passed_on(self) -> bool:
        """By a dispatcher or another crew, so that the voice and the radio are not the unit's."""
        return self.relayed or self.unit_from == "relayed"


@dataclass(frozen=True, slots=True)
class Transmission:
    id: str
    source: str
    channel: str
    start_s: float
    end_s: float
    started_at_s: float
    text: str
    unit: str | None = None
    unit_from: UnitOrigin | None = None
    radio_id: str | None = None
    unit_is_sure: bool = True  # False if the unit may only have been spoken to
    agency: str | None = None
    system: str | None = None


@dataclass(frozen=True, slots=True)
class Movement:
    """What the radio or a CAD system says of where a unit is."""

    unit: str
    kind: Literal["sent", "arrived", "moved", "cleared"]
    location: str | None
    origin: LocationOrigin
    at_s: float  # Unix time
    agency: str | None = None
    channel: str | None = None
    transmission_id: str | None = None
    reference: str | None = None  # the CAD system's own number for the call


@dataclass(frozen=True, slots=True)
class PassedOver:
    """Something that was kept quiet, and the proof that allowed it."""

    kind: Literal["read-back", "duplicate", "filter", "loop"]
    reason: str  # a sentence
    source: str
    channel: str
    at_s: float  # Unix time
    text: str = ""  # all that was heard
    transmission_id: str | None = None
    agency: str | None = None


@dataclass(frozen=True, slots=True)
class Heard:
    """Everything that one segment or signal led to."""

    findings: tuple[Finding, ...] = ()
    transmission: Transmission | None = None  # None for early looks, signals and wordless audio
    segment: Segment | None = None
    movements: tuple[Movement, ...] = ()
    passed_over: tuple[PassedOver, ...] = ()


class Faults(Protocol):
    """Its calls are cheap, thread-safe and safe to repeat; only changes become events."""

    def report(self, source: str, cause: str, message: str) -> None: ...

    def clear(self, source: str, cause: str) -> None: ...

    def report_loss(self, source: str, cause: str, message: str) -> None:
        """For what cannot mend itself. It stands until a person accepts it."""


class Sink(Protocol):
    """Where sources put what they capture. Thread-safe, and never waits for recognition."""

    def audio(self, block: AudioBlock) -> None: ...

    def recording(self, recording: Recording) -> bool:
        """False when the queue is full: the file stays on disk, to be offered again."""

    def passed_over(self, passed_over: PassedOver) -> None:
        """A filter has left out a channel's call."""
