import os

import pytest

from spotter.core.errors import UsageError
from spotter.settings.edit import set_sensitivities
from spotter.settings.load import load_config

LAYOUTS = [
    "",
    "# ours\nsensitivity = 0.4",
    "# ours\n[codewords.utah]\nsensitivity = 0.2  # why\n\n# who\n[console]\nport = 9000\n",
    "[codewords.Utah]  # ours\nenabled = true\n",
    '[codewords.red-kite]\nphrases = ["red kite"]\n# who\n[console]\n[codewords.utah]\n',
    "[codewords]\nutah = { sensitivity = 0.1 }  # why\n",
    "[codewords]\nutah.sensitivity = 0.1  # why\n",
    "codewords.utah.sensitivity = 0.1  # why\nmodel = 'base'\n",
    "codewords = { utah = { enabled = true } }  # why\n",
]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("text", LAYOUTS)
def test_only_the_sensitivities_change(tmp_path, text, encoding):
    path = tmp_path / "spotter.toml"
    path.write_text(text, encoding)
    before = load_config(path)
    set_sensitivities(path, {"utah": 0.75, "mayday": 1})
    after = load_config(path)
    assert [after.codewords[name].sensitivity for name in ("utah", "mayday")] == [0.75, 1.0]
    assert after.model_dump(exclude={"codewords"}) == before.model_dump(exclude={"codewords"})
    assert after.codewords.keys() == {*before.codewords, "utah", "mayday"}
    for comment in ("# ours", "# why", "# who\n[console]"):
        assert (comment in path.read_text()) == (comment in text)


@pytest.mark.skipif(os.name != "posix", reason="links and modes")
def test_links_permissions_and_line_ends_stay(tmp_path):
    real, link = tmp_path / "real.toml", tmp_path / "link.toml"
    real.write_bytes(b"# ours\r\n")
    real.chmod(0o640)
    link.symlink_to(real)
    set_sensitivities(link, {"utah": 0.6})
    assert real.read_bytes() == b"# ours\r\n\r\n[codewords.utah]\r\nsensitivity = 0.6\r\n"
    assert (link.is_symlink(), real.stat().st_mode & 0o777) == (True, 0o640)
    assert len(list(tmp_path.iterdir())) == 2


@pytest.mark.parametrize(
    ("text", "change"), [("model = ", {"utah": 0.5}), ("# ours\n", {"utah": 2})]
)
def test_a_file_that_is_or_would_be_broken_is_left_alone(tmp_path, text, change):
    path = tmp_path / "spotter.toml"
    path.write_text(text)
    with pytest.raises(UsageError, match=r"spotter\.toml"):
        set_sensitivities(path, change)
    assert path.read_text() == text


def test_a_missing_file_is_made(tmp_path):
    set_sensitivities(tmp_path / "new.toml", {"utah": 0.6})
    assert load_config(tmp_path / "new.toml").codewords["utah"].sensitivity == 0.6


def test_a_codeword_that_the_file_does_not_know_holds_up_no_other(tmp_path):
    path = tmp_path / "site.toml"
    path.write_text("sensitivity = 0.4\n")
    assert set_sensitivities(path, {"blue-heron": 0.2}) == ["blue-heron"]
    assert path.read_text() == "sensitivity = 0.4\n"
    assert set_sensitivities(path, {"blue-heron": 0.2, "utah": 0.7}) == ["blue-heron"]
    assert load_config(path).codewords["utah"].sensitivity == 0.7
