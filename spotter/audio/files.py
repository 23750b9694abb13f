"""Recordings in; their transmissions and signals out."""

from collections.abc import Iterator

from spotter.audio.decode import decode_parts
from spotter.audio.decode.tracks import PcmPiece
from spotter.audio.frontend import FrontEnd
from spotter.core.errors import InputError
from spotter.core.messages import (
    BYTES_PER_SECOND,
    SAMPLE_RATE_HZ,
    AudioBlock,
    Recording,
    Segment,
    Signal,
    Speaker,
)

_RUN_UP_S = 30.0  # before what is new, so that a transmission in progress is found as it was
_SIGNAL_S = 3.0  # the longest that one takes to be recognised


class FileFeed:
    """One recording, a piece at a time. Each further track or side is a channel of its own."""

    def __init__(self, recording: Recording, stream_id: str, started_at_s: float) -> None:
        self.position_s = 0.0
        self.front_end = FrontEnd(
            recording.source, recording.channel, stream_id, started_at_s, recording.speakers
        )
        self._front_ends = {"": self.front_end}
        self._recording = recording
        self._stream_id = stream_id
        self._started_at_s = started_at_s

    def steps(self, longest_s: float | None = None) -> Iterator[list[Segment | Signal]]:
        """What each piece led to. Raises InputError after yielding all that a bad file holds."""
        recording = self._recording
        yield [*button_signals(recording, self._started_at_s)]
        if not recording.has_audio:
            return
        problem = None
        try:
            for piece in decode_parts(recording.path, max(0.0, recording.checked_s - _RUN_UP_S)):
                yield from map(self._new, self._feed(piece, longest_s))
        except InputError as error:
            problem = error
        yield self._new([item for each in self._front_ends.values() for item in each.flush()])
        if recording.on_read:
            recording.on_read(self.position_s)
        if problem:
            raise problem

    def _feed(self, piece: PcmPiece, longest_s: float | None) -> Iterator[list[Segment | Signal]]:
        source = self._recording.source
        if piece.part not in self._front_ends:
            # The recorder's radio IDs are left out: they cannot be true of every part.
            self._front_ends[piece.part] = FrontEnd(
                source,
                f"{self._recording.channel}/{piece.part}",
                f"{self._stream_id}/{piece.part}",
                self._started_at_s,
            )
        front_end = self._front_ends[piece.part]
        if not piece.pcm:
            yield front_end.flush()
            return
        front_end.skip_to(piece.at_s)
        size = 2 * round(longest_s * SAMPLE_RATE_HZ) if longest_s else len(piece.pcm)
        for at in range(0, len(piece.pcm), size):
            pcm = piece.pcm[at : at + size]
            end_s = front_end.position_s + len(pcm) / BYTES_PER_SECOND
            self.position_s = max(self.position_s, end_s)
            yield front_end.feed(AudioBlock(source, front_end.channel, SAMPLE_RATE_HZ, pcm))

    def _new(self, items: list[Segment | Signal]) -> list[Segment | Signal]:
        checked_s = self._recording.checked_s
        return [
            item
            for item in items
            if (item.end_s if isinstance(item, Segment) else item.start_s + _SIGNAL_S) >= checked_s
        ]


def button_signals(recording: Recording, started_at_s: float) -> Iterator[Signal]:
    """The emergency buttons that the recorder has flagged."""
    pressed: dict[str | None, Speaker] = {}
    for speaker in recording.speakers:
        if speaker.emergency:
            pressed.setdefault(speaker.radio_id, speaker)
    if recording.emergency and not pressed:
        # A call's flag comes from the grant that opened it, so it is the first radio's.
        pressed[None] = recording.speakers[0] if recording.speakers else Speaker(0.0, None)
    for speaker in pressed.values():
        yield Signal(
            "emergency-button",
            recording.source,
            recording.channel,
            speaker.at_s,
            started_at_s + speaker.at_s,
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
