import numpy as np

from spotter.audio.samples import FRAME_SAMPLES
from spotter.audio.segmenting.buffer import AudioBuffer


def test_the_buffer_joins_pcm_samples_and_gaps():
    buffer = AudioBuffer()
    buffer.append(np.full((2, FRAME_SAMPLES), 16384, np.int16))
    buffer.skip(1)
    buffer.append(np.full((2, FRAME_SAMPLES), 0.25, np.float32))
    buffer.read(3, 5)[:] = 1
    assert buffer.read(-1, 6)[::FRAME_SAMPLES].tolist() == [0, 0.5, 0.5, 0, 0.25, 0.25, 0]
    assert buffer.read(1, 2).tolist() == [0.5] * FRAME_SAMPLES
