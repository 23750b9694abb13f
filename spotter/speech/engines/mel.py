"""The spectrogram that Whisper listens to."""

import numpy as np

from spotter.core.messages import SAMPLE_RATE_HZ
from spotter.speech.engines.base import WINDOW_S, Floats

HOP_SAMPLES = SAMPLE_RATE_HZ // 100
WINDOW_FRAMES = WINDOW_S * SAMPLE_RATE_HZ // HOP_SAMPLES
_FFT_SAMPLES = 400
_KNEE_HZ, _KNEE_MEL = 1000, 15  # Slaney's scale is linear below this, and logarithmic above
_LOG_HZ_PER_MEL = np.log(6.4) / 27


class Spectrogram:
    def __init__(self, band_count: int) -> None:
        self._filters = _filters(band_count)
        self._taper = np.hanning(_FFT_SAMPLES + 1)[:-1].astype(np.float32)

    def of(self, clip: Floats, frame_count: int = WINDOW_FRAMES) -> Floats:
        """Bands x frames, with silence after the clip."""
        padded = np.pad(clip, (_FFT_SAMPLES // 2, _FFT_SAMPLES))
        frames = np.lib.stride_tricks.sliding_window_view(padded, _FFT_SAMPLES)[::HOP_SAMPLES]
        frames = frames[:frame_count]
        power = np.abs(np.fft.rfft(frames * self._taper)).astype(np.float32) ** 2
        mel = np.zeros((len(self._filters), frame_count), np.float32)
        # Not a matrix product: numpy's BLAS threads would spin on the cores that the model needs.
        mel[:, : len(frames)] = np.einsum("mf,tf->mt", self._filters, power)
        log_mel = np.log10(np.maximum(mel, 1e-10))
        return np.asarray((np.maximum(log_mel, log_mel.max() - 8) + 4) / 4, np.float32)


def _filters(band_count: int) -> Floats:
    """Bands x frequencies. faster-whisper has the same, but is slow to import."""
    top_mel = _KNEE_MEL + np.log(SAMPLE_RATE_HZ / 2 / _KNEE_HZ) / _LOG_HZ_PER_MEL
    mels = np.linspace(0, top_mel, band_count + 2)[:, np.newaxis]
    above_knee = np.exp(_LOG_HZ_PER_MEL * (mels - _KNEE_MEL))
    edges_hz = _KNEE_HZ * np.where(mels < _KNEE_MEL, mels / _KNEE_MEL, above_knee)
    low_hz, middle_hz, high_hz = edges_hz[:-2], edges_hz[1:-1], edges_hz[2:]
    hz = np.fft.rfftfreq(_FFT_SAMPLES, 1 / SAMPLE_RATE_HZ)
    rising, falling = (hz - low_hz) / (middle_hz - low_hz), (high_hz - hz) / (high_hz - middle_hz)
    triangles = np.maximum(np.minimum(rising, falling), 0)
    return np.asarray(triangles * 2 / (high_hz - low_hz), np.float32)
