"""Finds, fetches and checks models. Once a model is here, the network is never touched."""

import contextlib
import hashlib
import json
import logging
import os
import re
import shutil
import subprocess
import sys
import tomllib
from dataclasses import dataclass
from pathlib import Path

from spotter.core.errors import ModelError
from spotter.core.resources import models_dir
from spotter.core.windows import expand_home, rename
from spotter.settings.error_messages import suggest

_MANIFEST = "spotter.json"
_MANIFEST_VERSION = 1
_NEEDED_FILES = ("model.bin", "config.json", "tokenizer.json")
# These are converted from OpenAI's own weights; larger sizes come ready-made.
_CONVERTED_SIZES = ("tiny", "base", "small")
_PINS = tomllib.loads(Path(__file__).with_name("pins.toml").read_text("utf-8"))
_DESCRIPTION_FILES = [
    "config.json",
    "generation_config.json",
    "preprocessor_config.json",
    "tokenizer.json",
    "vocabulary.json",
    "vocabulary.txt",
]

_log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class InstalledModel:
    name: str
    path: Path
    size_bytes: int


def installed_model(name: str) -> Path | None:
    for folder in (expand_home(name), home_of(name)):
        if (folder / "model.bin").is_file():
            return folder
    return None


def list_models() -> list[InstalledModel]:
    return [
        InstalledModel(path.parent.name.replace("--", "/"), path.parent, path.stat().st_size)
        for path in sorted(models_dir().glob("[!.]*/model.bin"))
    ]


def ensure_model(name: str, show_progress: bool = True) -> Path:
    """The folder of a model named by size, hub id or folder; fetched and converted if need be."""
    folder = installed_model(name) or _install(name, show_progress)
    for file_name in _NEEDED_FILES:
        if not (folder / file_name).is_file():
            raise _damaged(folder / file_name, "is missing")
    return folder


def is_converted_size(folder: Path) -> bool:
    """Whether this is tiny, base or small, as spotter converted it."""
    return folder.name in _CONVERTED_SIZES and (folder / _MANIFEST).exists()


def verify_model(folder: Path) -> None:
    """Compares a model that spotter installed with the checksums taken at the time."""
    manifest = folder / _MANIFEST
    if not manifest.exists():
        return
    try:
        checksums = dict(json.loads(manifest.read_text("utf-8"))["sha256"])
    except (ValueError, KeyError, TypeError, OSError):
        raise _damaged(manifest, "is damaged") from None
    for file_name, checksum in checksums.items():
        if not (folder / file_name).is_file():
            raise _damaged(folder / file_name, "is missing")
        if sha256_of(folder / file_name) != checksum:
            raise _damaged(folder / file_name, "is damaged")


def _damaged(path: Path, problem: str) -> ModelError:
    return ModelError(
        f"{path}: this model file {problem}. Restore it from a copy, or delete its folder and "
        "run `spotter models fetch`."
    )


def sha256_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def home_of(name: str) -> Path:
    """Where a model is kept once it has been fetched or converted."""
    if expand_home(name).is_dir() and name not in _CONVERTED_SIZES:
        name = str(expand_home(name).resolve())
    name = name.removeprefix("openai/whisper-")
    return models_dir() / re.sub(r"[^\w.-]", "--", name).strip("-.")


def _install(name: str, show_progress: bool) -> Path:
    from filelock import FileLock  # it brings asyncio, which a model's process has no use for

    home = home_of(name)
    checkpoint = expand_home(name)
    repo = None if (checkpoint / "model.safetensors").is_file() else _hub_id(name)
    # Built beside its home and renamed, so an interrupted run leaves nothing that looks whole.
    staging = home.with_name(f".{home.name}.partial")
    try:
        home.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(home.with_name(f".{home.name}.lock")):
            if (home / "model.bin").is_file():
                return home
            if show_progress:
                print(f'Setting up the speech model "{name}"; this happens once.', file=sys.stderr)
            half_size = _half_size_weights(repo, show_progress) if repo else None
            if repo:
                weights = [] if half_size else ["model.bin", "model.safetensors"]
                checkpoint = _download(repo, _DESCRIPTION_FILES + weights, show_progress)
            shutil.rmtree(staging, ignore_errors=True)
            staging.mkdir()
            _fill(staging, checkpoint, half_size)
            shutil.rmtree(home, ignore_errors=True)
            rename(staging, home)
    except OSError as error:
        raise ModelError(
            f"{home}: cannot store the model ({error.strerror or error}). Free some space, or set "
            "SPOTTER_MODELS to a folder that can be written."
        ) from None
    return home


