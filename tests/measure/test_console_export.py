"""The console's export, as `eval` and `tune` take it."""

import shutil
import zipfile

import pytest

from spotter.core.errors import UsageError
from spotter.incidents import actions, exports
from spotter.measure import console_export
from spotter.measure.console_export import open_labels
from spotter.settings.config import Config
from tests.incidents.rig import Rig


@pytest.fixture
def export(tmp_path):
    """Three false alerts over ten hours, from a real store."""
    rig = Rig(tmp_path / "data")
    for hour in (0, 4, 10):
        call = rig.at(hour * 3600).call(unit=f"Engine {hour + 1}")
        rig.manager.act(actions.close, call.id, "Desk 1", "false")
    with (tmp_path / "labels.zip").open("wb") as file:
        exports.export_labels(rig.manager.history, file)
    rig.manager.close()
    return tmp_path / "labels.zip"


@pytest.mark.parametrize("given", ["labels.zip", "out", "out/labels.tsv", "again.zip"])
def test_it_reads_the_same_zipped_unpacked_or_zipped_again(export, given):
    shutil.unpack_archive(export, export.parent / "out")
    shutil.make_archive(export.parent / "again", "zip", export.parent, "out")
    with open_labels(export.parent / given, Config(), None) as labels:
        assert [(clip.path.is_file(), clip.codewords) for clip in labels.clips] == [(True, ())] * 3
        assert sum(clip.stands_for_s for clip in labels.clips) == 10 * 3600
    assert labels.clips[0].path.exists() == (not given.endswith(".zip"))


def test_the_true_hours_can_be_given(export):
    with open_labels(export, Config(), 168) as labels:
        assert sum(clip.stands_for_s for clip in labels.clips) == 168 * 3600


@pytest.mark.parametrize(
    ("entries", "words"),
    [
        ({"notes.txt": "hello"}, "should hold one labels.tsv"),
        ({"labels.tsv": "file\tcodeword\n"}, "close alerts as real or false"),
        ({"labels.tsv": "file\tcodeword\na.wav\tutha"}, "labels.tsv, line 2"),
        ({"labels.tsv": "x" * 2000}, "Unpack it yourself"),
        (None, "not a whole zip file"),
    ],
)
def test_a_bad_zip_is_refused_by_its_own_name(export, monkeypatch, entries, words):
    monkeypatch.setattr(console_export, "MAX_UNPACKED_BYTES", 1000)
    export.write_bytes(export.read_bytes()[:500])
    if entries:
        with zipfile.ZipFile(export, "w") as archive:
            for name, text in entries.items():
                archive.writestr(name, text)
    with pytest.raises(UsageError, match=words) as refusal, open_labels(export, Config(), None):
        pass
    assert str(refusal.value).startswith(str(export))


def test_a_zip_with_a_damaged_name_is_refused(export):
    with zipfile.ZipFile(export, "w") as archive:
        archive.writestr("Cañon.wav", "")
    export.write_bytes(export.read_bytes().replace("ñ".encode(), b"\xff\xff"))
    with pytest.raises(UsageError, match="not a whole zip"), open_labels(export, Config(), None):
        pass
