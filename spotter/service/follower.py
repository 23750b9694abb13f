"""Follows trials and on-air tests on a thread of its own, where a slow disk holds up nobody."""

import logging
import threading
from pathlib import Path

from spotter.core.clock import Clock
from spotter.core.messages import Faults
from spotter.incidents.manager import IncidentManager
from spotter.service.on_air import OnAirTests
from spotter.service.trials import Trials

_EVERY_S = 0.5
_AFTER_A_FAILURE_S = 30.0

_log = logging.getLogger(__name__)


class Service:
    """Make it before listening begins, so that a test that was running is still a drill."""

    def __init__(
        self, manager: IncidentManager, data_dir: Path, clock: Clock, faults: Faults
    ) -> None:
        self.data_dir = data_dir
        self.tests = OnAirTests(manager, data_dir, clock)
        self.trials = Trials(data_dir)
        self._manager = manager
        self._clock = clock
        self._faults = faults
        self._stopping = threading.Event()

    def run(self) -> None:
        """Until `stop`."""
        while not self._stopping.is_set():
            try:
                self.follow()
            except Exception:
                _log.exception("An on-air test could not be followed")
                self._stopping.wait(_AFTER_A_FAILURE_S)
            self._stopping.wait(_EVERY_S)

    def stop(self) -> None:
        self._stopping.set()

    def follow(self) -> None:
        try:
            try:
                self.tests.follow()
            finally:
                self.trials.follow(self._manager.state.config, self._clock.now_s())
        except OSError as error:
            message = (
                f"The record of the trial or on-air test cannot be written in {self.data_dir} "
                f"({error.strerror}). Check the disk's free space and the folder's permissions."
            )
            self._faults.report("service", "unwritable", message)
        else:
            self._faults.clear("service", "unwritable")
