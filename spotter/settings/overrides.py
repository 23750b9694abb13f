"""What supervisors have set at the console. It lies in the data folder, over the config."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from spotter.core.atomic_file import replace_file
from spotter.core.errors import UsageError, writing
from spotter.settings.codewords import CodewordSettings
from spotter.settings.config import MAX_CODEWORDS, Config, builtin_codewords
from spotter.settings.error_messages import describe

FILE_NAME = "tuning.json"
FORMAT_VERSION = 1

Tables = Mapping[str, CodewordSettings]


@dataclass(frozen=True, slots=True)
class Override:
    """One codeword's changes."""

    keys: dict[str, Any]  # as in `[codewords.ID]`
    in_config: dict[str, Any]  # what the config said of each then
    exceptions: list[str]  # added to the config's


UNCHANGED = Override({}, {}, [])


@dataclass(frozen=True, slots=True)
class Overrides:
    codewords: dict[str, Override]  # the whole site's
    agencies: dict[str, dict[str, Override]] = field(default_factory=dict)
    version: int = FORMAT_VERSION

    def of(self, agency: str | None) -> dict[str, Override]:
        return self.codewords if agency is None else self.agencies.get(agency, {})

    def replacing(self, agency: str | None, own: dict[str, Override]) -> "Overrides":
        if agency is None:
            return replace(self, codewords=own)
        return replace(self, agencies=self.agencies | {agency: own})


NO_OVERRIDES = Overrides({})
_JSON = TypeAdapter(Overrides)


def read_overrides(data_dir: Path) -> Overrides:
    path = data_dir / FILE_NAME
    try:
        content = path.read_bytes()
        if TypeAdapter(_Versioned).validate_json(content).version > FORMAT_VERSION:
            raise UsageError(f"{path}: written by a newer spotter. Upgrade this one.")
        overrides = _JSON.validate_json(content)
        for own in (overrides.codewords, *overrides.agencies.values()):
            for each in own.values():
                CodewordSettings.model_validate({**each.keys, "exceptions": each.exceptions})
    except (FileNotFoundError, NotADirectoryError):
        return NO_OVERRIDES
    except OSError as error:
        raise UsageError(
            f"{path}: cannot be read ({error.strerror}). Check its owner and permissions."
        ) from None
    except ValidationError:
        raise UsageError(
            f"{path}: damaged. Restore it, or delete it to give up what was set at the console."
        ) from None
    return overrides


@dataclass(frozen=True, slots=True)
class _Versioned:
    version: int


def write_overrides(data_dir: Path, overrides: Overrides) -> None:
    path = data_dir / FILE_NAME
    with writing(path, "Check the disk and its permissions."):
        replace_file(path, _JSON.dump_json(overrides, indent=2))


def own_tables(config: Config, agency: str | None) -> Tables:
    """The `[codewords.ID]` tables of the site or of one agency, with nothing inherited."""
    return config.codewords if agency is None else config.agencies[agency].codewords


def with_keys(tables: Tables, override: Override, name: str, keys: Mapping[str, Any]) -> Override:
    written = _written(tables, name)
    return replace(override, keys=dict(keys), in_config={key: written.get(key) for key in keys})


def without_lapsed(config: Config, overrides: Overrides) -> Overrides:
    """The later change wins: a key lapses once the config's own value for it is edited.

    Those of an agency that the config lacks are kept, in case it comes back.
    """
    everyone = (overrides.codewords, *overrides.agencies.values())
    made = [name for own in everyone for name, each in own.items() if "phrases" in each.keys]
    written = [name for each in (config, *config.agencies.values()) for name in each.codewords]
    known = {*builtin_codewords(), *written, *made}
    site = _still_standing(config.codewords, overrides.codewords, known)
    agencies = {
        name: _still_standing(own_tables(config, name), own, known)
        for name, own in overrides.agencies.items()
        if name in config.agencies
    }
    return Overrides(site, overrides.agencies | agencies)


def with_overrides(config: Config, overrides: Overrides) -> Config:
    """Raises UsageError if the result would not be a valid config."""
    standing = without_lapsed(config, overrides)
    site = _laid_over(config.codewords, standing.codewords, {})
    agencies = {
        name: agency.model_copy(update={"codewords": _laid_over(agency.codewords, own, site)})
        for name, agency in config.agencies.items()
        if (own := standing.of(name))
    }
    changed = {"codewords": site} | ({"agencies": config.agencies | agencies} if agencies else {})
    return config.model_copy(update=changed)


def _still_standing(
    tables: Tables, own: Mapping[str, Override], known: set[str]
) -> dict[str, Override]:
    kept = {}
    for name, each in own.items():
        written = _written(tables, name)
        keys = {k: v for k, v in each.keys.items() if written.get(k) == each.in_config.get(k)}
        if name in known and (keys or each.exceptions):
            kept[name] = with_keys(tables, each, name, keys)
    return kept


def _laid_over(tables: Tables, own: Mapping[str, Override], inherited: Tables) -> Tables:
    changed = dict(tables)
    for name, override in own.items():
        table = _written(tables, name) | override.keys
        if override.exceptions:
            below = _written(builtin_codewords(), name) | _written(inherited, name) | table
            listed = [*below.get("exceptions", ()), *override.exceptions]
            table["exceptions"] = list(dict.fromkeys(listed))
        try:
            changed[name] = CodewordSettings.model_validate(table)
        except ValidationError as error:
            raise UsageError(" ".join(describe(error, CodewordSettings))) from None
    if len(changed) > MAX_CODEWORDS:
        raise UsageError(f"A site can have {MAX_CODEWORDS} codewords at most. Remove one.")
    return changed


def _written(tables: Tables, name: str) -> dict[str, Any]:
    return tables.get(name, CodewordSettings()).model_dump(mode="json", exclude_unset=True)
