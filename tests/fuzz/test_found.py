from pathlib import Path

import pytest

from tests.fuzz.targets import TARGETS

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
