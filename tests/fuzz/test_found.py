import random
from pathlib import Path

import av
import pytest

from spotter.audio.decode import decode_file
from spotter.core.errors import InputError
from spotter.sources.formats.probe import Container
from spotter.sources.recorders.metadata import container_of
from tests.fuzz.targets import APART, TARGETS

FOUND = sorted(Path(__file__).parent.glob("found/*"))


@pytest.mark.parametrize("name", TARGETS)
def test_each_parser_passes_its_starting_inputs(name):
    check, seeds = TARGETS[name]
    for seed in seeds:
        check(seed)


@pytest.mark.parametrize("path", FOUND, ids=lambda path: path.name)
def test_what_once_broke_a_parser_no_longer_does(path):
    check, _ = TARGETS[path.name.partition(".")[0]]
    check(path.read_bytes())


@pytest.mark.parametrize("name", TARGETS)
def test_each_parser_survives_damage_to_its_starting_inputs(name):
    check, seeds = TARGETS[name]
    chance = random.Random(name)
    for _ in range(150):
        data = bytearray(chance.choice(seeds))
        for _ in range(chance.randint(1, 4)):
            at = chance.randrange(min(len(data), 400) + 1)
            data[at : at + chance.randint(0, 4)] = chance.choice(
                [b"", b"\xff" * 4, chance.randbytes(4)]
            )
        check(bytes(data))


def test_a_wav_whose_chunk_claims_gigabytes_is_refused_unread(tmp_path, monkeypatch):
    content = (Path(__file__).parent / "found/tags.list-of-four-gigabytes").read_bytes()
    (tmp_path / "a.wav").write_bytes(content.partition(APART)[2])
    monkeypatch.delattr(av, "open")
    assert container_of(tmp_path / "a.wav") == Container()
    with pytest.raises(InputError, match="header is damaged"):
        list(decode_file(tmp_path / "a.wav"))
