import os
import subprocess
import sys

import pytest

from spotter.errors import ModelError
from spotter.speech.store import ensure_model, list_models, verify_model

FETCH = "from spotter.speech.store import ensure_model; print(ensure_model('tiny', False))"


def test_a_model_is_installed_once_despite_a_broken_run_and_a_rival(tmp_path, monkeypatch):
    monkeypatch.setenv("SPOTTER_MODELS", str(tmp_path))
    (tmp_path / ".tiny.partial").mkdir()
    (tmp_path / ".tiny.partial" / "model.bin").write_bytes(b"half")
    assert list_models() == []

    rivals = [subprocess.Popen([sys.executable, "-c", FETCH]) for _ in range(2)]
    assert [rival.wait() for rival in rivals] == [0, 0]
    assert [model.name for model in list_models()] == ["tiny"]
    verify_model(ensure_model("tiny"))

    offline = os.environ | {"HF_HUB_OFFLINE": "1", "HF_HOME": str(tmp_path / "no-cache")}
    subprocess.run([sys.executable, "-c", FETCH], env=offline, check=True)

    with (tmp_path / "tiny" / "model.bin").open("r+b") as weights:
        weights.seek(1_000_000)
        weights.write(b"damage")
    with pytest.raises(ModelError, match=r"model\.bin.*damaged"):
        verify_model(tmp_path / "tiny")
    (tmp_path / "tiny" / "tokenizer.json").unlink()
    with pytest.raises(ModelError, match=r"tokenizer\.json.*missing"):
        ensure_model("tiny")


def test_a_wrong_name_or_folder_is_explained(tmp_path):
    with pytest.raises(ModelError, match='Did you mean "small"'):
        ensure_model("smal")
    with pytest.raises(ModelError, match=r"no model\.bin"):
        ensure_model(str(tmp_path))
