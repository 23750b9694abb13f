"""Changes a user's config file and leaves their comments and layout alone."""

import threading
import tomllib
from collections.abc import Mapping
from pathlib import Path

import tomlkit
from pydantic import ValidationError
from tomlkit.exceptions import TOMLKitError
from tomlkit.items import InlineTable

from spotter.core.atomic_file import replace_file
from spotter.core.errors import UsageError, writing
from spotter.core.textfile import read_text
from spotter.settings.config import Config, builtin_codewords
from spotter.settings.error_messages import describe
from spotter.settings.load import MAX_CONFIG_BYTES, load_config

_editing = threading.Lock()


def set_sensitivities(path: Path, sensitivities: Mapping[str, float]) -> list[str]:
    """Sets `codewords.ID.sensitivity` for each id, making the file if there is none.

    Leaves out, and returns, the ids that the file cannot name: those added at the console.
    Raises UsageError, with the file untouched, if it is broken or would become so.
    """
    with _editing:
        text = read_text(path, MAX_CONFIG_BYTES) if path.exists() else ""
        known = {*builtin_codewords(), *load_config(path if text else None).codewords}
        left_out = [name for name in sensitivities if name not in known]
        wanted = {name: each for name, each in sensitivities.items() if name in known}
        if not wanted:
            return left_out
        try:
            edited = _with_sensitivities(text, wanted)
            Config.model_validate(tomllib.loads(edited), context={"folder": path.parent})
        except ValidationError as error:
            raise UsageError(f"{path}: not changed: {' '.join(describe(error, Config))}") from None
        except (TOMLKitError, tomllib.TOMLDecodeError):
            raise UsageError(
                f"{path}: not changed, as its layout could not be kept. "
                "Give each codeword a [codewords.ID] table of its own."
            ) from None
        with writing(path, "Let spotter write to that folder, or edit the file by hand."):
            if text and b"\r\n" in path.read_bytes().replace(b"\0", b""):
                edited = edited.replace("\n", "\r\n")
            replace_file(path, edited.encode())
    return left_out


def _with_sensitivities(text: str, sensitivities: Mapping[str, float]) -> str:
    document = tomlkit.parse(text)
    for codeword, sensitivity in sensitivities.items():
        value = round(float(sensitivity), 3)
        tables = document.get("codewords", {})
        written_as = {name.lower(): name for name in tables}.get(codeword)
        if written_as is not None:
            tables[written_as]["sensitivity"] = value
        elif isinstance(tables, InlineTable):
            tables[codeword] = {"sensitivity": value}
        else:
            # At the very end, a new table cannot come between a comment and what it describes.
            added = tomlkit.dumps({"codewords": {codeword: {"sensitivity": value}}})
            document = tomlkit.parse(f"{document.as_string().rstrip()}\n\n{added}".lstrip("\n"))
    return document.as_string()
