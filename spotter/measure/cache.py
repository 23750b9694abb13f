"""Keeps what the model heard, so that scoring the same audio again costs no model time."""

import hashlib
import os
from collections.abc import Sequence
from pathlib import Path

from pydantic import TypeAdapter

from spotter.core.errors import ModelError
from spotter.core.hearing import Hearing, Recogniser, Request
from spotter.running.model_setup import InProcessRecogniser, fetch_models
from spotter.settings.config import Config
from spotter.workers.wire import AS_JSON, identity_of

_HEARING = TypeAdapter(Hearing | None, config=AS_JSON)


def open_recogniser(config: Config, cache_dir: Path | None) -> Recogniser:
    """The model is loaded only when something must be recognised."""
    fetch_models(config)
    recogniser = InProcessRecogniser(config)
    if cache_dir is None:
        return recogniser
    settings = config.recogniser
    method = f"{identity_of(config.model).key} {settings.device} {settings.compute_type}"
    return CachedRecogniser(recogniser, cache_dir, method)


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
