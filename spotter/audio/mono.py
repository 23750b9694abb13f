"""Turns any rate and channel count into mono at SAMPLE_RATE_HZ."""

import numpy as np
import soxr

from spotter.audio.samples import FRAME_S, NO_SAMPLES, Samples, Stored, as_samples
from spotter.core.messages import SAMPLE_RATE_HZ

_OPPOSED_CORRELATION = -0.5


class MonoStream:
    """Mixes and resamples. The output does not depend on how the input is chopped."""

    def __init__(self, rate_hz: int, channel_count: int) -> None:
        self.rate_hz = rate_hz
        self.channel_count = channel_count
        self._hop = round(rate_hz * FRAME_S)
        self._unmixed = NO_SAMPLES
        self._resampler = (
            soxr.ResampleStream(rate_hz, SAMPLE_RATE_HZ, 1, dtype="float32")
            if rate_hz != SAMPLE_RATE_HZ
            else None
        )

    def convert_pcm(self, pcm: bytes | bytearray, last: bool = False) -> Stored:
        """As `convert`, but audio that needs no converting stays in `pcm`'s own memory."""
        stored = np.frombuffer(pcm, "<i2")
        if self.channel_count == 1 and self._resampler is None:
            return stored
        return self.convert(as_samples(stored), last)

    def convert(self, interleaved: Samples, last: bool = False) -> Samples:
        """`last` gives up all that is held back; the stream can be used again afterwards."""
        mono = interleaved if self.channel_count == 1 else self._mix(interleaved, last)
        if self._resampler is None:
            return mono
        resampled: Samples = self._resampler.resample_chunk(mono, last=last)
        if last:
            self._resampler.clear()
        return resampled

    def _mix(self, interleaved: Samples, last: bool) -> Samples:
        held = np.concatenate((self._unmixed, interleaved))
        step = self._hop * self.channel_count
        length = len(held) // self.channel_count
        if last:
            held = np.pad(held, (0, -len(held) % step))
        whole = len(held) - len(held) % step
        self._unmixed = held[whole:].copy()
        if not whole:
            return NO_SAMPLES
        hops = held[:whole].reshape(-1, self._hop, self.channel_count).transpose(0, 2, 1)
        return _mix_hops(np.ascontiguousarray(hops))[:length]


def _mix_hops(hops: Samples) -> Samples:
    """Adds channels (hop, channel, sample) so that none cancels another or thins it out."""
    centred = hops - hops.mean(axis=2, keepdims=True)
    level = np.sqrt((centred * centred).sum(axis=2)) + np.float32(1e-9)
    loudest = level.max(axis=1, keepdims=True)
    # The first strong channel, not the strongest: near ties must not flip the polarity.
    lead = np.arange(len(hops)), (level >= loudest / 4).argmax(axis=1)
    shared = (centred * centred[lead][:, None]).sum(axis=2)
    opposed = shared < _OPPOSED_CORRELATION * level * level[lead][:, None]
    share = loudest / level.sum(axis=1, keepdims=True)
    weights = np.where(opposed, -share, share)[:, :, None]
    # Offsets stay out of the weighting, which would turn them into a buzz.
    offset = hops.mean(axis=(1, 2))[:, None]
    mixed: Samples = ((centred * weights).sum(axis=1) + offset).ravel()
    return mixed