def _hub_id(name: str) -> str:
    if name in _CONVERTED_SIZES:
        return f"openai/whisper-{name}"
    if expand_home(name).is_dir() or name.startswith((".", "/", "~")) or "\\" in name:
        raise ModelError(
            f"{name}: no model.bin or model.safetensors there. Name the folder that holds one."
        )
    if re.fullmatch(r"[\w.-]+/[\w.-]+", name):
        return name
    from faster_whisper.utils import _MODELS as ready_made

    if name in ready_made:
        return str(ready_made[name])
    raise ModelError(f'model: "{name}" is no size, hub id or folder. {suggest(name, ready_made)}')


def _half_size_weights(repo: str, show_progress: bool) -> Path | None:
    if not (copy := _PINS.get(repo, {}).get("half_size")):
        return None
    with contextlib.suppress(ModelError, OSError):
        return _download(copy, ["model.bin"], show_progress) / "model.bin"
    _log.debug("%s is out of reach or has changed, so %s is fetched whole", copy, repo)
    return None


def _download(repo: str, wanted: list[str], show_progress: bool) -> Path:
    os.environ.setdefault("HF_HUB_DISABLE_TELEMETRY", "1")
    os.environ.setdefault("HF_HUB_DISABLE_SYMLINKS_WARNING", "1")  # most Windows accounts have none
    import huggingface_hub
    from huggingface_hub.utils.tqdm import disable_progress_bars

    logging.getLogger("huggingface_hub").setLevel(logging.ERROR)
    if not show_progress:
        disable_progress_bars()
    pin = _PINS.get(repo, {})
    try:
        folder = Path(
            huggingface_hub.snapshot_download(
                repo, revision=pin.get("revision"), allow_patterns=wanted
            )
        )
    except Exception as error:  # the hub's client raises many unrelated types
        raise ModelError(
            f"{repo}: cannot be fetched from huggingface.co ({type(error).__name__}). Check the "
            "name and the connection, or run `spotter models fetch` on a connected machine and "
            f"copy its model folder into {models_dir()}."
        ) from None
    for file_name, checksum in pin.get("sha256", {}).items():
        if file_name in wanted and sha256_of(folder / file_name) != checksum:
            raise ModelError(
                f"{repo}: {file_name} is not the file that spotter was tested with. Delete "
                f"{folder.parents[1]} and try again. If it happens again, a proxy is changing it."
            )
    return folder


def _fill(staging: Path, checkpoint: Path, half_size: Path | None) -> None:
    if (checkpoint / "model.bin").is_file():
        shutil.copytree(checkpoint, staging, dirs_exist_ok=True)
    else:
        # In its own process, so that the float weights do not stay in this one's memory.
        command = [sys.executable, "-m", "spotter.speech.convert", str(checkpoint), str(staging)]
        command += [str(half_size)] if half_size else []
        result = subprocess.run(
            command, capture_output=True, text=True, errors="replace", stdin=subprocess.DEVNULL
        )
        if result.returncode:
            cause = (result.stderr.strip().splitlines() or ["out of memory"])[-1]
            raise ModelError(
                f"{checkpoint}: cannot be converted ({cause}). It must be a Whisper model with "
                "model.safetensors, config.json, generation_config.json and tokenizer.json."
            )
    checksums = {path.name: sha256_of(path) for path in staging.iterdir() if path.is_file()}
    (staging / _MANIFEST).write_text(
        json.dumps({"version": _MANIFEST_VERSION, "sha256": checksums})
    )
    if hasattr(os, "sync"):
        os.sync()
