"""Recorded traffic, spread over many channels, with known calls planted in it."""

import bisect
import itertools
import random
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from spotter.audio.decode import decode_file
from spotter.audio.frontend import FrontEnd
from spotter.audio.samples import FRAME_S
from spotter.audio.segmenting.segmenter import TAIL
from spotter.core.errors import InputError
from spotter.core.messages import BYTES_PER_SECOND, SAMPLE_RATE_HZ, AudioBlock, Segment
from spotter.measure.bench.sampling import SEED, no_speech, sample_labelled
from spotter.measure.labels import Clip

MAX_TRAFFIC_S = 3600  # 115 MB
PLANT_EVERY = 3  # transmissions
_MAX_CALLS = 100
_LEAST_PER_FILE_S = 60
_GAP_S = 1.0  # longer than the hang time, so that neighbours stay apart
_GAP = bytes(round(_GAP_S * BYTES_PER_SECOND))
_OFFSETS_TRIED = 50


@dataclass(frozen=True, slots=True)
class KnownCall:
    codeword: str
    pcm: bytes = field(repr=False)  # with silence on either side
    segment: Segment  # as the front end cuts `pcm`


@dataclass(frozen=True, slots=True)
class Planted:
    call: KnownCall
    at_s: float  # where `call.pcm` begins on the channel

    @property
    def speech_end_s(self) -> float:
        return self.at_s + speech_end_s(self.call.segment)


@dataclass(frozen=True, slots=True)
class Track:
    """What one channel plays."""

    pcm: bytes = field(repr=False)
    planted: tuple[Planted, ...] = ()


def speech_end_s(segment: Segment) -> float:
    return segment.end_s - TAIL * FRAME_S


def bytes_in(duration_s: float) -> int:
    return 2 * round(duration_s * SAMPLE_RATE_HZ)


