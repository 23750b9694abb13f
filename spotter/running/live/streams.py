"""Live audio: buffered as it arrives, and segmented on one thread for all channels."""

import logging
import math
import threading
import time
from collections import deque
from dataclasses import dataclass, replace
from typing import Protocol

from spotter.audio.frontend import STALL_S, FrontEnd
from spotter.core.clock import Clock
from spotter.core.messages import AudioBlock, Segment, Signal
from spotter.running.channels import MAX_CHANNELS
from spotter.running.early_looks import EarlyLooks
from spotter.running.live.stereo import Stereo
from spotter.running.pipeline import Item
from spotter.supervision.probes import ChannelStatus

ROUND_S = 0.05  # small blocks that arrive within a round are segmented together, which is cheaper
MAX_BUFFERED_S = 120.0  # per channel, not yet segmented
MAX_BURST_S = 4.0  # the longest pause that is put down to delivery in bursts
HOLD_BACK_S = 60.0  # of speech waiting for the model, past which a source that can wait does
_FROZEN_S = 2.0  # between two rounds
_PIECE_S = 1.0  # each channel's share of a round
_MAX_PIECE_BLOCKS = 1000
_FORGETTABLE_AFTER_S = 60.0
# Audio counts as lasting a little less than it does, so a fast sound clock builds up no lead.
_PLAY_RATE = 0.95

_log = logging.getLogger(__name__)


class Outlet(Protocol):
    """Where the results go. None of its methods waits."""

    def waiting_s(self, channel: str) -> float: ...

    def take(self, stream: "Stream", items: list[Item], due_s: float) -> None: ...

    def lose(self, channel: str, started_at_s: float, duration_s: float, why: str) -> None: ...


@dataclass(slots=True)
class _Piece:
    """Consecutive blocks of one format and radio."""

    blocks: list[AudioBlock]
    duration_s: float = 0.0
    arrived_at_s: float = 0.0  # Unix time
    due_s: float = 0.0  # monotonic: when it arrived, or would have at real-time pace
    is_timely: bool = True  # its arrival tells when it was said

    def continues_with(self, block: AudioBlock) -> bool:
        last = self.blocks[-1]
        return (
            self.duration_s < _PIECE_S
            and len(self.blocks) < _MAX_PIECE_BLOCKS
            and not last.ends_call
            and (last.rate_hz, last.channel_count, last.radio_id, last.alias)
            == (block.rate_hz, block.channel_count, block.radio_id, block.alias)
        )


class Stream:
    def __init__(self, block: AudioBlock, started_at_s: float, can_wait: bool) -> None:
        self.source, self.channel, self.can_wait = block.source, block.channel, can_wait
        self.latest = block  # of those being segmented, for its system and other channels
        self.begin(started_at_s)
        self.pieces: deque[_Piece] = deque()
        self.buffered_s = self.block_s = self.burst_s = self.arrived_at_s = 0.0
        self.data_at_s = self.due_s = 0.0  # monotonic, like the next
        self.speech_at_s: float | None = None

    def begin(self, at_s: float) -> None:
        self.front_end = FrontEnd(self.source, self.channel, f"{self.channel}@{at_s}", at_s)
        self.looks = EarlyLooks(self.front_end)

    def add(
        self, block: AudioBlock, duration_s: float, arrived_at_s: float, now_s: float, held: bool
    ) -> None:
        pause_s, self.arrived_at_s = abs(arrived_at_s - self.arrived_at_s), arrived_at_s
        self.burst_s = duration_s + (self.burst_s if pause_s < self.block_s / 2 else 0.0)
        self.block_s, self.data_at_s = duration_s, now_s
        self.due_s = max(self.due_s + duration_s * _PLAY_RATE, now_s)
        self.buffered_s += duration_s
        # A file poured into a pipe keeps its own time: being held back is no gap in its audio.
        is_poured = self.can_wait and (held or self.due_s - now_s > MAX_BURST_S)
        if not (self.pieces and pause_s < STALL_S / 2 and self.pieces[-1].continues_with(block)):
            self.pieces.append(_Piece([]))
        piece = self.pieces[-1]
        piece.blocks.append(block)
        piece.duration_s += duration_s
        piece.arrived_at_s, piece.due_s = arrived_at_s, self.due_s
        piece.is_timely &= not is_poured

    def pop(self) -> _Piece:
        piece = self.pieces.popleft()
        self.buffered_s = self.buffered_s - piece.duration_s if self.pieces else 0.0
        return piece

    def segment(self, piece: _Piece) -> list[Segment | Signal]:
        self.latest = piece.blocks[-1]
        joined = replace(self.latest, pcm=b"".join([block.pcm for block in piece.blocks]))
        return self.front_end.feed(joined, piece.arrived_at_s if piece.is_timely else None)

    def status(self, now_s: float) -> ChannelStatus:
        stats = self.front_end.stats
        return ChannelStatus(
            self.source,
            self.channel,
            level_dbfs=stats.level_dbfs,
            speech_level_dbfs=stats.speech_level_dbfs,
            clipping_share=stats.clipping_share,
            open_squelch_s=stats.open_squelch_s,
            quiet_s=None if self.speech_at_s is None else now_s - self.speech_at_s,
            system=self.latest.system,
        )


