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
from spotter.speech.store import ensure_model, sha256_of

LAYERS = ("encoder/layer_0/ffn/linear_0", "decoder/projection")
ROWS = np.random.default_rng(0).normal(size=(3, 512)).astype(np.float32)


@pytest.fixture
def model_file(tmp_path, monkeypatch):
    monkeypatch.setattr(shrunk, "_LEAST_FREE_BYTES", 0)
    (folder := tmp_path / "Cañon").mkdir()
    yield shutil.copyfile(ensure_model("base") / "model.bin", folder / "model.bin")
    shutil.rmtree(folder)


@pytest.fixture
def path(model_file):
    return model_file.with_name(shrunk.FILE_NAME)


def products(model_file, stored=None):
    graph = Graph(read_weights(model_file), stored)
    given = graph.input("rows")
    quantised = graph.quantise(given, graph.zero_points(given))
    session = graph.session([graph.product(quantised, name) for name in LAYERS], threads=1)
    return np.hstack(session.run(None, {"rows": ROWS}))


def is_used_and_right(model_file):
    stored = stored_shrunk(model_file)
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
    assert is_used_and_right(model_file)
    os.utime(path, (0, 0))
    assert is_used_and_right(model_file)
    assert path.stat().st_mtime == 0


@pytest.mark.model
def test_a_damaged_copy_is_made_again_and_a_half_made_one_removed(model_file, path):
    stored_shrunk(model_file)
    whole = sha256_of(path)
    cuts = [lambda each, size=size: os.truncate(each, size) for size in (0, 3, 1_000_000)]
    for damage in (flip_a_bit, swap_two_pages, *cuts):
        damage(path)
        path.with_name(f"{path.name}.abandoned").touch()
        assert stored_shrunk(model_file)
        assert {*path.parent.iterdir()} == {model_file, path}
        assert sha256_of(path) == whole


@pytest.mark.model
def test_a_copy_made_from_a_damaged_model_is_not_used_once_that_is_restored(model_file, path):
    flip_a_bit(model_file, offset=1_000_000)
    assert stored_shrunk(model_file)
    os.utime(path, (0, 0))
    flip_a_bit(model_file, offset=1_000_000)
    assert is_used_and_right(model_file)
    assert path.stat().st_mtime > 0


@pytest.mark.model
def test_it_is_done_without_where_it_cannot_be_stored_or_would_fill_the_disk(model_file, path):
    path.mkdir()
    assert stored_shrunk(model_file) == {}
    path.rmdir()
    shrunk._LEAST_FREE_BYTES = 2**62
    assert stored_shrunk(model_file) == {}
    assert [*path.parent.iterdir()] == [model_file]


def test_a_row_is_shrunk_by_its_largest_pair_of_either_sign():
    matrix = np.int8(
        [[127, -127, 64, 64], [-127, -127, 0, 1], [-1, 0, 100, 29], [-128, -128, 0, 0]]
    )
    assert without_overflow(matrix)[1] == pytest.approx([1, 127 / 254, 127 / 129, 127 / 256])


@pytest.mark.parametrize("band_count", [80, 128])
def test_the_mel_filters_are_whispers(band_count):
    expected = FeatureExtractor(feature_size=band_count).mel_filters
    np.testing.assert_allclose(mel._filters(band_count), expected, atol=1e-9)
