"""Builders and waiting, shared by all tests."""

import socket
import time
from pathlib import Path

import pytest

from spotter.core.messages import Finding

REPO = Path(__file__).resolve().parent.parent
FIXTURES = REPO / "audio_fixtures"
REAL_AUDIO = REPO.parent / "shared" / "audio"

needs_real_audio = pytest.mark.skipif(
    not REAL_AUDIO.is_dir(), reason="third-party radio recordings are not part of the project"
)


class FakeClock:
    def __init__(self, now_s=1_800_000_000.0):
        self._now_s = now_s
        self._monotonic_s = 0.0

    def now_s(self):
        return self._now_s

    def monotonic_s(self):
        return self._monotonic_s

    def advance(self, duration_s):
        self._now_s += duration_s
        self._monotonic_s += duration_s

    def step(self, offset_s):
        """Sets the wall clock alone, as a time server would."""
        self._now_s += offset_s


class FaultLog:
    def __init__(self):
        self.active = {}
        self.history = []

    def report(self, source, cause, message):
        if (source, cause) not in self.active:
            self.history.append(("trouble", source, cause))
        self.active[source, cause] = message

    report_loss = report

    def clear(self, source, cause):
        if self.active.pop((source, cause), None) is not None:
            self.history.append(("recovered", source, cause))


def wait_until(condition, timeout_s=60):
    deadline_s = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline_s, "gave up waiting"
        time.sleep(0.05)
    return result


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def finding(**changes):
    fields = {
        "id": "f1",
        "tier": "alert",
        "codeword": "utah",
        "label": "Utah",
        "meaning": "The crew is being threatened.",
        "severity": "emergency",
        "score": 0.9,
        "alerts_from": 0.1,
        "utterance": "Utah Engine 7 has arrived.",
        "span": (0, 4),
        "transmission_id": "t1",
        "source": "fire-main",
        "channel": "fire-main",
        "start_s": 10.0,
        "end_s": 12.5,
        "started_at_s": 1_800_000_000.0,
        "unit": "Engine 7",
        "unit_from": "spoken",
    }
    return Finding(**fields | changes)
