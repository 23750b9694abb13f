"""What the supervisor asks of the running instance."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol


@dataclass(frozen=True, slots=True)
class ChannelStatus:
    source: str
    channel: str
    level_dbfs: float | None = None  # now, before levelling; None for a channel of recordings
    speech_level_dbfs: float | None = None  # of recent speech, before levelling; None until some
    clipping_share: float = 0.0  # of the samples in recent speech
    open_squelch_s: float = 0.0  # length of the unbroken signal in progress
    quiet_s: float | None = None  # since the last speech or recording; None if there was none
    lag_s: float = 0.0  # how long the oldest audio that is still unchecked has waited
    unchecked_s: float = 0.0  # audio given up on since the start
    wordless_s: float = 0.0  # sound since speech could last be understood
    system: str | None = None


class Probes(Protocol):
    """Called from the supervisor's and the console's threads. Only `self_test` may wait."""

    def sources(self) -> Sequence[str]:
        """The name of every source, whether or not it has delivered anything."""

    def channels(self) -> Sequence[ChannelStatus]: ...

    def counters(self) -> Mapping[str, Mapping[str, int]]:
        """Each source's running totals, by its name."""

    def loops(self) -> Mapping[str, float]:
        """Seconds since each pipeline loop last went round, by name. An idle loop goes round."""

    def self_test(self) -> str | None:
        """Passes SELF_TEST_CLIP through the real segmenter, model and matcher, alarming nobody.

        None if `utah` was found (whatever the site's profiles), else what went wrong.
        """

    def destinations(self) -> Sequence[Mapping[str, Any]]:
        """`Notifier.status()`."""

    def desks_open(self) -> int: ...

    def model(self) -> str:
        """The model in use now, which under load may be a cheaper one."""
