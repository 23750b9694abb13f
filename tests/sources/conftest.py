import pytest

from tests.sources.rig import Collector
from tests.support import FaultLog


@pytest.fixture
def sink():
    return Collector()


@pytest.fixture
def faults():
    return FaultLog()