class Traffic:
    """A loop of audio, and the transmissions in it."""

    def __init__(self, pcm: bytes) -> None:
        self._pcm = pcm
        self.duration_s = len(pcm) / BYTES_PER_SECOND
        self.segments = _segments(pcm)
        self._spans_s: list[tuple[float, float]] = []
        for _, group in itertools.groupby(self.segments, lambda each: each.transmission_id):
            windows = list(group)
            self._spans_s.append((windows[0].start_s, windows[-1].end_s))
        self.transmissions_per_s = len(self._spans_s) / self.duration_s
        self.duty_cycle = sum(end - start for start, end in self._spans_s) / self.duration_s

    def plain_tracks(self, channels: int, length_s: float) -> list[Track]:
        return [Track(self._read(at, at + length_s)) for at in self._offsets(channels, length_s)]

    def tracks(
        self, channels: int, counted_s: float, length_s: float, calls: Sequence[KnownCall]
    ) -> list[Track]:
        """A call takes the place of every third transmission, and so adds none to the load."""
        turns = itertools.cycle(
            each for call in calls for each in (call, *[None] * (PLANT_EVERY - 1))
        )
        tracks = [
            self._track(offset_s, counted_s, length_s, turns)
            for offset_s in self._offsets(channels, counted_s)
        ]
        if not any(track.planted for track in tracks):
            pcm = calls[0].pcm + tracks[0].pcm
            tracks[0] = Track(pcm[: bytes_in(length_s)], (Planted(calls[0], 0.0),))
        return tracks

    def _track(
        self, offset_s: float, counted_s: float, length_s: float, turns: Iterator[KnownCall | None]
    ) -> Track:
        pcm, planted, read_to_s = b"", [], offset_s
        for start_s, end_s in self._spans_within(offset_s, counted_s):
            at_s = len(pcm) / BYTES_PER_SECOND + max(start_s - read_to_s, 0.0)
            call = next(turns)
            if call and at_s + speech_end_s(call.segment) <= counted_s:
                pcm += self._read(read_to_s, start_s)
                # On a frame's edge it is cut as it is alone, so that only the load differs.
                pcm = pcm[: len(pcm) - len(pcm) % bytes_in(FRAME_S)]
                planted.append(Planted(call, len(pcm) / BYTES_PER_SECOND))
                pcm += call.pcm
                # Its silences take the place of the pause that follows, as far as that goes.
                following = self._spans_within(end_s, 2 * _GAP_S, whole=False)
                read_to_s = min([end_s + 2 * _GAP_S, *(span[0] for span in following)])
        pcm += self._read(read_to_s, read_to_s + length_s)
        return Track(pcm[: bytes_in(length_s)], tuple(planted))

    def _offsets(self, channels: int, length_s: float) -> list[float]:
        """Evenly spread, from where the channels together are about as busy as on average."""
        rng = random.Random(SEED)
        wanted = max(self.transmissions_per_s * length_s * channels, 1)
        apart_s = self.duration_s / channels
        firsts_s = [rng.uniform(0, apart_s) for _ in range(_OFFSETS_TRIED)]
        return min(
            ([first_s + index * apart_s for index in range(channels)] for first_s in firsts_s),
            key=lambda each: abs(sum(self._endings(at_s, length_s) for at_s in each) - wanted),
        )

    def _endings(self, from_s: float, length_s: float) -> int:
        def ended_by(at_s: float) -> int:
            laps, rest_s = divmod(at_s, self.duration_s)
            in_lap = bisect.bisect(self._spans_s, rest_s, key=lambda span: span[1])
            return int(laps) * len(self._spans_s) + in_lap

        return ended_by(from_s + length_s) - ended_by(from_s)

    def _spans_within(
        self, from_s: float, length_s: float, whole: bool = True
    ) -> list[tuple[float, float]]:
        to_s = from_s + length_s
        laps = range(int(from_s // self.duration_s), int(to_s // self.duration_s) + 1)
        laps_s = (lap * self.duration_s for lap in laps)
        spans = ((at + start, at + end) for at in laps_s for start, end in self._spans_s)
        return [span for span in spans if span[0] >= from_s and span[1 if whole else 0] <= to_s]

    def _read(self, from_s: float, to_s: float) -> bytes:
        at, size = bytes_in(from_s) % len(self._pcm), bytes_in(max(to_s - from_s, 0.0))
        pcm = self._pcm[at : at + size]
        while len(pcm) < size:
            pcm += self._pcm[: size - len(pcm)]
        return pcm


def load_traffic(clips: Sequence[Clip], errors: list[str]) -> Traffic:
    """An equal part of each recording, end to end."""
    each_s = max(MAX_TRAFFIC_S / len(clips), _LEAST_PER_FILE_S)
    pcm = bytearray()
    for clip in clips:
        if len(pcm) < bytes_in(MAX_TRAFFIC_S):
            pcm += _decode(clip, each_s, errors) + _GAP
    traffic = Traffic(bytes(pcm))
    if not traffic.segments:
        raise no_speech(errors)
    return traffic


def load_calls(clips: Sequence[Clip], errors: list[str]) -> list[KnownCall]:
    """The labelled calls that are one short transmission each, in a seeded order."""
    calls = []
    for clip in sample_labelled([clip for clip in clips if clip.codewords], _MAX_CALLS):
        pcm = _GAP + _decode(clip, _LEAST_PER_FILE_S, errors) + _GAP
        if len(segments := _segments(pcm)) == 1:
            calls.append(KnownCall(clip.codewords[0], pcm, segments[0]))
    if not calls:
        advice = "There is no call to plant. Give --calls the labels of short, enabled calls."
        raise InputError("\n".join([*errors, advice]))
    return random.Random(SEED).sample(calls, len(calls))


def _decode(clip: Clip, limit_s: float, errors: list[str]) -> bytes:
    pcm = bytearray()
    try:
        for piece in decode_file(clip.path):
            pcm += piece
            if len(pcm) >= bytes_in(limit_s):
                break
    except InputError as error:
        errors.append(str(error))
    return bytes(pcm)


def _segments(pcm: bytes) -> list[Segment]:
    front_end, items = FrontEnd("bench", "bench", "bench", 0.0), []
    for at in range(0, len(pcm), step := bytes_in(2.0)):
        items += front_end.feed(AudioBlock("bench", "bench", SAMPLE_RATE_HZ, pcm[at : at + step]))
    return [item for item in items + front_end.flush() if isinstance(item, Segment) and item.pcm]
