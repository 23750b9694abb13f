import sys

import pytest

from spotter.cli.main import main
from tests.support import FakeClock, FaultLog


@pytest.fixture
def faults():
    return FaultLog()


@pytest.fixture
def clock():
    return FakeClock()


@pytest.fixture
def command(monkeypatch, capfd, tmp_path):
    """In this process, which is quicker. Returns the status, standard output and standard error."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("logging.basicConfig", lambda **_: None)
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["spotter", *arguments])
        with pytest.raises(SystemExit) as ending:
            main()
        return ending.value.code, *capfd.readouterr()

    return run
