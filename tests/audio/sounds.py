"""Synthetic sounds, as floats at 16 kHz, and a way to play them through a front end."""

import numpy as np

from spotter.audio.frontend import FrontEnd
from spotter.audio.mdc_encode import burst_samples
from spotter.audio.samples import to_pcm
from spotter.audio.signalling.mdc import MdcPacket
from spotter.core.messages import AudioBlock, Segment, Signal

RATE = 16_000


def times(duration_s):
    return np.arange(round(duration_s * RATE)) / RATE


def silence(duration_s):
    return np.zeros(round(duration_s * RATE))


def at_level(samples, dbfs):
    return samples / samples.std() * 10 ** (dbfs / 20)


def hiss(duration_s, dbfs, seed=0):
    count = round(duration_s * RATE)
    hz = np.fft.rfftfreq(count, 1 / RATE)
    spectrum = np.fft.rfft(np.random.default_rng(seed).standard_normal(count))
    return at_level(np.fft.irfft(spectrum * ((hz > 300) & (hz < 3400)), count), dbfs)


def tone(duration_s, hz, peak=0.3):
    """`hz` is a number, or one for each sample."""
    return peak * np.sin(2 * np.pi * np.cumsum(hz + silence(duration_s)) / RATE)


def voice(duration_s, dbfs=-24):
    """Four syllables a second, with a moving pitch and two moving formants."""
    t = times(duration_s)
    pitch = 125 + 20 * np.sin(2 * np.pi * 1.3 * t)
    phase = 2 * np.pi * np.cumsum(pitch) / RATE
    formants = 600 + 200 * np.sin(2 * np.pi * 2.3 * t), 1600 + 500 * np.sin(2 * np.pi * 1.7 * t)
    samples = silence(duration_s)
    for harmonic in range(3, 24):
        first, second = (1 / (1 + ((harmonic * pitch - f) / 120) ** 2) for f in formants)
        samples += (first + second / 2) * np.sin(harmonic * phase + harmonic**2)
    return at_level(samples * (0.1 + np.sin(4 * np.pi * t) ** 2), dbfs)


def burst(opcode, argument, unit):
    return burst_samples(MdcPacket(opcode, argument, unit))


def join(*parts):
    """A bare number is that many seconds of silence."""
    return np.concatenate([silence(part) if np.isscalar(part) else part for part in parts])


def over_hiss(samples, dbfs):
    return samples + hiss(len(samples) / RATE, dbfs)


def block(samples, rate_hz=RATE, **fields):
    pcm = samples if isinstance(samples, bytes) else to_pcm(samples)
    return AudioBlock("scanner", "fire", rate_hz, pcm, **fields)


def front_end(speakers=()):
    return FrontEnd("scanner", "fire", "stream", 1000.0, speakers)


def play(samples, block_bytes=3200, speakers=(), **fields):
    front, pcm, out = front_end(speakers), block(samples).pcm, []
    for at in range(0, len(pcm), block_bytes):
        out += front.feed(block(pcm[at : at + block_bytes], **fields))
    return out + front.flush()


def segments(items):
    return [item for item in items if isinstance(item, Segment)]


def signals(items):
    return [item for item in items if isinstance(item, Signal)]


def radio_ids(items):
    return [[speaker.radio_id for speaker in each.speakers] for each in segments(items)]


def level_dbfs(pcm):
    return 20 * np.log10(np.frombuffer(pcm, "<i2").std() / 32768)
