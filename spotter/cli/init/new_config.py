"""The config as the answers build it up, and as it is written."""

import itertools
import shutil
from pathlib import Path
from typing import Any

import tomlkit
from pydantic import ValidationError

from spotter.cli.output import say
from spotter.core.atomic_file import replace_file
from spotter.core.errors import UsageError, writing
from spotter.settings.config import Config
from spotter.settings.error_messages import describe
from spotter.settings.load import load_config

_OPENING = """\
# Written by `spotter init`. docs/config.md lists every key. Most edits apply without a restart.
"""
# In the order of the file: TOML needs plain keys above the first table.
_COMMENTS = {
    "profiles": "Whose codewords and procedures to use.",
    "roster": "Your call signs, which correct near misses.",
    "roster_file": "Your units, and their radio IDs if it has them.",
    "roster_column": "The column of that file that names the units.",
    "trial_until": "A silent trial: until this day nothing sounds, and nobody is paged.",
    "model": "The speech model.",
    "data_dir": "Where incidents and accounts are kept.",
    "codewords": "Codewords besides those of the profiles.",
    "sources": "What to listen to.",
    "upload": "Recorders send their calls here with this key, as to an Rdio Scanner server.",
    "notify": "Who else is told of an alert.",
    "console": "Who may open the console. Add people with `spotter account add NAME`.",
}


class NewConfig:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.config = Config()
        self._tables: dict[str, Any] = {}

    def preview(self, **keys: Any) -> Config:
        """The config as it would be with these keys. Raises UsageError."""
        try:
            return Config.model_validate(self._with(keys))
        except ValidationError as error:
            raise UsageError(f"{' '.join(describe(error, Config)).rstrip('.')}.") from None

    def set(self, **keys: Any) -> None:
        """A key that is None is left out."""
        self.config, self._tables = self.preview(**keys), self._with(keys)

    def write(self) -> Config:
        """Keeps a copy of what was there. Returns the config as `listen` will read it."""
        parts = [
            f"\n# {comment}\n{tomlkit.dumps({key: self._tables[key]})}"
            for key, comment in _COMMENTS.items()
            if key in self._tables
        ]
        with writing(self.path, "Name another with --config."):
            if self.path.exists():
                names = (Path(f"{self.path}.{number}.bak") for number in itertools.count(1))
                copy = next(each for each in names if not each.exists())
                shutil.copy2(self.path, copy)
                say(f"\nThe old config is kept as {copy}.")
            replace_file(self.path, "".join([_OPENING, *parts]).encode(errors="replace"))
        say(f"\nWrote {self.path}.")
        return load_config(self.path)

    def _with(self, keys: dict[str, Any]) -> dict[str, Any]:
        return {key: value for key, value in (self._tables | keys).items() if value is not None}
