import ctranslate2
import pytest

from spotter.running.live.known_call import run_self_test
from spotter.running.model_setup import open_workers
from spotter.settings.config import Config
from spotter.speech import gpu
from spotter.speech.phones.head import has_head
from spotter.speech.store import ensure_model

pytestmark = pytest.mark.model


@pytest.mark.skipif(ctranslate2.get_cuda_device_count() > 0, reason="needs CUDA to fail")
def test_a_card_that_cannot_run_the_model_gives_way_to_the_processor(monkeypatch, caplog):
    monkeypatch.setattr(gpu, "has_card", lambda: True)
    gpu.card_problem.cache_clear()
    config = Config(model="base", recogniser={"compute_type": "float16", "workers": 1})
    with open_workers(config) as workers:
        assert run_self_test(workers[0].main) is None
        assert workers[0].batch_limit == 1
    assert caplog.text.count("so the processor is used") == 1
    assert "CUDA" in caplog.text.partition("so the processor")[0]


def test_a_working_card_is_not_used_at_the_cost_of_the_second_ear(monkeypatch):
    monkeypatch.setattr(gpu, "has_card", lambda: True)
    monkeypatch.setattr(gpu, "card_problem", lambda *_: None)
    chosen = {
        model: gpu.on_chosen_device(ensure_model(model), Config().recogniser)
        for model in ("small", "base")
    }
    assert (chosen["small"].device, chosen["base"].device) == ("cpu", "cuda")
    assert has_head(ensure_model("small"), chosen["small"])


def test_the_trial_passes_on_a_device_that_works():
    assert gpu._trial_failure(ensure_model("base"), "cpu", "auto") is None
