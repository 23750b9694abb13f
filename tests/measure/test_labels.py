"""A labels table reads the same however it was saved, and its mistakes are named."""

import pytest

from spotter.core.errors import UsageError
from spotter.measure.labels import background_clips, read_labels
from spotter.settings.config import Config

CLEAN = "file\tcodeword\tunit\na.wav\tutah,signal-1\tEngine 7\nday 2/b.wav\t-\t\n"


def read(tmp_path, content, config=None):
    path = tmp_path / "labels.tsv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_labels(path, config or Config())


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace("\n", "\r\n").encode("utf-16"),
        CLEAN.replace("\t", ";"),
        CLEAN.replace("\n", "\t\t\n\n"),
        CLEAN.replace("/", "\\"),
        CLEAN.replace("\t-\t", ""),
        CLEAN.replace("\t-", "\t\u2013").encode("cp1252"),
        CLEAN + CLEAN,
        "March drill\n\n" + CLEAN,
        'File, Codeword, Unit\na.wav, "Utah, Signal 1", Engine  7\nday 2/b.wav,None,-\n',
        "unit\tcodewords\tfile_name\nEngine 7\tutah\ta.wav\n\t-\tday 2/b.wav\n\tsignal_1\ta.wav\n",
    ],
)
def test_every_way_of_saving_reads_the_same(tmp_path, content):
    assert [(clip.path, clip.codewords, clip.unit) for clip in read(tmp_path, content).clips] == [
        (tmp_path / "a.wav", ("utah", "signal-1"), "Engine 7"),
        (tmp_path / "day 2" / "b.wav", (), None),
    ]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("file\tcodeword\na.wav\tmaydy\n", 'line 2: there is no codeword "maydy".*mean "mayday"'),
        ("a.wav\tutah\n", 'headings "file" and "codeword"'),
        ("", 'headings "file" and "codeword"'),
        ("file\tcodeword\n", "no recordings are listed"),
        ("file\tcodeword\n\tutah\n", "line 2: no file is named"),
        ("file,codeword\na.wav,utah,mayday\n", "line 2: more cells than headings"),
        ("file,codeword,File\na.wav,utah,b.wav\n", 'two columns are headed "file"'),
    ],
)
def test_a_mistake_is_named(tmp_path, content, message):
    with pytest.raises(UsageError, match=message):
        read(tmp_path, content)


def test_own_codewords_are_known_and_those_switched_off_are_left_out_openly(tmp_path):
    config = Config(profiles=[], codewords={"red-kite": {"phrases": ["red kite"]}})
    labels = read(tmp_path, "file\tcodeword\na.wav\tred-kite,utah\n", config)
    assert labels.clips[0].codewords == ("red-kite",)
    assert '"utah" is not enabled' in labels.notes[0]


def test_grouping_by_a_column_that_is_not_there_names_the_nearest(tmp_path):
    labels = read(tmp_path, "file\tcodeword\tCondition\na.wav\t-\tfm\n")
    assert labels.heading("CONDITION") == "condition"
    with pytest.raises(UsageError, match='Did you mean "condition"'):
        labels.heading("conditon")


def test_a_labelled_call_in_the_background_folder_is_not_routine_traffic(tmp_path):
    for name in ("a.wav", "c.wav"):
        (tmp_path / name).touch()
    clips = background_clips([tmp_path, tmp_path / "c.wav"], read(tmp_path, CLEAN).clips)
    assert [clip.path.name for clip in clips] == ["c.wav"]
