"""Reads a config file."""

import tomllib
from pathlib import Path

from pydantic import ValidationError

from spotter.errors import UsageError
from spotter.settings.config import Config
from spotter.settings.mistakes import describe
from spotter.textfile import read_text

MAX_CONFIG_BYTES = 1024 * 1024


def load_config(path: Path | str | None = None) -> Config:
    """The config in a TOML file, or the defaults. Raises UsageError on any mistake."""
    if path is None:
        return Config()
    path = Path(path)
    text = read_text(path, MAX_CONFIG_BYTES)
    try:
        tables = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise UsageError(f"{path}: not valid TOML: {error}. {_syntax_hint(text)}") from None
    beside = path.parent / str(tables.get("model", ""))
    if isinstance(tables.get("model"), str) and (beside / "model.bin").is_file():
        tables["model"] = str(beside.resolve())
    try:
        return Config.model_validate(tables, context={"folder": path.parent})
    except ValidationError as error:
        raise UsageError("\n".join(f"{path}: {line}" for line in describe(error, Config))) from None


def _syntax_hint(text: str) -> str:
    if any(quote in text for quote in "\u201c\u201d\u2018\u2019"):
        return 'Replace curly quotation marks with straight ones (").'
    if "\\" in text:
        return "Put Windows paths in single quotes, as in 'C:\\calls'."
    return 'Lines look like key = "text", key = 0.5 or [table].'
