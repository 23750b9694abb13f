"""Notices an edited config or roster file, and applies it if it is sound."""

import logging
from collections.abc import Callable
from pathlib import Path

from spotter.core.errors import SpotterError
from spotter.core.messages import Faults
from spotter.running.live.inputs import capture_keys
from spotter.settings.config import Config
from spotter.settings.load import load_config

SOURCE = "config"
_FIXED_AT_START = ("model", "recogniser", "console", "data_dir")

_log = logging.getLogger(__name__)
_Stamp = tuple[int, int, int] | None


def keys_needing_restart(started: Config, edited: Config) -> list[str]:
    keys = [key for key in _FIXED_AT_START if getattr(started, key) != getattr(edited, key)]
    return keys + ["upload"] * (capture_keys(started.upload) != capture_keys(edited.upload))


class ConfigWatcher:
    """`apply` raises SpotterError, having changed nothing, to refuse a config."""

    def __init__(
        self, path: Path, config: Config, apply: Callable[[Config], None], faults: Faults
    ) -> None:
        self._path = path
        self._started_with = config
        self._roster_file = config.roster_file
        self._apply = apply
        self._faults = faults
        self._applied = self._seen = self._stamps()
        if _edited_since(path, config):  # starting takes seconds
            self._applied = (None, None)

    def poll(self) -> None:
        stamps = self._stamps()
        # An editor may empty the file before it writes, and an empty config is a valid one.
        is_settled, self._seen = stamps == self._seen, stamps
        if not is_settled or stamps == self._applied:
            return
        self._applied = stamps
        try:
            self._reload()
        except SpotterError as error:
            self._refuse(str(error))
        except Exception as error:
            _log.exception("could not apply %s", self._path)
            self._refuse(f"{self._path}: cannot be applied ({type(error).__name__}).")

    def _reload(self) -> None:
        config = load_config(self._path)
        if config.roster_file != self._roster_file:
            self._roster_file = config.roster_file
            self._applied = self._seen = (self._applied[0], _stamp(config.roster_file))
        self._apply(config)
        self._faults.clear(SOURCE, "broken")
        if keys := keys_needing_restart(self._started_with, config):
            self._faults.report(
                SOURCE,
                "restart",
                f"{self._path}: the change to {', '.join(keys)} takes effect only after a "
                "restart. Everything else has been applied.",
            )
        else:
            self._faults.clear(SOURCE, "restart")

    def _refuse(self, why: str) -> None:
        self._faults.report(SOURCE, "broken", f"{why} The previous config stays in use.")

    def _stamps(self) -> tuple[_Stamp, _Stamp]:
        return _stamp(self._path), _stamp(self._roster_file)


def _edited_since(path: Path, config: Config) -> bool:
    try:
        return path.is_file() and load_config(path) != config  # a pipe can be read only once
    except SpotterError:
        return True


def _stamp(path: Path | None) -> _Stamp:
    try:
        status = path.stat() if path else None
    except OSError:
        return None
    return (status.st_ino, status.st_size, status.st_mtime_ns) if status else None
