"""What supervisors have set at the console. It lies in the data folder, over the config."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from spotter.core.errors import UsageError
from spotter.settings.codewords import CodewordSettings
from spotter.settings.config import MAX_CODEWORDS, Config, builtin_codewords
from spotter.settings.edit import replace_file
from spotter.settings.mistakes import describe

FILE_NAME = "tuning.json"
FORMAT_VERSION = 1


@dataclass(frozen=True, slots=True)
class Tuned:
    """One codeword's changes."""

    keys: dict[str, Any] = field(default_factory=dict)  # as in `[codewords.ID]`
    in_config: dict[str, Any] = field(default_factory=dict)  # what the config said of each then
    exceptions: list[str] = field(default_factory=list)  # added to the config's


Tuning = Mapping[str, Tuned]


def read_tuning(data_dir: Path) -> Tuning:
    path = data_dir / FILE_NAME
    try:
        stored = json.loads(path.read_bytes())
        if stored["version"] > FORMAT_VERSION:
            raise UsageError(f"{path}: written by a newer spotter. Upgrade this one.")
        tuning = {
            name: Tuned(dict(each["keys"]), dict(each["in_config"]), list(each["exceptions"]))
            for name, each in stored["codewords"].items()
        }
        for each in tuning.values():
            CodewordSettings.model_validate(each.keys | _listed(each.exceptions))
    except (FileNotFoundError, NotADirectoryError):
        return {}
    except OSError as error:
        raise UsageError(
            f"{path}: cannot be read ({error.strerror}). Check its owner and permissions."
        ) from None
    except (ValueError, KeyError, TypeError, AttributeError):
        raise UsageError(
            f"{path}: damaged. Restore it, or delete it to give up what was set at the console."
        ) from None
    return tuning


def write_tuning(data_dir: Path, tuning: Tuning) -> None:
    path = data_dir / FILE_NAME
    stored = {"version": FORMAT_VERSION, "codewords": {k: asdict(v) for k, v in tuning.items()}}
    try:
        replace_file(path, json.dumps(stored, indent=2).encode())
    except OSError as error:
        raise UsageError(
            f"{path}: cannot be written ({error.strerror}). Check the disk and its permissions."
        ) from None


def with_keys(config: Config, tuned: Tuned, name: str, keys: Mapping[str, Any]) -> Tuned:
    written = _written(config, name)
    merged = tuned.keys | dict(keys)
    # In a config, `enabled = true` also adds a codeword to sources whose profiles lack it.
    if merged.get("enabled") and written.get("enabled", True):
        del merged["enabled"]
    return replace(tuned, keys=merged, in_config={key: written.get(key) for key in merged})


def still_standing(config: Config, tuning: Tuning) -> Tuning:
    """The later change wins: a key lapses once the config's own value for it is edited."""
    standing = {}
    for name, tuned in tuning.items():
        written = _written(config, name)
        keys = {k: v for k, v in tuned.keys.items() if written.get(k) == tuned.in_config.get(k)}
        exists = name in builtin_codewords() or "phrases" in written | keys
        if exists and (keys or tuned.exceptions):
            standing[name] = Tuned(keys, {key: written.get(key) for key in keys}, tuned.exceptions)
    return standing


def tuned_config(config: Config, tuning: Tuning) -> Config:
    """Raises UsageError if the result would not be a sound config."""
    tables = dict(config.codewords)
    for name, tuned in still_standing(config, tuning).items():
        table = _written(config, name) | tuned.keys
        if tuned.exceptions:
            built_in = builtin_codewords().get(name, CodewordSettings()).exceptions
            table |= _listed([*table.get("exceptions", built_in), *tuned.exceptions])
        try:
            tables[name] = CodewordSettings.model_validate(table)
        except ValidationError as error:
            raise UsageError(" ".join(describe(error, CodewordSettings))) from None
    if len(tables) > MAX_CODEWORDS:
        raise UsageError(f"A site can have {MAX_CODEWORDS} codewords at most. Remove one.")
    return config.model_copy(update={"codewords": tables})


def _listed(exceptions: list[str]) -> dict[str, list[str]]:
    return {"exceptions": list(dict.fromkeys(exceptions))} if exceptions else {}


def _written(config: Config, name: str) -> dict[str, Any]:
    table = config.codewords.get(name, CodewordSettings())
    return table.model_dump(mode="json", exclude_unset=True)
