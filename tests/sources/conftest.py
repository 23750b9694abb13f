from functools import partial

import pytest

from tests.sources.rig import Collector, UdpByHand
from tests.support import FaultLog


@pytest.fixture
def sink():
    return Collector()


@pytest.fixture
def faults():
    return FaultLog()


@pytest.fixture
def udp_by_hand(sink, faults):
    return partial(UdpByHand, sink, faults)
