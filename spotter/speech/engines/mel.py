"""The spectrogram that Whisper listens to."""

import numpy as np
from faster_whisper.feature_extractor import FeatureExtractor

from spotter.core.messages import SAMPLE_RATE_HZ
from spotter.speech.engines.base import WINDOW_S, Floats

HOP_SAMPLES = SAMPLE_RATE_HZ // 100
WINDOW_FRAMES = WINDOW_S * SAMPLE_RATE_HZ // HOP_SAMPLES
_FFT_SAMPLES = 400


class Spectrogram:
    def __init__(self, band_count: int) -> None:
        self._filters = FeatureExtractor(feature_size=band_count).mel_filters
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
