"""A radio simulator: clean speech in, what a dispatcher's receiver gives out."""

import io
import shutil
import subprocess
from dataclasses import dataclass, field

import numpy as np

from spotter.core.errors import UsageError
from spotter.measure.corpus import clips
from spotter.measure.corpus.dsp import (
    RATE_HZ,
    Samples,
    equalise,
    gain,
    hiss,
    rms,
    silence,
    speech_rms,
    to_pcm,
    voice_band,
)

CONDITION_SHARES = {
    "fm": 27,
    "vocoder": 27,
    "fringe-siren": 16,
    "mp3": 6,
    "fringe": 6,
    "mask": 6,
    "clipped": 6,
    "traffic": 6,
}

# Each of these is how far a sound lies below the speech.
GOOD_SNR_DB = (20.0, 25.0)
FRINGE_SNR_DB = 6.0
SIREN_BELOW_DB = 10.0
TRAFFIC_BELOW_DB = (12.0, 15.0)
CAB_NOISE_BELOW_DB = (28.0, 35.0)

CLIPPED_S = (0.08, 0.15)
PEAK_DBFS = (-20.0, -3.0)
MP3_BITS_PER_S = 16_000
MP3_RATE_HZ = 22_050  # as scanner feeds are streamed


@dataclass(frozen=True, slots=True)
class Reception:
    samples: Samples = field(repr=False)
    speech_start_s: float
    speech_end_s: float


def transmit(
    speech: Samples, condition: str, rng: np.random.Generator, underneath: Samples | None = None
) -> Reception:
    """One keying of a radio. `underneath` is the other talk that `traffic` needs."""
    if condition not in CONDITION_SHARES:
        raise UsageError(f"No condition {condition!r}; choose from {', '.join(CONDITION_SHARES)}.")
    if condition == "mask":
        speech = _through_mask(speech, rng)
    speech = _through_microphone(speech, rng)
    lead_in = silence(rng.uniform(0.12, 0.4))
    if condition == "clipped":  # talking began before the carrier was up
        speech, lead_in = speech[round(rng.uniform(*CLIPPED_S) * RATE_HZ) :], silence(0)
    keyed = np.concatenate([lead_in, speech, silence(rng.uniform(0.12, 0.4))])
    if condition == "mask":
        keyed = np.concatenate([keyed, _regulator_breath(rng)])

    keyed = keyed + _interference(len(keyed), condition, rng, underneath)
    if condition == "vocoder":  # a digital channel ends with no squelch tail
        keyed = voice_band(_through_codec2(keyed, str(rng.choice(["3200", "2400"]))))
    else:
        tail = hiss(round(rng.uniform(0.04, 0.15) * RATE_HZ), rng) * rng.uniform(0.5, 1.0)
        keyed = np.concatenate([keyed, tail])

    closed = silence(rng.uniform(0.1, 0.6))
    heard = np.concatenate([closed, keyed, silence(rng.uniform(0.2, 0.7))])
    heard *= gain(rng.uniform(*PEAK_DBFS)) / np.abs(heard).max()
    if condition == "mp3":
        heard = through_mp3(heard)
    start_s = (len(closed) + len(lead_in)) / RATE_HZ
    return Reception(heard, start_s, start_s + len(speech) / RATE_HZ)


def has_codec2() -> bool:
    return all(shutil.which(program) for program in ("c2enc", "c2dec"))


def require_codec2() -> None:
    if not has_codec2():
        raise UsageError(
            "The vocoder channel needs c2enc and c2dec. "
            "Install codec2 (`apt install codec2` or `brew install codec2`)."
        )


def _through_microphone(speech: Samples, rng: np.random.Generator) -> Samples:
    """A small microphone and the transmitter's limiter. The speech comes out with an RMS of 1."""
    presence_db = rng.uniform(0, 6)
    speech = voice_band(equalise(speech, [(300, 0), (2500, presence_db)]))
    limited = voice_band(np.tanh(speech / speech_rms(speech) * rng.uniform(0.25, 0.6)))
    return limited / speech_rms(limited)


def _interference(
    length: int, condition: str, rng: np.random.Generator, underneath: Samples | None
) -> Samples:
    """Everything but the speech, scaled against speech with an RMS of 1."""
    if condition == "vocoder":
        return hiss(length, rng) * gain(-rng.uniform(*CAB_NOISE_BELOW_DB))
    snr_db = FRINGE_SNR_DB if condition.startswith("fringe") else rng.uniform(*GOOD_SNR_DB)
    noise = hiss(length, rng) * gain(-snr_db)
    if condition == "fringe-siren":
        noise += _siren(length, rng) * gain(-SIREN_BELOW_DB)
    if condition == "traffic":
        if underneath is None:
            raise ValueError("the traffic condition needs talk to put underneath")
        talk = voice_band(np.resize(underneath, length))
        noise += talk / max(speech_rms(talk), 1e-9) * gain(-rng.uniform(*TRAFFIC_BELOW_DB))
    return noise


def _siren(length: int, rng: np.random.Generator) -> Samples:
    """An electronic siren on wail or yelp, with an RMS of 1."""
    sweeps_per_s = rng.uniform(0.2, 0.35) if rng.random() < 0.6 else rng.uniform(2.5, 4.0)
    sweep = np.sin(2 * np.pi * (sweeps_per_s * np.arange(length) / RATE_HZ + rng.random()))
    pitch_hz = 1075 + 425 * sweep
    phase = 2 * np.pi * np.cumsum(pitch_hz) / RATE_HZ
    third = np.sin(3 * phase) * np.clip((RATE_HZ / 2 - 3 * pitch_hz) / 500, 0, 1)  # no aliasing
    siren = voice_band(np.sin(phase) + 0.3 * np.sin(2 * phase) + 0.3 * third)
    return siren / rms(siren)


def _through_mask(speech: Samples, rng: np.random.Generator) -> Samples:
    """A facepiece: a boomy cavity, short echoes off the visor, and dull consonants."""
    cavity_hz = rng.uniform(600, 900)
    muffled = equalise(speech, [(300, 0), (cavity_hz, 6), (1500, -4), (3000, -14)])
    echoes = np.zeros(RATE_HZ // 100)
    echoes[[0, int(rng.integers(8, 20)), int(rng.integers(30, 60))]] = 1.0, 0.45, 0.25
    return np.asarray(np.convolve(muffled, echoes), dtype=np.float64)


def _regulator_breath(rng: np.random.Generator) -> Samples:
    length = round(rng.uniform(0.4, 0.7) * RATE_HZ)
    return equalise(hiss(length, rng), [(500, -12), (2200, 0)]) * np.hanning(length)


def _through_codec2(samples: Samples, mode: str) -> Samples:
    require_codec2()
    stream = to_pcm(samples * 0.5 / np.abs(samples).max()).tobytes()
    for program in ("c2enc", "c2dec"):
        stream = subprocess.run(
            [program, mode, "-", "-"], input=stream, capture_output=True, check=True
        ).stdout
    return np.asarray(np.frombuffer(stream, dtype="<i2") / 32768.0, dtype=np.float64)


def through_mp3(samples: Samples) -> Samples:
    stream = io.BytesIO()
    clips.encode(stream, samples, "mp3", MP3_RATE_HZ, MP3_BITS_PER_S)
    stream.seek(0)
    return clips.decode(stream)
