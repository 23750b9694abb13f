"""The settings of a running station: its config, the console's changes, and a log of both."""

import hashlib
import json
import stat
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from spotter.core.clock import Clock
from spotter.core.errors import SpotterError, UsageError
from spotter.core.messages import Faults
from spotter.settings.changelog import ChangeLog, Where
from spotter.settings.config import Config
from spotter.settings.edit import replace_file, set_sensitivities
from spotter.settings.tuned import Tuning, read_tuning, still_standing, tuned_config, write_tuning

_SOURCE = "config"
# Any other value may hold a password, so the log says only that it changed.
_SHOWN = ("profiles", "model", "sensitivity", "codewords", "incidents")

Edit = Callable[[Config, Tuning], Tuning]


class SiteSettings:
    """`apply` puts a config to use, or raises SpotterError having changed nothing."""

    def __init__(
        self,
        written: Config,
        config_path: Path | None,
        data_dir: Path,
        clock: Clock,
        faults: Faults,
        apply: Callable[[Config], None],
    ) -> None:
        self.log = ChangeLog(data_dir)
        self.config = self.written = written  # in use, and as the config file has it
        self.tuning: Tuning = {}
        self._config_path = config_path
        self._data_dir = data_dir
        self._logged_path = data_dir / "logged-settings.json"
        self._clock = clock
        self._faults = faults
        self._apply = apply
        self._lock = threading.Lock()
        self._is_tuning_unusable = False
        self._take(written, lambda _: None)

    def settled(self) -> Config:
        """The config in use, once any change under way has been applied and logged."""
        with self._lock:
            return self.config

    def take_config(self, written: Config) -> None:
        """The config file has been edited."""
        with self._lock:
            self._take(written, self._apply)

    def retry_tuning(self) -> None:
        """Takes up the console's changes again once their file has been mended or deleted."""
        with self._lock, suppress(SpotterError):
            if self._is_tuning_unusable:
                tuned_config(self.written, read_tuning(self._data_dir))
                self._take(self.written, self._apply)

    def preview(self, edit: Edit) -> Config:
        with self._lock:
            return tuned_config(self.written, edit(self.written, self.tuning))

    def change(self, by: str, edit: Edit) -> None:
        """Stores, applies and logs it. Raises SpotterError, having changed nothing."""
        with self._lock:
            stored = read_tuning(self._data_dir)  # a damaged file is never written over
            tuning = still_standing(self.written, edit(self.written, stored))
            config = tuned_config(self.written, tuning)
            write_tuning(self._data_dir, tuning)
            try:
                self._apply(config)
            except SpotterError:
                write_tuning(self._data_dir, stored)
                raise
            self.config, self.tuning = config, tuning
            self._log_changes(by, "console")

    def copy_to_config(self, codeword: str, sensitivity: float) -> None:
        """Where the config file can be written, it is kept true as well."""
        with suppress(UsageError, OSError):
            if self._config_path and self._config_path.stat().st_mode & stat.S_IWUSR:
                set_sensitivities(self._config_path, {codeword: sensitivity})

    def _take(self, written: Config, apply: Callable[[Config], None]) -> None:
        try:
            stored = read_tuning(self._data_dir)
            tuning = still_standing(written, stored)
            config = tuned_config(written, tuning)
            self._faults.clear(_SOURCE, "tuning")
            self._is_tuning_unusable = False
        except UsageError as error:
            self._is_tuning_unusable = True
            config, stored, tuning = written, {}, {}
            message = f"{error} Until then, codewords and changes from the console are not in use."
            self._faults.report(_SOURCE, "tuning", message)
        apply(config)
        self.config, self.written, self.tuning = config, written, tuning
        if tuning != stored:
            with suppress(UsageError):  # what has lapsed is also left out at every reading
                write_tuning(self._data_dir, tuning)
        self._log_changes(None, "config file")

    def _log_changes(self, by: str | None, where: Where) -> None:
        """Against the settings last logged, so that an edit made while stopped is logged too."""
        now = dict(_flattened(self.config))
        try:
            before = dict(json.loads(self._logged_path.read_bytes()))
        except (OSError, ValueError, TypeError):
            before = None
        if before == now:
            return
        try:
            for name, text in () if before is None else _differences(before, now):
                self.log.add(self._clock.now_s(), by, where, name, text)
            replace_file(self._logged_path, json.dumps(now).encode())
            self._faults.clear(_SOURCE, "log")
        except OSError as error:
            if before is not None:
                self._faults.report(
                    _SOURCE,
                    "log",
                    f"{self.log.path}: a change of settings could not be logged "
                    f"({error.strerror}). Check the disk and the file's permissions.",
                )


def _flattened(config: Config) -> Iterator[tuple[str, str]]:
    def walk(name: str, value: Any) -> Iterator[tuple[str, str]]:
        if isinstance(value, dict):
            for key, part in value.items():
                yield from walk(f"{name}.{key}", part)
        else:
            text = json.dumps(value, default=_revealed, ensure_ascii=False)
            yield name, text if _is_shown(name) else _digest(text.encode(errors="replace"))

    for name, value in config.model_dump(exclude_unset=True).items():
        yield from walk(name, value)
    if config.roster_file:
        with suppress(OSError):
            yield "the roster file", _digest(config.roster_file.read_bytes())


def _is_shown(name: str) -> bool:
    return name.partition(".")[0] in _SHOWN


def _revealed(value: Any) -> str:
    return str(value.get_secret_value() if hasattr(value, "get_secret_value") else value)


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _differences(before: dict[str, str], now: dict[str, str]) -> Iterator[tuple[str, str]]:
    for name in now | before:
        if before.get(name) != now.get(name):
            yield name, _in_words(name, before.get(name), now.get(name))


def _in_words(name: str, before: str | None, after: str | None) -> str:
    if not _is_shown(name):
        return "Set." if before is None else "Removed." if after is None else "Changed."
    if before is None:
        return f"Set to {after}."
    return f"No longer set; it was {before}." if after is None else f"From {before} to {after}."
