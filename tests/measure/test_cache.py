"""The cache gives back exactly what was heard, and only for the same question."""

import pytest

from spotter.core.errors import SpotterError
from spotter.core.hearing import Evidence, Hearing, Request, Vocabulary
from spotter.measure import cache
from spotter.measure.cache import CachedRecogniser
from spotter.settings.config import Config
from tests.stub import StubRecogniser

HEARING = Hearing(
    "Utah.",
    (Evidence("utah", "Utah.", (0, 4), 0.2, 0.9, (("fit", float("-inf")),)),),
    ("You tar.",),
)
REQUEST = Request(b"\1\2", Vocabulary(("utah",)))


@pytest.mark.parametrize(
    ("again", "method", "asked"),
    [
        (REQUEST, "1", 1),
        (REQUEST, "2", 2),
        (Request(b"\1\3", REQUEST.vocabulary), "1", 2),
        (Request(REQUEST.pcm, Vocabulary(("utah",), primed=("utah",))), "1", 2),
    ],
)
def test_only_the_same_question_is_answered_from_disk(tmp_path, again, method, asked):
    model = StubRecogniser(HEARING)
    CachedRecogniser(model, tmp_path, "1").recognise([REQUEST])
    assert CachedRecogniser(model, tmp_path, method).recognise([again]) == [HEARING]
    assert len(model.requests) == asked


@pytest.mark.parametrize("damage", ["", "[]", '{"version": 1, "hearing": {}}', '{"version": 99}'])
def test_a_damaged_entry_is_heard_again_and_mended(tmp_path, damage):
    model = StubRecogniser(HEARING)
    cached = CachedRecogniser(model, tmp_path, "1")
    cached.recognise([REQUEST])
    next(tmp_path.rglob("*.json")).write_text(damage)
    assert cached.recognise([REQUEST, REQUEST]) == [HEARING, HEARING]
    assert len(model.requests) == 2


def test_a_folder_that_cannot_be_written_is_named(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(SpotterError, match="file: the cache cannot be written"):
        CachedRecogniser(StubRecogniser(HEARING), tmp_path / "file", "1").recognise([REQUEST])


def test_models_that_differ_in_one_weight_do_not_share_what_they_heard(tmp_path, monkeypatch):
    model = StubRecogniser(HEARING)
    monkeypatch.setattr(cache, "InProcessRecogniser", lambda config: model)
    for name in ("config.json", "tokenizer.json"):
        (tmp_path / name).touch()
    for last_weight, asked in ((b"1", 1), (b"1", 1), (b"2", 2)):
        (tmp_path / "model.bin").write_bytes(bytes(3_000_000) + last_weight)
        cache.open_recogniser(Config(model=str(tmp_path)), tmp_path / "heard").recognise([REQUEST])
        assert len(model.requests) == asked
