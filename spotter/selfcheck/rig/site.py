"""A config and a data folder, made afresh for each part of the drill or the soak."""

import json
import sqlite3
import tempfile
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from spotter.selfcheck.results import Outcome, Result, attempt
from spotter.selfcheck.rig.peers import UPLOAD_KEY


@dataclass(frozen=True, slots=True)
class Site:
    """A folder to run in, again and again."""

    folder: Path
    model: str
    trouble_within_s: float | None = None  # None: the time is reported, but not judged

    @property
    def data_dir(self) -> Path:
        return self.folder / "data"

    @property
    def config_path(self) -> Path:
        return self.folder / "spotter.toml"

    def configure(self, tables: str = "", model: str | None = None, fallback: str = "") -> None:
        self.config_path.write_text(
            f"model = {json.dumps(model or self.model)}\n"
            f"[recogniser]\nthreads = 1\nworkers = 1\nfallback_model = {json.dumps(fallback)}\n"
            f'[upload]\nkey = "{UPLOAD_KEY}"\n{tables}'
        )

    def damaged_stores(self) -> list[str]:
        damaged = [path.name for path in self.data_dir.glob("*.corrupt*")]
        for path in self.stores():
            try:
                with closing(sqlite3.connect(path)) as store:
                    whole = store.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
            except sqlite3.Error:
                whole = False
            damaged += [] if whole else [path.name]
        return damaged

    def stores(self) -> list[Path]:
        return sorted([*self.data_dir.glob("*.db"), *self.data_dir.glob("*.sqlite3")])


Part = Callable[[Site], Outcome]


def run_part(
    name: str, part: Part, model: str, trouble_within_s: float | None = None
) -> Iterator[Result]:
    with tempfile.TemporaryDirectory(prefix=f"spotter-{name}-") as folder:
        site = Site(Path(folder).resolve(), model, trouble_within_s)
        yield from attempt(name, partial(part, site))
