"""The stored copy of the shrunk weights only ever saves time."""

import os
import shutil

import numpy as np
import pytest
from faster_whisper.feature_extractor import FeatureExtractor

from spotter.speech.engines import mel, shrunk
from spotter.speech.engines.graph import Graph
from spotter.speech.engines.shrunk import stored_shrunk
from spotter.speech.engines.weights import read_weights, without_overflow
from spotter.speech.store import ensure_model

LAYERS = ("encoder/layer_0/ffn/linear_0", "decoder/projection")
ROWS = np.random.default_rng(0).normal(size=(3, 512)).astype(np.float32)


@pytest.fixture
def model_file():
    return ensure_model("base") / "model.bin"


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.setattr(shrunk, "_LEAST_FREE_BYTES", 0)
    yield tmp_path / "Cañon" / "base.shrunk"
    shutil.rmtree(tmp_path)


def products(model_file, stored=None):
    graph = Graph(read_weights(model_file), stored)
    given = graph.input("rows")
    quantised = graph.quantise(given, graph.zero_points(given))
    session = graph.session([graph.product(quantised, name) for name in LAYERS], threads=1)
    return np.hstack(session.run(None, {"rows": ROWS}))


def is_used_and_right(model_file, path):
    stored = stored_shrunk(model_file, path)
    is_used = all(f"{name}/weight" in stored for name in LAYERS)
    return is_used and np.array_equal(products(model_file, stored), products(model_file))


def swap_two_pages(path):
    with path.open("r+b") as file:
        first, second = file.read(4096), file.read(4096)
        file.seek(0)
        file.write(second + first)


def flip_a_bit(path, offset=-200_000):
    np.memmap(path, np.uint8, "r+")[offset] ^= 1


@pytest.mark.model
def test_it_is_made_once_and_changes_no_bit_of_a_product(model_file, path):
    assert is_used_and_right(model_file, path)
    os.utime(path, (0, 0))
    assert is_used_and_right(model_file, path)
    assert path.stat().st_mtime == 0


@pytest.mark.model
def test_a_damaged_copy_is_made_again_and_a_half_made_one_removed(model_file, path):
    stored_shrunk(model_file, path)
    whole = path.read_bytes()
    cuts = [lambda each, size=size: os.truncate(each, size) for size in (0, 3, 1_000_000)]
    for damage in (flip_a_bit, swap_two_pages, *cuts):
        damage(path)
        path.with_name(f"{path.name}.abandoned").touch()
        assert stored_shrunk(model_file, path)
        assert {each: each.read_bytes() == whole for each in path.parent.iterdir()} == {path: True}


@pytest.mark.model
def test_a_copy_made_from_a_damaged_model_is_not_used_once_that_is_restored(model_file, path):
    damaged = shutil.copyfile(model_file, path.parents[1] / "model.bin")
    flip_a_bit(damaged, offset=1_000_000)
    stored_shrunk(damaged, path)
    made_from_damaged = path.read_bytes()
    assert is_used_and_right(model_file, path)
    assert path.read_bytes() != made_from_damaged


@pytest.mark.model
def test_it_is_done_without_where_it_cannot_be_stored_or_would_fill_the_disk(model_file, path):
    path.parent.touch()
    assert stored_shrunk(model_file, path) == {}
    path.parent.unlink()
    shrunk._LEAST_FREE_BYTES = 2**62
    assert stored_shrunk(model_file, path) == {}
    assert not list(path.parent.iterdir())


def test_a_row_is_shrunk_by_its_largest_pair_of_either_sign():
    matrix = np.int8(
        [[127, -127, 64, 64], [-127, -127, 0, 1], [-1, 0, 100, 29], [-128, -128, 0, 0]]
    )
    assert without_overflow(matrix)[1] == pytest.approx([1, 127 / 254, 127 / 129, 127 / 256])


@pytest.mark.parametrize("band_count", [80, 128])
def test_the_mel_filters_are_whispers(band_count):
    expected = FeatureExtractor(feature_size=band_count).mel_filters
    np.testing.assert_allclose(mel._filters(band_count), expected, atol=1e-9)
