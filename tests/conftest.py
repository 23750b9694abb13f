"""The quick set, and the fixtures that tests of several parts use."""

import os
import sys

import pytest

from spotter.cli.main import main
from tests.listening import ENVIRONMENT
from tests.support import FakeClock, FaultLog

NOT_QUICK = {"model", "browser", "ray", "slow"}  # markers, described in pyproject.toml
# Nothing can be read or made under a file, so a model fails to load, and the error shows this name.
NO_MODELS = os.path.join(__file__, "the-quick-set-has-no-models--add-pytest.mark.model")


def pytest_addoption(parser):
    parser.addoption(
        "--quick", action="store_true", help="Leave out tests marked model, browser, ray or slow."
    )


def pytest_configure(config):
    if config.getoption("--quick"):
        for environment in (os.environ, ENVIRONMENT):
            environment.update(SPOTTER_MODELS=NO_MODELS, HF_HOME=NO_MODELS, HF_HUB_OFFLINE="1")


@pytest.hookimpl(tryfirst=True)  # before `-m` reads the markers
def pytest_collection_modifyitems(config, items):
    for item in items:
        if "browser" in item.fixturenames:
            item.add_marker("browser")
    if config.getoption("--quick"):
        left_out = {item for item in items if NOT_QUICK & {m.name for m in item.iter_markers()}}
        config.hook.pytest_deselected(items=list(left_out))
        items[:] = [item for item in items if item not in left_out]


def pytest_terminal_summary(terminalreporter, exitstatus, config):
    if config.getoption("--quick") and exitstatus == pytest.ExitCode.TESTS_FAILED:
        terminalreporter.line("No model loads under --quick. Mark a test that needs one as model.")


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
