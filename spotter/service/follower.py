"""Follows trials and on-air tests from a thread on which a slow disk holds up nobody."""

from pathlib import Path

from spotter.core.clock import Clock
from spotter.core.messages import Faults
from spotter.incidents.manager import IncidentManager
from spotter.service.on_air import OnAirTests
from spotter.service.trials import Trials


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
