"""Live audio: buffered as it arrives, and segmented on one thread for all channels."""

import logging
import math
import threading
import time
from collections import deque
from dataclasses import dataclass, replace

from spotter.audio.frontend import STALL_S, FrontEnd
from spotter.core.clock import Clock
from spotter.core.messages import AudioBlock, Segment
from spotter.running.early_looks import EarlyLooks
from spotter.running.live.channels import MAX_CHANNELS, Channels
from spotter.running.live.stereo import Stereo
from spotter.running.pipeline import Item
from spotter.supervision.probes import ChannelStatus
from spotter.workers.losses import Losses
from spotter.workers.scheduler import Scheduler

ROUND_S = 0.05  # small blocks that arrive within a round are segmented together, which is cheaper
MAX_BUFFERED_S = 120.0  # per channel, not yet segmented
MAX_BURST_S = 4.0  # the longest pause that is put down to delivery in bursts
HOLD_BACK_S = 60.0  # of speech waiting for the model, past which a source that can wait does
_PIECE_S = 1.0  # each channel's share of a round
_MAX_PIECE_BLOCKS = 1000
_MEASURED_TOGETHER = 8  # channels; more would outgrow the processor's cache
_FORGETTABLE_AFTER_S = 60.0
# Audio counts as lasting a little less than it does, so a fast sound clock builds up no lead.
_PLAY_RATE = 0.95

_log = logging.getLogger(__name__)


@dataclass(slots=True)
class _Piece:
    """Consecutive blocks of one format and radio."""

    blocks: list[AudioBlock]
    duration_s: float = 0.0
    arrived_at_s: float = 0.0  # Unix time
    due_s: float = 0.0  # monotonic: when it arrived, or would have at real-time pace
    is_timely: bool = True  # its arrival tells when it was said

    def joined(self) -> AudioBlock:
        if len(self.blocks) == 1:
            return self.blocks[0]
        return replace(self.blocks[-1], pcm=b"".join([block.pcm for block in self.blocks]))


class _Stream:
    def __init__(self, block: AudioBlock, started_at_s: float, can_wait: bool) -> None:
        self.source, self.channel = block.source, block.channel
        self.can_wait = can_wait
        self.begin(started_at_s)
        self.pieces: deque[_Piece] = deque()
        self.buffered_s = 0.0
        self.is_held = False
        self.data_at_s = self.due_s = 0.0  # monotonic, like the next
        self.speech_at_s: float | None = None
        self.block_s = self.burst_s = 0.0

    def begin(self, at_s: float) -> None:
        self.front_end = FrontEnd(self.source, self.channel, f"{self.channel}@{at_s}", at_s)
        self.looks = EarlyLooks(self.front_end)

    def add(self, block: AudioBlock, duration_s: float, clock: Clock) -> None:
        now_s = clock.monotonic_s()
        pause_s = now_s - self.data_at_s
        self.burst_s = duration_s + (self.burst_s if pause_s < self.block_s / 2 else 0.0)
        self.block_s, self.data_at_s = duration_s, now_s
        self.due_s = max(self.due_s + duration_s * _PLAY_RATE, now_s)
        self.buffered_s += duration_s
        # A file poured into a pipe keeps its own time: being held back is no gap in its audio.
        is_poured = self.can_wait and (self.is_held or self.due_s - now_s > MAX_BURST_S)
        if not (self.pieces and pause_s < STALL_S / 2 and _continues(self.pieces[-1], block)):
            self.pieces.append(_Piece([]))
        piece = self.pieces[-1]
        piece.blocks.append(block)
        piece.duration_s += duration_s
        piece.arrived_at_s, piece.due_s = clock.now_s(), self.due_s
        piece.is_timely &= not is_poured

    def pop(self) -> _Piece:
        piece = self.pieces.popleft()
        self.buffered_s = self.buffered_s - piece.duration_s if self.pieces else 0.0
        return piece


