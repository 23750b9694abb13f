"""The desk: turns findings into incidents, and is all that the console talks to.

The JSON shapes and the errors are in `shapes.py`. Every method is thread-safe. Actions wait up to
0.25 s for the disk and queries read it, so call them from a worker thread, not an event loop.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import IO

from spotter.clock import Clock
from spotter.events import Publish
from spotter.incidents.shapes import Json, Search
from spotter.messages import Faults, Heard
from spotter.settings.config import Config


class Desk:
    def __init__(
        self, config: Config, clock: Clock, publish: Publish, faults: Faults, data_dir: Path | None
    ) -> None:
        """Loads the incidents that are not closed. The first `tick` publishes the open ones."""

    # The pipeline's side

    def take(self, heard: Heard) -> None: ...
    def tick(self) -> None: ...
    def reconfigure(self, config: Config) -> None: ...
    def stored(self) -> bool:
        """Whether everything taken so far is on disk."""
    def wait_stored(self, timeout_s: float = 5.0) -> bool: ...
    def open_alerts(self) -> list[Json]:
        """An `alert` event for each incident that is not closed, for Notifier.catch_up."""
    def close(self) -> None:
        """Shuts the desk down."""

    # Actions. Each returns the Incident, and is safe to repeat.

    def acknowledge(self, incident_id: str, by: str) -> Json: ...
    def close_incident(self, incident_id: str, by: str, outcome: str, note: str = "") -> Json: ...
    def add_note(self, incident_id: str, by: str, text: str) -> Json: ...
    def set_step(self, incident_id: str, by: str, key: str, done: bool = True) -> Json: ...
    def choose_branch(self, incident_id: str, by: str, key: str) -> Json: ...
    def set_unit(self, incident_id: str, by: str, unit: str | None) -> Json: ...
    def raise_manual(
        self, by: str, codeword: str | None = None, unit: str | None = None,
        channel: str | None = None, note: str = "", drill: bool = False,
    ) -> Json:
        """A manual alert, or with `drill` a test alert."""
    def promote(self, item_id: str, by: str) -> Json: ...
    def dismiss(self, item_id: str, by: str) -> None: ...
    def remove_incident(self, incident_id: str, by: str) -> None:
        """Deletes a closed incident for good."""

    # Queries

    def active(self) -> list[Json]:
        """The Detail of each incident not closed, open ones first. Works with no store."""
    def incidents(self, limit: int = 200) -> list[Json]:
        """Every Incident not closed and the latest closed, newest first: GET /api/incidents."""
    def incident(self, incident_id: str) -> Json:
        """The Detail, which is also all that the printed report needs."""
    def reviews(self, limit: int = 100) -> list[Json]:
        """Items that await a verdict, newest first."""
    def notices(self, limit: int = 20) -> list[Json]: ...
    def recent_transmissions(self, limit: int = 100) -> list[Json]:
        """Newest first. Works with no store."""
    def audio(self, any_id: str) -> bytes | None:
        """WAV of an incident, item or transmission; also the Notifier's `audio_for`."""
    def codewords(self) -> list[Json]:
        """[{id, label, meaning, severity, sensitivity}] over all sources."""
    def search_incidents(self, search: Search) -> Json:
        """A Page of Incidents."""
    def search_transmissions(self, search: Search) -> Json:
        """A Page of Transmissions."""
    def tuning(self, codeword: str | None = None, limit: int = 500) -> list[Json]:
        """Recent Items of every tier, each with its incident's `outcome`.

        One would alert at sensitivity s if `alerts_from` is not null and at most s.
        """
    def incidents_csv(self, search: Search) -> Iterator[str]:
        """Lines of CSV, all pages, safe to open in a spreadsheet."""
    def transmissions_csv(self, search: Search) -> Iterator[str]: ...
    def export_labels(self, target: IO[bytes]) -> int:
        """Writes a zip of labels.tsv and WAVs for `spotter tune`. Returns the number of clips."""
