"""What every table in the config has in common."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationInfo, model_validator

from spotter.settings.mistakes import path_problem


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, hide_input_in_errors=True)

    @model_validator(mode="before")
    @classmethod
    def _any_letter_case(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        tidy = {str(key).lower().replace("-", "_"): value for key, value in table.items()}
        return tidy if len(tidy) == len(table) else table  # a key given twice is then refused


def _beside_config(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path())
    found_at = folder / path.expanduser()
    if problem := path_problem(str(path), found_at):
        raise ValueError(problem)
    return found_at


ConfigPath = Annotated[Path, AfterValidator(_beside_config)]  # relative to the config file
Sensitivity = Annotated[float, Field(ge=0, le=1, strict=True, allow_inf_nan=False)]