class Streams:
    def __init__(self, outlet: Outlet, clock: Clock) -> None:
        self._outlet = outlet
        self._clock = clock
        self._streams: dict[str, Stream] = {}
        self._active: dict[str, Stream] = {}  # the others have stalled, and cost nothing
        self._stereo = Stereo()
        self._lock = threading.Lock()  # of the three above, and each stream's pieces
        self._held: set[str] = set()  # sources that are being held back
        self._closing = False
        self._thread = threading.Thread(target=self._run, name="segmenter", daemon=True)
        self.went_round_at_s = clock.monotonic_s()

    def start(self) -> None:
        self._thread.start()

    def add(self, block: AudioBlock, can_wait: bool = False) -> None:
        """Returns at once, unless the source can wait and is far ahead of the model."""
        if can_wait:
            self._hold_back(block.source)
        with self._lock:
            for each in self._stereo.feed(block, self._clock.monotonic_s()):
                self._buffer(each, can_wait)
        self._held.discard(block.source)

    def close(self) -> None:
        """Ends every transmission in hand, and hands it on."""
        self._closing = True
        if self._thread.is_alive():
            self._thread.join()
        while self.go_round():
            pass
        for stream in list(self._active.values()):
            self._hand_on(stream, stream.front_end.flush(), self._clock.monotonic_s())

    def go_round(self) -> bool:
        """Gives each channel one turn. True if any has more waiting."""
        before_s, now_s = self.went_round_at_s, self._clock.monotonic_s()
        self.went_round_at_s = now_s
        with self._lock:
            for block in self._stereo.paused(math.inf if self._closing else now_s):
                self._buffer(block, can_wait=False)
            turns = [(each, each.pop() if each.pieces else None) for each in self._active.values()]
            has_more = any(stream.pieces for stream, _ in turns)
        for stream, piece in turns:
            try:
                if piece:
                    self._hand_on(stream, stream.segment(piece), piece.due_s)
                    self._look_early(stream, piece)
                elif now_s - before_s < _FROZEN_S:  # else its source has had no turn to speak
                    self._end_if_paused(stream, now_s)
            except Exception as error:
                self._restart(stream, piece, error)
        return has_more

    def statuses(self) -> list[ChannelStatus]:
        with self._lock:
            return [each.status(self._clock.monotonic_s()) for each in self._streams.values()]

    def _run(self) -> None:
        while not self._closing:
            if not self.go_round():
                time.sleep(ROUND_S)

    def _hold_back(self, source: str) -> None:
        with self._lock:
            sides = [each for each in self._streams.values() if each.source == source]
        while not self._closing and any(
            each.buffered_s >= MAX_BUFFERED_S / 4
            or self._outlet.waiting_s(each.channel) >= HOLD_BACK_S
            for each in sides
        ):
            self._held.add(source)
            time.sleep(ROUND_S)

    def _buffer(self, block: AudioBlock, can_wait: bool) -> None:
        duration_s = block.duration_s
        arrived_at_s, now_s = block.arrived_at_s or self._clock.now_s(), self._clock.monotonic_s()
        if (stream := self._streams.get(block.channel)) is None:
            if len(self._streams) >= MAX_CHANNELS:
                idlest = min(self._streams.values(), key=lambda stream: stream.data_at_s)
                if now_s - idlest.data_at_s < _FORGETTABLE_AFTER_S:
                    why = f"there are more than {MAX_CHANNELS} channels"
                    self._outlet.lose(block.source, arrived_at_s - duration_s, duration_s, why)
                    return
                del self._streams[idlest.channel]
            stream = Stream(block, arrived_at_s - duration_s, can_wait)
        self._streams[block.channel] = self._active[block.channel] = stream
        stream.add(block, duration_s, arrived_at_s, now_s, block.source in self._held)
        while stream.buffered_s > MAX_BUFFERED_S and not stream.can_wait:
            lost, why = stream.pop(), "it arrived faster than it could be segmented"
            began_at_s = lost.arrived_at_s - lost.duration_s
            self._outlet.lose(block.channel, began_at_s, lost.duration_s, why)

    def _look_early(self, stream: Stream, piece: _Piece) -> None:
        if stream.buffered_s < _PIECE_S and (look := stream.looks.take_if_due()):
            self._hand_on(stream, [look], piece.due_s)

    def _end_if_paused(self, stream: Stream, now_s: float) -> None:
        pause_s = now_s - stream.data_at_s
        if stream.source in self._held or pause_s < STALL_S:
            return
        if pause_s < STALL_S + min(stream.burst_s, MAX_BURST_S):
            # The next burst may continue it, so it is not cut; but an alert need not wait.
            if stream.burst_s > STALL_S and (look := stream.looks.take_if_due(first_look_s=0.0)):
                self._hand_on(stream, [look], now_s)
            return
        self._hand_on(stream, stream.front_end.flush(), max(now_s, stream.due_s))
        with self._lock:
            if not stream.pieces:
                del self._active[stream.channel]

    def _hand_on(self, stream: Stream, items: list[Item], due_s: float) -> None:
        if any(isinstance(item, Segment) for item in items):
            stream.speech_at_s = self._clock.monotonic_s()
        self._outlet.take(stream, items, due_s)

    def _restart(self, stream: Stream, piece: _Piece | None, error: Exception) -> None:
        _log.error("could not segment %s", stream.channel, exc_info=error)
        now_s = self._clock.now_s()
        lost_s = stream.front_end.speech_s + (piece.duration_s if piece else 0.0)
        why = f"a fault in spotter ({type(error).__name__}; see the log)"
        self._outlet.lose(stream.channel, now_s - lost_s, lost_s, why)
        stream.begin(now_s)
