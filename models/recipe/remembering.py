"""The model with a memory on disk, so that a round of measuring repeats none of its work."""

import hashlib
import os
import pickle
import sqlite3
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from spotter.speech.engines.base import Decoded, Dictation, Floats, Scored, Tokens
from spotter.speech.engines.short_window import EncodedClip, ShortWindowEngine

Asked = TypeVar("Asked")
Answer = TypeVar("Answer")


def keep_features(path: Path, make: Callable[[], Floats]) -> Path:
    """In half precision, which is far finer than the encoder's own arithmetic."""
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        partial = path.with_suffix(f".{os.getpid()}.npy")
        np.save(partial, make().astype(np.float16))
        partial.replace(path)
    return path


class RememberingEngine:
    """Delete the folder after any change to the model or its arithmetic."""

    clips_at_once = 1

    def __init__(self, engine: ShortWindowEngine, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self._engine = engine
        self._folder = folder
        self._names: WeakKeyDictionary[EncodedClip, str] = WeakKeyDictionary()
        self._answers = sqlite3.connect(folder / "answers.db", timeout=60, isolation_level=None)
        self._answers.executescript(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = OFF;"
            "CREATE TABLE IF NOT EXISTS answers (question TEXT PRIMARY KEY, answer BLOB)"
        )

    def encode(self, clip: Floats) -> EncodedClip:
        name = hashlib.sha256(clip.tobytes()).hexdigest()[:32]
        path = keep_features(self._folder / f"{name}.npy", lambda: self._engine.features_of(clip))
        encoded = self._engine.clip_of(np.load(path).astype(np.float32))
        self._names[encoded] = name
        return encoded

    def decode(self, dictations: Sequence[Dictation[EncodedClip]]) -> list[Decoded]:
        return self._recall(
            {
                repr((self._name(d.clip), d.prompt, d.max_tokens, d.begun, (), at)): d
                for at, d in enumerate(dictations)
            },
            self._engine.decode,
        )

    def score(self, clip: EncodedClip, prompt: Tokens, readings: Sequence[Tokens]) -> list[Scored]:
        questions = [repr((self._name(clip), prompt, reading)) for reading in readings]
        asked = dict(zip(questions, readings, strict=True))
        answers = self._recall(asked, lambda new: self._engine.score(clip, prompt, new))
        return [answers[[*asked].index(question)] for question in questions]

    def _name(self, clip: EncodedClip) -> str:
        if clip not in self._names:  # a part of one
            self._names[clip] = hashlib.sha256(clip.features.tobytes()).hexdigest()[:32]
        return self._names[clip]

    def _recall(
        self, asked: dict[str, Asked], ask: Callable[[list[Asked]], list[Answer]]
    ) -> list[Answer]:
        known = {
            question: pickle.loads(row[0])
            for question in asked
            for row in self._answers.execute(
                "SELECT answer FROM answers WHERE question = ?", [question]
            )
        }
        if new := [question for question in asked if question not in known]:
            known.update(zip(new, ask([asked[question] for question in new]), strict=True))
            self._answers.executemany(
                "REPLACE INTO answers VALUES (?, ?)", [(q, pickle.dumps(known[q])) for q in new]
            )
        return [known[question] for question in asked]
