"""What supervisors have set at the console. It lies in the data folder, over the config."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from spotter.core.atomic_file import replace_file
from spotter.core.errors import UsageError, writing
from spotter.settings.codewords import CodewordSettings
from spotter.settings.config import MAX_CODEWORDS, Config, builtin_codewords
from spotter.settings.error_messages import describe

FILE_NAME = "tuning.json"
FORMAT_VERSION = 1


@dataclass(frozen=True, slots=True)
class Override:
    """One codeword's changes."""

    keys: dict[str, Any] = field(default_factory=dict)  # as in `[codewords.ID]`
    in_config: dict[str, Any] = field(default_factory=dict)  # what the config said of each then
    exceptions: list[str] = field(default_factory=list)  # added to the config's


Overrides = Mapping[str, Override]


def read_overrides(data_dir: Path) -> Overrides:
    path = data_dir / FILE_NAME
    try:
        stored = json.loads(path.read_bytes())
        if stored["version"] > FORMAT_VERSION:
            raise UsageError(f"{path}: written by a newer spotter. Upgrade this one.")
        overrides = {
            name: Override(dict(each["keys"]), dict(each["in_config"]), list(each["exceptions"]))
            for name, each in stored["codewords"].items()
        }
        for each in overrides.values():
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
    return overrides


def write_overrides(data_dir: Path, overrides: Overrides) -> None:
    path = data_dir / FILE_NAME
    stored = {"version": FORMAT_VERSION, "codewords": {k: asdict(v) for k, v in overrides.items()}}
    with writing(path, "Check the disk and its permissions."):
        replace_file(path, json.dumps(stored, indent=2).encode())


def with_keys(config: Config, override: Override, name: str, keys: Mapping[str, Any]) -> Override:
    written = _written(config, name)
    merged = override.keys | dict(keys)
    # In a config, `enabled = true` also adds a codeword to sources whose profiles lack it.
    if merged.get("enabled") and written.get("enabled", True):
        del merged["enabled"]
    return replace(override, keys=merged, in_config={key: written.get(key) for key in merged})


def without_lapsed(config: Config, overrides: Overrides) -> Overrides:
    """The later change wins: a key lapses once the config's own value for it is edited."""
    kept = {}
    for name, each in overrides.items():
        written = _written(config, name)
        keys = {k: v for k, v in each.keys.items() if written.get(k) == each.in_config.get(k)}
        exists = name in builtin_codewords() or "phrases" in written | keys
        if exists and (keys or each.exceptions):
            kept[name] = Override(keys, {key: written.get(key) for key in keys}, each.exceptions)
    return kept


def with_overrides(config: Config, overrides: Overrides) -> Config:
    """Raises UsageError if the result would not be a valid config."""
    tables = dict(config.codewords)
    for name, override in without_lapsed(config, overrides).items():
        table = _written(config, name) | override.keys
        if override.exceptions:
            built_in = builtin_codewords().get(name, CodewordSettings()).exceptions
            table |= _listed([*table.get("exceptions", built_in), *override.exceptions])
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
