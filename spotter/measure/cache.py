"""Keeps what the model heard, so that scoring the same audio again costs no model time."""

import hashlib
import os
from collections.abc import Sequence
from pathlib import Path

from pydantic import ConfigDict, TypeAdapter

from spotter.core.errors import ModelError
from spotter.core.hearing import Hearing, Recogniser, Request
from spotter.recognition import METHOD_VERSION
from spotter.running.model_setup import InProcessRecogniser, fetch_models
from spotter.settings.config import Config
from spotter.speech.store import ensure_model

_SAMPLE_BYTES = 1024 * 1024
_HEARING = TypeAdapter(
    Hearing | None,
    config=ConfigDict(
        ser_json_bytes="base64", val_json_bytes="base64", ser_json_inf_nan="constants"
    ),
)


def open_recogniser(config: Config, cache_dir: Path | None) -> Recogniser:
    """The model is loaded only when something must be recognised."""
    fetch_models(config)
    recogniser = InProcessRecogniser(config)
    if cache_dir is None:
        return recogniser
    return CachedRecogniser(recogniser, cache_dir, method_key(config))


def method_key(config: Config) -> str:
    """Changes with the recogniser's method and with the model's weights, whatever their name."""
    weights = ensure_model(config.model) / "model.bin"
    size = weights.stat().st_size
    with weights.open("rb") as file:
        file.seek(size // 2)
        sample = hashlib.sha256(file.read(_SAMPLE_BYTES)).hexdigest()
    settings = config.recogniser
    return f"{METHOD_VERSION} {size} {sample} {settings.device} {settings.compute_type}"


class CachedRecogniser:
    """One small file for each hearing, written at once. Several runs can share a folder."""

    def __init__(self, recogniser: Recogniser, folder: Path, method: str) -> None:
        self._recogniser = recogniser
        self._folder = folder
        self._method = method

    def recognise(self, requests: Sequence[Request]) -> list[Hearing]:
        paths = [self._path_for(request) for request in requests]
        known = {path: hearing for path in paths if (hearing := self._load(path))}
        new = {path: each for path, each in zip(paths, requests, strict=True) if path not in known}
        hearings = self._recogniser.recognise(list(new.values())) if new else []
        for path, hearing in zip(new, hearings, strict=True):
            self._store(path, hearing)
            known[path] = hearing
        return [known[path] for path in paths]

    def _load(self, path: Path) -> Hearing | None:
        try:
            return _HEARING.validate_json(path.read_bytes())
        except (OSError, ValueError):
            return None  # absent or damaged: hear it again

    def _path_for(self, request: Request) -> Path:
        digest = hashlib.sha256(repr((self._method, request)).encode() + request.pcm)
        return self._folder / digest.hexdigest()[:2] / f"{digest.hexdigest()[2:32]}.json"

    def _store(self, path: Path, hearing: Hearing) -> None:
        partial = path.with_suffix(f".{os.getpid()}.partial")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            partial.write_bytes(_HEARING.dump_json(hearing))
            partial.replace(path)
        except OSError as error:
            # A ModelError ends the whole replay; any other would be repeated for every clip.
            raise ModelError(
                f"{self._folder}: the cache cannot be written ({error.strerror}). "
                "Give --cache another folder."
            ) from None
