"""Looks at a transmission that is still going on, so that an alert need not wait for its end."""

from dataclasses import replace

from spotter.audio.frontend import FrontEnd
from spotter.core.messages import BYTES_PER_SECOND, SAMPLE_RATE_HZ, Segment

FIRST_LOOK_S = 4.0
LOOK_EVERY_S = 0.75
LOOK_LENGTH_S = 4.0  # a look that has a lead is answered sooner, the shorter it is


class EarlyLooks:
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
