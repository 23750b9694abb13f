import random

import pytest

from spotter.core.errors import UsageError
from spotter.core.textfile import read_text

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]


def read(tmp_path, content, **more):
    (tmp_path / "units.csv").write_bytes(content)
    return read_text(tmp_path / "units.csv", 1024 * 1024, **more)


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize(
    "text",
    [
        "1676\tCa\u00f1on 4\n",
        "4146,Chief\u2019s car \u2013 spare",
        "OTTO St\nID3,1041\n",  # as a font and an MP3 begin
        "7,Engine 7\n" * 20_000 + "8,Pe\u00f1a 8\n",
    ],
    ids=["tilde", "punctuation", "signature", "late"],
)
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, text, encoding):
    assert read(tmp_path, text.replace("\n", "\r\n").encode(encoding)) == text


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_a_control_code_does_not_make_a_short_file_binary(tmp_path, encoding):
    assert read(tmp_path, "7,Pe\u00f1a\r\n\x1a".encode(encoding)) == "7,Pe\u00f1a\n"


@pytest.mark.parametrize(
    "content",
    [
        b"7,Pe\xc3\xb1a\r\n8,Pe\xf1a\r\n9,Medic 9\r\n",
        b"\xef\xbb\xbf7,Engine 7\n8,Pe\xf1a\n",
        b"7,Pe\xc3\xb1a\r8,Caf\xc3",
        "7,Engine 7\n8,\u6d88\u9632\u8eca\n".encode("shift-jis"),
        "7,Engine 7\r\n8,Engine 8".encode("utf-16")[:-1],
    ],
    ids=["mixed", "after a mark", "cut short", "another code page", "half a character"],
)
def test_a_file_that_no_encoding_reads_is_refused_by_its_line(tmp_path, content):
    with pytest.raises(UsageError, match=r"units\.csv, line 2: .* save the file as UTF-8"):
        read(tmp_path, content)
    assert "\n8," in read(tmp_path, content, salvage=True)


@pytest.mark.parametrize(
    "content",
    [bytes(100), b"PK\3\4" + random.Random(1).randbytes(3000), b"7,Engine 7\n" * 300 + bytes(2)],
    ids=["zeros", "workbook", "after a power cut"],
)
def test_what_is_not_text_is_refused(tmp_path, content):
    with pytest.raises(UsageError, match="not a text file"):
        read(tmp_path, content)
