"""The settings in use while listening: the config file, with the console's overrides."""

import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from spotter.core.clock import Clock
from spotter.core.errors import SpotterError, UsageError
from spotter.core.messages import Faults
from spotter.settings.change_log import ChangeLog, Where
from spotter.settings.config import Config
from spotter.settings.overrides import (
    NO_OVERRIDES,
    Overrides,
    read_overrides,
    with_overrides,
    without_lapsed,
    write_overrides,
)

_SOURCE = "config"

Edit = Callable[[Config, Overrides], Overrides]


class LiveSettings:
    """`apply` puts a config to use, or raises SpotterError having changed nothing."""

    def __init__(
        self,
        written: Config,
        data_dir: Path,
        clock: Clock,
        faults: Faults,
        apply: Callable[[Config], None],
    ) -> None:
        self.log = ChangeLog(data_dir)
        self.config = self.written = written  # in use, and as the config file has it
        self.overrides = NO_OVERRIDES
        self._data_dir = data_dir
        self._clock = clock
        self._faults = faults
        self._apply = apply
        self._lock = threading.Lock()
        self._are_overrides_unusable = False
        self._take(written, lambda _: None)

    def settled(self) -> Config:
        """The config in use, once any change under way has been applied and logged."""
        with self._lock:
            return self.config

    def take_config(self, written: Config) -> None:
        """The config file has been edited."""
        with self._lock:
            self._take(written, self._apply)

    def retry_overrides(self) -> None:
        """Takes up the console's changes again once their file has been mended or deleted."""
        with self._lock, suppress(SpotterError):
            if self._are_overrides_unusable:
                with_overrides(self.written, read_overrides(self._data_dir))
                self._take(self.written, self._apply)

    def preview(self, edit: Edit) -> Config:
        with self._lock:
            return with_overrides(self.written, edit(self.written, self.overrides))

    def change(self, by: str, edit: Edit) -> None:
        """Stores, applies and logs it. Raises SpotterError, having changed nothing."""
        with self._lock:
            stored = read_overrides(self._data_dir)  # a damaged file is never written over
            overrides = without_lapsed(self.written, edit(self.written, stored))
            config = with_overrides(self.written, overrides)
            write_overrides(self._data_dir, overrides)
            try:
                self._apply(config)
            except SpotterError:
                write_overrides(self._data_dir, stored)
                raise
            self.config, self.overrides = config, overrides
            self._log_changes(by, "console")

    def _take(self, written: Config, apply: Callable[[Config], None]) -> None:
        try:
            stored = read_overrides(self._data_dir)
            overrides = without_lapsed(written, stored)
            config = with_overrides(written, overrides)
            self._faults.clear(_SOURCE, "tuning")
            self._are_overrides_unusable = False
        except UsageError as error:
            self._are_overrides_unusable = True
            config, stored, overrides = written, NO_OVERRIDES, NO_OVERRIDES
            message = f"{error} Until then, codewords and changes from the console are not in use."
            self._faults.report(_SOURCE, "tuning", message)
        apply(config)
        self.config, self.written, self.overrides = config, written, overrides
        if overrides != stored:
            with suppress(UsageError):  # what has lapsed is also left out at every reading
                write_overrides(self._data_dir, overrides)
        self._log_changes(None, "config file")

    def _log_changes(self, by: str | None, where: Where) -> None:
        try:
            if self.log.add_changes(self._clock.now_s(), by, where, self.config):
                self._faults.clear(_SOURCE, "log")
        except OSError as error:
            self._faults.report(
                _SOURCE,
                "log",
                f"{self.log.path}: a change of settings could not be logged "
                f"({error.strerror}). Check the disk and the file's permissions.",
            )
