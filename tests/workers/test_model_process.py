import pytest

from spotter.running.live.known_call import run_self_test
from spotter.running.model_setup import open_workers
from spotter.settings.config import Config
from spotter.workers.model_process import load_ahead, started_ahead

CONFIG = Config(model="base", recogniser={"workers": 1})


@pytest.mark.model
def test_a_model_that_was_loaded_ahead_answers_each_question_in_its_turn():
    with started_ahead():
        load_ahead(CONFIG.model, CONFIG.recogniser)
        with open_workers(CONFIG) as (worker,):
            assert run_self_test(worker.main) is None


def test_loading_ahead_neither_fetches_a_model_nor_raises_for_a_broken_one(tmp_path, monkeypatch):
    monkeypatch.setenv("SPOTTER_MODELS", str(tmp_path / "models"))
    (tmp_path / "model.bin").touch()
    with started_ahead():
        load_ahead("base", CONFIG.recogniser)
        load_ahead(str(tmp_path), CONFIG.recogniser)
    assert not (tmp_path / "models").exists()
