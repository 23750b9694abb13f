import hashlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

import huggingface_hub
import pytest
from ctranslate2.specs import WhisperSpec

from spotter.core.errors import ModelError
from spotter.speech import store
from spotter.speech.convert import convert
from spotter.speech.store import ensure_model, list_models, verify_model

FETCH = "from spotter.speech.store import ensure_model; print(ensure_model('tiny', False))"


@pytest.mark.model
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


@pytest.fixture(scope="module")
def half_size_copy(tmp_path_factory):
    """OpenAI's tiny model in float16, as the ready-made copies are."""
    folder, optimize = tmp_path_factory.mktemp("half"), WhisperSpec.optimize
    checkpoint = huggingface_hub.snapshot_download(
        "openai/whisper-tiny", allow_patterns=["*.json", "model.safetensors"]
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(WhisperSpec, "optimize", lambda spec, quantization: optimize(spec, "float16"))
        convert(Path(checkpoint), folder)
    return folder


@pytest.mark.model
def test_a_half_size_copy_gives_the_same_model_unless_it_was_changed(
    tmp_path, monkeypatch, half_size_copy
):
    download, patterns = huggingface_hub.snapshot_download, []

    def hub(repo, **options):
        patterns.extend(options["allow_patterns"])
        return half_size_copy if repo == "a/copy" else download(repo, **options)

    def fetch(checksum):
        patterns.clear()
        monkeypatch.setenv("SPOTTER_MODELS", str(tmp_path / checksum))
        monkeypatch.setitem(store._PINS["openai/whisper-tiny"], "half_size", "a/copy")
        monkeypatch.setitem(store._PINS, "a/copy", {"sha256": {"model.bin": checksum}})
        files = {path.name: path.read_bytes() for path in ensure_model("tiny", False).iterdir()}
        return hashlib.sha256(b"".join(files[name] for name in sorted(files))).digest()

    monkeypatch.setattr(huggingface_hub, "snapshot_download", hub)
    from_copy = fetch(hashlib.sha256((half_size_copy / "model.bin").read_bytes()).hexdigest())
    assert "model.safetensors" not in patterns
    assert fetch("another") == from_copy
    assert "model.safetensors" in patterns


@pytest.mark.model
@pytest.mark.parametrize("name", store._PINS["openai/whisper-tiny"]["sha256"])
def test_a_download_with_any_file_changed_is_refused(tmp_path, monkeypatch, name):
    download = huggingface_hub.snapshot_download

    def hub(repo, **options):
        assert options["revision"] == store._PINS[repo]["revision"]
        copy = shutil.copytree(download(repo, **options), tmp_path / "hub")
        with (copy / name).open("ab") as file:
            file.write(b" ")
        return copy

    monkeypatch.setenv("SPOTTER_MODELS", str(tmp_path / "models"))
    monkeypatch.setattr(huggingface_hub, "snapshot_download", hub)
    with pytest.raises(ModelError, match=f"{name} is not the file"):
        ensure_model("tiny", False)
    assert list_models() == []


def test_a_wrong_name_or_folder_is_explained(tmp_path):
    with pytest.raises(ModelError, match='Did you mean "small"'):
        ensure_model("smal")
    with pytest.raises(ModelError, match=r"no model\.bin"):
        ensure_model(str(tmp_path))
    with pytest.raises(ModelError, match=r"no model\.bin"):
        ensure_model("~no such user/small")
