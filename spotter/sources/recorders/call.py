"""What a recorder says about a call, whichever way it says it."""

from collections.abc import Hashable
from dataclasses import dataclass
from pathlib import Path

from spotter.core.messages import Recording, Speaker


@dataclass(frozen=True, slots=True)
class CallInfo:
    system: str | None = None
    talkgroup: str | None = None
    label: str | None = None
    patches: tuple[str, ...] = ()
    started_at_s: float | None = None
    speakers: tuple[Speaker, ...] = ()
    emergency: bool = False
    # Only for a conventional channel that has no number of its own: "154.25 MHz", or "" if unknown.
    frequency: str | None = None
    patch_labels: tuple[str | None, ...] = ()  # one for each of `patches`, or none

    @property
    def channel(self) -> str | None:
        return self.channel_as(self.label)

    def channel_as(self, label: str | None) -> str | None:
        """Labels are not unique ("Dispatch"), so the talkgroup stands beside them."""
        if self.talkgroup is None:
            return label
        return f"{label or self.frequency or self.system or 'talkgroup'} ({self.talkgroup})"

    @property
    def key(self) -> Hashable:
        """The same for all the calls of one channel."""
        is_named = self.frequency is not None or self.talkgroup is None
        return self.system, self.talkgroup, self.frequency, self.label if is_named else None

    @property
    def patched_calls(self) -> list["CallInfo"]:
        """The other talkgroups on which it was heard."""
        labels = dict(zip(self.patches, self.patch_labels, strict=False))
        others = dict.fromkeys(each for each in self.patches if each != self.talkgroup)
        return [CallInfo(self.system, each, labels.get(each)) for each in others]

    def recording(
        self, source: str, channel: str, others: tuple[str, ...], path: Path
    ) -> Recording:
        return Recording(
            source,
            channel,
            path,
            self.started_at_s,
            self.speakers,
            self.emergency,
            self.talkgroup,
            self.system,
            others,
        )
