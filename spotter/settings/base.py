"""What every table in the config has in common."""

import os
import tomllib
from collections.abc import Iterable
from datetime import date
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationInfo,
    model_validator,
)

from spotter.core.resources import CONFIG_DIR
from spotter.core.windows import expand_home
from spotter.settings.error_messages import path_problem


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, hide_input_in_errors=True)

    @model_validator(mode="before")
    @classmethod
    def _any_letter_case(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        tidy = {str(key).lower().replace("-", "_"): value for key, value in table.items()}
        return tidy if len(tidy) == len(table) else table  # a key given twice is then refused

    def given(self) -> dict[str, Any]:
        """The keys that the table names, with their values."""
        return {key: getattr(self, key) for key in self.model_fields_set}

    def is_default(self, key: str) -> bool:
        return bool(getattr(self, key) == type(self).model_fields[key].default)


def read_bundled(name: str | Path) -> dict[str, Any]:
    """The tables of a TOML file in `config/`."""
    return tomllib.loads((CONFIG_DIR / name).read_text("utf-8"))


def _beside_config(path: Path | str, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path())
    found_at = folder / expand_home(path)
    if problem := path_problem(str(path), found_at):
        raise ValueError(problem)
    return found_at


def _folder_or_name(model: str, info: ValidationInfo) -> str:
    folder = _beside_config(model, info)
    return str(folder.resolve()) if model and os.path.isfile(folder / "model.bin") else model


def _day(value: object) -> date:
    try:
        return date.fromisoformat(str(value).strip())
    except ValueError:
        raise ValueError("should be a day, as year-month-day, such as 2027-03-01") from None


def fits(name: str, patterns: Iterable[str]) -> bool:
    folded = name.casefold()
    # Equality too: a channel may really be called "Fire [North]".
    return any(folded == each or fnmatchcase(folded, each) for each in map(str.casefold, patterns))


Day = Annotated[date, BeforeValidator(_day)]
ConfigPath = Annotated[Path, AfterValidator(_beside_config)]  # relative to the config file
Model = Annotated[str, AfterValidator(_folder_or_name)]  # a size, a hub id or a folder
Sensitivity = Annotated[float, Field(ge=0, le=1, strict=True, allow_inf_nan=False)]
