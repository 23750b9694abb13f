"""Each instance has a data folder of its own."""

import os
import tempfile
from pathlib import Path

import pytest

from spotter.core.errors import UsageError
from spotter.running.live import datadir


def test_instances_with_no_flags_get_folders_of_their_own_and_the_same_ones_again(monkeypatch):
    with tempfile.TemporaryDirectory() as home:
        monkeypatch.setattr(datadir, "default_data_dir", lambda: Path(home))
        with datadir.claim_data_dir(None, ["fire"]) as first:
            with (
                datadir.claim_data_dir(None, ["ems"]) as second,
                datadir.claim_data_dir(None, ["ems"]) as third,
            ):
                assert len({first, second, third}) == 3
            with datadir.claim_data_dir(None, ["ems"]) as restarted:
                assert restarted == second
            with pytest.raises(UsageError, match="another"), datadir.claim_data_dir(first, []):
                pass


def test_a_folder_that_cannot_be_looked_into_is_used_all_the_same(tmp_path):
    folder = tmp_path / ("x" * 300)  # unlike permissions, this stops the superuser too
    with datadir.claim_data_dir(folder, []) as claimed:
        assert claimed == folder
        assert not datadir.is_claimed(folder)


@pytest.mark.skipif(os.name != "posix", reason="Windows has no modes")
def test_files_are_private_in_an_open_folder_and_a_strangers_are_left_alone(tmp_path):
    for name in ("incidents.db", "incidents.db-wal", "accounts.json", "recorder.json"):
        (tmp_path / name).touch()
        (tmp_path / name).chmod(0o644)
    before = os.umask(0o022)
    with datadir.claim_data_dir(tmp_path, []):
        (tmp_path / "new").write_text("a patient's name")
    assert os.umask(before) == 0o022
    assert [p.name for p in tmp_path.iterdir() if p.stat().st_mode & 0o077] == ["recorder.json"]
