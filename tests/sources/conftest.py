from functools import partial

import pytest

from tests.sources.rig import Collector, Wire
from tests.support import FaultLog


@pytest.fixture
def sink():
    return Collector()


@pytest.fixture
def faults():
    return FaultLog()


@pytest.fixture
def wire(sink, faults):
    return partial(Wire, sink, faults)