def _continues(piece: _Piece, block: AudioBlock) -> bool:
    last = piece.blocks[-1]
    return (
        piece.duration_s < _PIECE_S
        and len(piece.blocks) < _MAX_PIECE_BLOCKS
        and not last.ends_call
        and (last.rate_hz, last.channel_count, last.radio_id, last.alias)
        == (block.rate_hz, block.channel_count, block.radio_id, block.alias)
    )


class Streams:
    def __init__(
        self, channels: Channels, scheduler: Scheduler, losses: Losses, clock: Clock
    ) -> None:
        self._channels = channels
        self._scheduler = scheduler
        self._losses = losses
        self._clock = clock
        self._streams: dict[str, _Stream] = {}
        self._active: dict[str, _Stream] = {}  # the others have stalled, and cost nothing
        self._stereo = Stereo()
        self._stereo_lock = threading.Lock()  # held until its blocks are in, to keep their order
        self._lock = threading.RLock()  # taken directly for each block, which is cheaper
        self._changed = threading.Condition(self._lock)
        self._closing = False
        self._thread = threading.Thread(target=self._run, name="segmenter", daemon=True)
        self.went_round_at_s = clock.monotonic_s()

    def start(self) -> None:
        self._thread.start()

    def add(self, block: AudioBlock, can_wait: bool = False) -> None:
        """Returns at once, unless the source can wait and is far ahead of the model."""
        if block.channel_count == 1 and not self._stereo.knows(block.channel):
            self._add(block, can_wait)
            return
        with self._stereo_lock:
            for each in self._stereo.feed(block, self._clock.monotonic_s()):
                self._add(each, can_wait=False)

    def _add_paused_stereo(self, now_s: float) -> None:
        with self._stereo_lock:
            for block in self._stereo.paused(now_s):
                self._add(block, can_wait=False)

    def _add(self, block: AudioBlock, can_wait: bool) -> None:
        duration_s = len(block.pcm) / (2 * block.rate_hz * block.channel_count)
        lost: list[tuple[float, float]] = []
        with self._lock:
            stream = self._stream_for(block, duration_s, can_wait)
            if stream is None:
                why = f"there are more than {MAX_CHANNELS} channels"
                lost.append((self._clock.now_s() - duration_s, duration_s))
            else:
                why = "it arrived faster than it could be segmented"
                while can_wait and not self._closing and self._is_full(stream):
                    stream.is_held = True
                    self._changed.wait(ROUND_S)
                stream.add(block, duration_s, self._clock)
                stream.is_held = False
                while stream.buffered_s > MAX_BUFFERED_S and not can_wait:
                    piece = stream.pop()
                    lost.append((piece.arrived_at_s - piece.duration_s, piece.duration_s))
                if not self._active:
                    self._changed.notify_all()
                self._active[block.channel] = stream
        for started_at_s, lost_s in lost:
            self._losses.note(block.channel if stream else block.source, started_at_s, lost_s, why)

    def close(self) -> None:
        """Ends every transmission in hand, and hands it on."""
        with self._changed:
            self._closing = True
            self._changed.notify_all()  # lets go of a source that is being held back
        if self._thread.is_alive():
            self._thread.join()
        self._add_paused_stereo(math.inf)
        while self.go_round():
            pass
        for stream in list(self._active.values()):
            self._hand_on(stream, stream.front_end.flush(), self._clock.monotonic_s())

    def go_round(self) -> bool:
        """Gives each channel one turn. True if any has more waiting."""
        now_s = self.went_round_at_s = self._clock.monotonic_s()
        self._add_paused_stereo(now_s)
        with self._changed:
            turns = [
                (stream, stream.pop() if stream.pieces else None)
                for stream in self._active.values()
                if stream.pieces or now_s - stream.data_at_s >= STALL_S
            ]
            has_more = any(stream.pieces for stream, _ in turns)
        due: list[tuple[_Stream, _Piece]] = []
        for stream, piece in turns:
            try:
                if piece is None:
                    self._end_if_paused(stream)
                elif stream.front_end.add(
                    piece.joined(), piece.arrived_at_s if piece.is_timely else None
                ):
                    due.append((stream, piece))
                else:
                    self._look_early(stream, piece)
            except Exception as error:
                self._restart(stream, piece, error)
        for at in range(0, len(due), _MEASURED_TOGETHER):
            self._collect(due[at : at + _MEASURED_TOGETHER])
        return has_more

    def statuses(self) -> list[ChannelStatus]:
        now_s = self._clock.monotonic_s()
        with self._changed:
            streams = list(self._streams.values())
        return [
            ChannelStatus(
                stream.source,
                stream.channel,
                level_dbfs=stream.front_end.stats.level_dbfs,
                speech_level_dbfs=stream.front_end.stats.speech_level_dbfs,
                clipping_share=stream.front_end.stats.clipping_share,
                open_squelch_s=stream.front_end.stats.open_squelch_s,
                quiet_s=None if stream.speech_at_s is None else now_s - stream.speech_at_s,
            )
            for stream in streams
        ]

    def _run(self) -> None:
        while not self._closing:
            if self.go_round():
                continue
            time.sleep(ROUND_S)
            with self._changed:
                self._changed.wait_for(lambda: self._active or self._closing, 0.5)

    def _stream_for(self, block: AudioBlock, duration_s: float, can_wait: bool) -> _Stream | None:
        if block.channel not in self._streams:
            if len(self._streams) >= MAX_CHANNELS:
                idlest = min(self._streams.values(), key=lambda stream: stream.data_at_s)
                if self._clock.monotonic_s() - idlest.data_at_s < _FORGETTABLE_AFTER_S:
                    return None
                del self._streams[idlest.channel]
            started_at_s = self._clock.now_s() - duration_s
            self._streams[block.channel] = _Stream(block, started_at_s, can_wait)
        return self._streams[block.channel]

    def _is_full(self, stream: _Stream) -> bool:
        return (
            stream.buffered_s >= MAX_BUFFERED_S / 4
            or self._scheduler.waiting_s(stream.channel) >= HOLD_BACK_S
        )

    def _collect(self, turns: list[tuple[_Stream, _Piece]]) -> None:
        try:
            FrontEnd.measure_together([stream.front_end for stream, _ in turns])
        except Exception:
            # Each is then measured alone, so that one channel's fault costs the others nothing.
            _log.exception("could not measure channels together")
        for stream, piece in turns:
            try:
                self._hand_on(stream, stream.front_end.collect(), piece.due_s)
                self._look_early(stream, piece)
            except Exception as error:
                self._restart(stream, piece, error)

    def _look_early(self, stream: _Stream, piece: _Piece) -> None:
        if stream.buffered_s < _PIECE_S and (look := stream.looks.take_if_due()):
            self._hand_on(stream, [look], piece.due_s)

    def _end_if_paused(self, stream: _Stream) -> None:
        now_s = self._clock.monotonic_s()
        pause_s = now_s - stream.data_at_s
        if stream.is_held or pause_s < STALL_S:
            return
        if pause_s < STALL_S + min(stream.burst_s, MAX_BURST_S):
            # The next burst may continue it, so it is not cut; but an alert need not wait.
            if stream.burst_s > STALL_S and (look := stream.looks.take_if_due(first_look_s=0.0)):
                self._hand_on(stream, [look], now_s)
            return
        self._hand_on(stream, stream.front_end.flush(), max(now_s, stream.due_s))
        with self._changed:
            if not stream.pieces:
                del self._active[stream.channel]

    def _hand_on(self, stream: _Stream, items: list[Item], due_s: float) -> None:
        self._channels.wordless.add(stream.channel, stream.front_end.take_refused_s())
        for item in items:
            if isinstance(item, Segment):
                stream.speech_at_s = self._clock.monotonic_s()
            self._channels.submit(item, due_s, held_back=stream.can_wait)

    def _restart(self, stream: _Stream, piece: _Piece | None, error: Exception) -> None:
        _log.error("could not segment %s", stream.channel, exc_info=error)
        now_s = self._clock.now_s()
        lost_s = stream.front_end.speech_s + (piece.duration_s if piece else 0.0)
        why = f"a fault in spotter ({type(error).__name__}; see the log)"
        self._losses.note(stream.channel, now_s - lost_s, lost_s, why)
        stream.begin(now_s)
