import re

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from run import LOCK, PYTHONS
from scripts import lock
from scripts.pack import pins_for
from tests.support import REPO

FIX = "Run: python3 run.py lock"


def test_the_lock_was_made_from_these_requirements():
    assert LOCK.read_text().splitlines()[0] == lock.heading(), FIX


def test_every_requirement_has_a_pin_that_fits():
    pins = [Requirement(line) for line in lock.pins_in(LOCK.read_text())]
    versions = [(pin.name, next(iter(pin.specifier)).version) for pin in pins]
    for wanted in map(Requirement, lock.everything()):
        name = canonicalize_name(wanted.name)
        assert any(n == name and v in wanted.specifier for n, v in versions), f"{wanted}. {FIX}"


def test_the_lock_holds_versions_and_no_address():
    for line in lock.pins_in(LOCK.read_text()):
        assert re.fullmatch(r"[\w.-]+==[\w.]+( ; [^/@]+)?", line)


def test_pip_and_run_py_accept_the_same_pythons():
    after_newest = int(PYTHONS[-1].split(".")[1]) + 1
    assert f'">={PYTHONS[0]},<3.{after_newest}"' in (REPO / "pyproject.toml").read_text()


@pytest.mark.parametrize("system", ["windows-amd64", "linux-x86_64", "darwin-x86_64"])
def test_a_pack_takes_the_sites_libraries_and_not_this_machines(system):
    names = [pin.partition("==")[0] for pin in pins_for(system, "3.12")]
    assert ("tzdata" in names) == (system == "windows-amd64")
    assert names.count("onnxruntime") == 1
    assert "pytest" not in names
