"""Fine spectra of the windows on one transmission, which overlap."""

import numpy as np

from spotter.audio.samples import CHUNK_FRAMES, FRAME_SAMPLES, Samples, frames_in, overlapping

BIN_COUNT = 128  # from 250 to 3450 Hz

_SIZE = 2 * FRAME_SAMPLES  # 25 Hz bins, fine enough to show the harmonics of a voice
_FIRST_BIN = 10
_HANN = np.hanning(_SIZE + 1)[:-1]
_WINDOW = (_HANN * np.sqrt(2 * _SIZE / (_HANN**2).sum())).astype(np.float32)
_PADDING = np.zeros(FRAME_SAMPLES // 2, np.float32)
_EDGE_FRAMES = 2  # at each end of a window, which depend on where it was cut
_KEPT = frames_in(12)  # the longest window


class Spectra:
    """Remembers what it worked out for one window, so that the next need not repeat it."""

    def __init__(self) -> None:
        self._first = 0
        self._known = np.zeros((0, BIN_COUNT), np.float32)

    def of(self, samples: Samples, start: int, remember: bool) -> Samples:
        """The power in each bin around each frame, for a window that begins at frame `start`."""
        windows = overlapping(np.concatenate((_PADDING, samples, _PADDING)), _SIZE, FRAME_SAMPLES)
        bins = np.empty((len(windows), BIN_COUNT), np.float32)
        shift = start - self._first
        low = max(_EDGE_FRAMES, -shift)
        high = min(len(bins) - _EDGE_FRAMES, len(self._known) - shift)
        if low < high:
            _transform(windows[:low], bins[:low])
            bins[low:high] = self._known[low + shift : high + shift]
            _transform(windows[high:], bins[high:])
        else:
            _transform(windows, bins)
        if remember:
            before = self._known[: max(shift + _EDGE_FRAMES, 0) if low < high else 0]
            self._known = np.concatenate((before, bins[_EDGE_FRAMES:-_EDGE_FRAMES]))[-_KEPT:]
            self._first = start + len(bins) - _EDGE_FRAMES - len(self._known)
        return bins


def _transform(windows: Samples, bins: Samples) -> None:
    for at in range(0, len(windows), CHUNK_FRAMES):
        chunk = slice(at, at + CHUNK_FRAMES)
        spectra = np.fft.rfft(windows[chunk] * _WINDOW, norm="forward")
        np.abs(spectra[:, _FIRST_BIN : _FIRST_BIN + BIN_COUNT], out=bins[chunk])
    bins *= bins
