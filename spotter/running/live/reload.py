"""Notices an edit of the config or a file that it names, and says what the edit lost."""

import logging
from collections.abc import Callable, Iterable
from pathlib import Path

from spotter.core.errors import SpotterError
from spotter.core.messages import Faults
from spotter.notify.notifier import destination_name
from spotter.running.live.inputs import capture_keys
from spotter.settings.config import Config
from spotter.settings.load import load_config

SOURCE = "config"
_FIXED_AT_START = ("model", "recogniser", "console", "data_dir")
_UNLESS_MEANT = "If that was not meant, check that the file was saved whole."

_log = logging.getLogger(__name__)
_Stamp = tuple[int, int, int] | None


def keys_needing_restart(started: Config, edited: Config) -> list[str]:
    keys = [key for key in _FIXED_AT_START if getattr(started, key) != getattr(edited, key)]
    return keys + ["upload"] * (capture_keys(started.upload) != capture_keys(edited.upload))


def report_what_went(before: Config, after: Config, closed: Iterable[str], faults: Faults) -> bool:
    """True if a source or destination went. A file that is saved cut off is still a valid one."""
    kept = {each.url for each in after.notify}
    numbered = enumerate(before.notify, start=1)
    gone = [*closed, *(destination_name(d, n) for n, d in numbered if d.url not in kept)]
    if gone:
        message = f"An edit of the config has removed {', '.join(gone)}. {_UNLESS_MEANT}"
        faults.report(SOURCE, "removed", message)
    if any(each.takes_emergencies for each in after.notify):
        faults.clear(SOURCE, "no-destination")
    elif any(each.takes_emergencies for each in before.notify):
        message = "The config has lost its last destination for emergencies, so nobody is paged."
        faults.report_loss(SOURCE, "no-destination", f"{message} {_UNLESS_MEANT}")
    if after.named_sources():
        faults.clear(SOURCE, "no-source")
    elif before.named_sources():
        message = "The config has lost its last source, which is heard only until a restart."
        faults.report_loss(SOURCE, "no-source", f"{message} {_UNLESS_MEANT}")
    return bool(gone)


class ConfigWatcher:
    """`apply` raises SpotterError, having changed nothing, to refuse a config."""

    def __init__(
        self, path: Path, config: Config, apply: Callable[[Config], None], faults: Faults
    ) -> None:
        self._path = path
        self._started_with = config
        self._named = config.named_files().values()
        self._apply = apply
        self._faults = faults
        self._applied = self._seen = self._stamps()
        if _edited_since(path, config):  # starting takes seconds
            self._applied = []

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
        self._named = config.named_files().values()
        self._applied = self._seen = self._applied[:1] + self._stamps()[1:]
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

    def _stamps(self) -> list[_Stamp]:
        return list(map(_stamp, (self._path, *self._named)))


def _edited_since(path: Path, config: Config) -> bool:
    try:
        return path.is_file() and load_config(path) != config  # a pipe can be read only once
    except SpotterError:
        return True


def _stamp(path: Path) -> _Stamp:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns
