"""Live blocks with several sides: left as they are for one radio, else a channel for each."""

from dataclasses import dataclass, replace

import numpy as np

from spotter.audio.sides import Sides, side_name
from spotter.core.messages import AudioBlock

_PAUSE_S = 0.3  # with no data for this long, nothing more is held back


@dataclass(slots=True)
class _Feed:
    sides: Sides
    latest: AudioBlock
    flush_at_s: float | None = None


class Stereo:
    """Not thread-safe."""

    def __init__(self) -> None:
        self._feeds: dict[str, _Feed] = {}

    def feed(self, block: AudioBlock, now_s: float) -> list[AudioBlock]:
        blocks, feed = [], self._feeds.get(block.channel)
        shape = (block.rate_hz, block.channel_count)
        if feed and (feed.latest.rate_hz, feed.latest.channel_count) != shape:
            blocks, feed = _flushed(self._feeds.pop(block.channel)), None
        if block.channel_count == 1:
            return [*blocks, block]
        feed = self._feeds[block.channel] = feed or _Feed(Sides(*shape), block)
        feed.latest, feed.flush_at_s = block, now_s + _PAUSE_S
        blocks += _blocks(feed, block.pcm, last=block.ends_call)
        if block.ends_call:
            blocks += [_named(block, side, b"", True) for side in feed.sides.in_use]
        return blocks

    def paused(self, now_s: float) -> list[AudioBlock]:
        """What is held of the feeds that have stopped."""
        due = [f for f in self._feeds.values() if f.flush_at_s and f.flush_at_s <= now_s]
        return [block for feed in due for block in _flushed(feed)]


def _flushed(feed: _Feed) -> list[AudioBlock]:
    feed.flush_at_s = None
    return _blocks(feed, b"", last=True)


def _blocks(feed: _Feed, pcm: bytes, last: bool) -> list[AudioBlock]:
    return [
        _named(feed.latest, share.side, share.samples.tobytes(), not len(share.samples))
        for share in feed.sides.feed(np.frombuffer(pcm, "<i2"), last)
    ]


def _named(like: AudioBlock, side: int | None, pcm: bytes, ends_call: bool) -> AudioBlock:
    if side is None:
        return replace(like, pcm=pcm, ends_call=ends_call)
    channel = f"{like.channel}/{side_name(side, like.channel_count)}"
    # The feed's radio ID is left out: it cannot be true of every side.
    mono = replace(like, channel=channel, channel_count=1, radio_id=None, alias=None)
    return replace(mono, pcm=pcm, ends_call=ends_call)
