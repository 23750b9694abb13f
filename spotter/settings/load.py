"""Reads a config file."""

import tomllib
from pathlib import Path

from pydantic import ValidationError

from spotter.core.errors import UsageError
from spotter.core.textfile import read_text
from spotter.settings.config import Config
from spotter.settings.error_messages import describe, syntax_hint

MAX_CONFIG_BYTES = 1024 * 1024


def load_config(path: Path | str | None = None) -> Config:
    """The config in a TOML file, or the defaults. Raises UsageError on any mistake."""
    if path is None:
        return Config()
    path = Path(path)
    text = read_text(path, MAX_CONFIG_BYTES)
    try:
        tables = tomllib.loads(text)
    except (ValueError, RecursionError) as error:  # a huge number is no TOMLDecodeError
        hint = syntax_hint(text, str(error))
        raise UsageError(f"{path}: not valid TOML: {error}. {hint}") from None
    try:
        return Config.model_validate(tables, context={"folder": path.parent})
    except ValidationError as error:
        raise UsageError("\n".join(f"{path}: {line}" for line in describe(error, Config))) from None
