"""Work that is shared between channels, or between windows, changes no result."""

import numpy as np
import pytest
import soxr

from spotter.audio.frontend import FrontEnd
from spotter.audio.levelling import remove_offset
from spotter.audio.samples import FRAME_SAMPLES
from spotter.audio.segmenting.buffer import AudioBuffer
from spotter.audio.segmenting.spectra import Spectra
from tests.audio.sounds import RATE, block, front_end, hiss, join, over_hiss, segments, voice


def test_channels_measured_together_give_what_each_gives_alone_and_as_soon():
    sounds = [
        (join(1, voice(2), 5), RATE),
        (join(8), RATE),
        (over_hiss(join(3, voice(1), 4), -35), RATE),
        (join(0.5, voice(6, -55), 1.5), RATE),
        (join(2, 30 * voice(4), 2), RATE),
        (soxr.resample(join(1, voice(3), 4), RATE, 8000), 8000),
    ]
    alone, together = [front_end() for _ in sounds], [front_end() for _ in sounds]
    heard = []
    for tick in range(80):
        blocks = [
            block(sound[tick * rate_hz // 10 : (tick + 1) * rate_hz // 10], rate_hz)
            for sound, rate_hz in sounds
        ]
        expected = [front.feed(each) for front, each in zip(alone, blocks, strict=True)]
        due = [front for front, each in zip(together, blocks, strict=True) if front.add(each)]
        FrontEnd.measure_together(due)
        assert [front.collect() if front in due else [] for front in together] == expected
        assert [front.stats for front in together] == [front.stats for front in alone]
        heard += [item for items in expected for item in segments(items)]
    assert len(heard) == 5
    assert [front.stats.clipping_share > 0 for front in together] == [0, 0, 0, 0, 1, 0]


@pytest.mark.parametrize(
    "windows",
    [
        pytest.param([(0, 200), (0, 275), (50, 350), (0, 400)], id="growing"),
        pytest.param([(100, 300), (20, 250), (0, 400)], id="reaching back"),
        pytest.param([(0, 100), (97, 200), (300, 400), (0, 400)], id="apart"),
        pytest.param([(0, 500), (400, 900), (100, 800)], id="more than is kept"),
    ],
)
def test_remembered_spectra_equal_fresh_ones(windows):
    sound, spectra = (hiss(18, -30) + 0.1).astype(np.float32), Spectra()
    for start, end in windows:
        samples = sound[start * FRAME_SAMPLES : end * FRAME_SAMPLES].copy()
        remove_offset(samples)
        bins = spectra.of(samples, start, remember=True)
        np.testing.assert_allclose(bins, Spectra().of(samples, start, remember=False), rtol=1e-3)
        bins[:] = 0


def test_the_buffer_joins_pcm_samples_and_gaps():
    buffer = AudioBuffer()
    buffer.append(np.full((2, FRAME_SAMPLES), 16384, np.int16))
    buffer.skip(1)
    buffer.append(np.full((2, FRAME_SAMPLES), 0.25, np.float32))
    buffer.read(3, 5)[:] = 1
    assert buffer.read(-1, 6)[::FRAME_SAMPLES].tolist() == [0, 0.5, 0.5, 0, 0.25, 0.25, 0]
    assert buffer.read(1, 2).tolist() == [0.5] * FRAME_SAMPLES
