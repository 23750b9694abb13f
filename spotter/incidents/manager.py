"""The desk: turns findings into incidents, and is all that the console talks to.

The JSON shapes and the errors are in `shapes.py`. Every method is thread-safe. Actions wait for
the disk and queries read it, so call them from a worker thread, not an event loop.
"""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from spotter.core.clock import Clock
from spotter.core.events import Publish
from spotter.core.messages import SEVERITY_ORDER, Faults, Heard
from spotter.incidents import actions, exports, views
from spotter.incidents.board import Board, Changes
from spotter.incidents.clips import Wanted, wav_of
from spotter.incidents.incident import Incident, Item, ended_at_s
from spotter.incidents.intake import FOLLOW_S, JOIN_LIVE_S, JOIN_REPLAY_S, Intake
from spotter.incidents.procedures import checklists, general_procedures, procedures_for
from spotter.incidents.shapes import (
    Json,
    NotFoundError,
    RefusedError,
    Search,
    StoreUnavailableError,
)
from spotter.incidents.store.history import History, page_size
from spotter.incidents.store.sync import Keeper
from spotter.settings.config import Config

CONFIRM_WAIT_S = 2.0  # an action is published sooner, but its caller waits this long for the disk

_log = logging.getLogger(__name__)


class _HeardTime:
    """The clock of a replay: the end of the latest thing heard."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self.heard_s: float | None = None

    def now_s(self) -> float:
        return self._clock.now_s() if self.heard_s is None else self.heard_s

    def monotonic_s(self) -> float:
        return self.now_s()


class IncidentManager:
    def __init__(
        self, config: Config, clock: Clock, publish: Publish, faults: Faults, data_dir: Path | None
    ) -> None:
        """Loads the incidents that are not closed. The first `tick` publishes the open ones.

        With no `data_dir` there is no history, audio, escalation or timer.
        """
        general_procedures()  # read now, not while an alert waits
        self._publish = publish
        self._lock = threading.RLock()
        self._heard_time = _HeardTime(clock)
        self._board = Board(config, clock if data_dir else self._heard_time)
        self._intake = Intake(self._board, JOIN_LIVE_S if data_dir else JOIN_REPLAY_S)
        self._keeper = Keeper(self._board, faults, data_dir) if data_dir else None
        self._history = self._keeper.history if self._keeper else History(None, clock)

    @contextmanager
    def _changing(self) -> Iterator[Board]:
        """Stores what the block changed, then publishes it, alerts first."""
        with self._lock:
            try:
                yield self._board
            finally:
                changes, self._board.changes = self._board.changes, Changes()
                try:
                    if self._keeper:
                        self._keeper.save(changes)
                except Exception:  # nothing about storing may stop the alarm
                    _log.exception("An incident could not be stored")
                for event in sorted(changes.events, key=lambda event: event["type"] != "alert"):
                    self._publish(event)

    # The pipeline's side

    def take(self, heard: Heard) -> None:
        with self._changing():
            if self._keeper is None:
                self._advance_replay(heard)
            self._intake.take(heard)
            if self._keeper:
                segment = heard.segment
                on_open_microphone = (
                    segment is not None
                    and segment.stage != "early"
                    and self._intake.note_open_microphone(segment.channel, segment.started_at_s)
                )
                self._keeper.save_heard(heard, on_open_microphone)

    def _advance_replay(self, heard: Heard) -> None:
        ends_s = [ended_at_s(each) for each in (*heard.findings, heard.transmission) if each]
        if ends_s:
            now_s = self._heard_time.heard_s = max(ends_s)
            for incident in list(self._board.incidents.values()):
                if now_s - incident.last_call_at_s > FOLLOW_S:
                    del self._board.incidents[incident.id]

    def tick(self) -> None:
        if self._keeper:
            with self._changing() as board:
                self._keeper.tick()
                for incident in board.unclosed():
                    actions.pass_time(board, incident)

    def reconfigure(self, config: Config) -> None:
        """Incidents already raised keep the procedure that they began with."""
        with self._lock:
            self._board.config = config
            if self._keeper:
                self._keeper.sweep_soon()

    def wait_stored(self, timeout_s: float = 5.0) -> bool:
        """Whether everything taken so far is on disk by then."""
        return self._keeper is None or self._keeper.writer.wait_stored(timeout_s)

    def open_alerts(self) -> list[Json]:
        """An `alert` event for each incident that is not closed, for Notifier.catch_up."""
        with self._lock:
            return [{"type": "alert", **views.incident_view(i)} for i in self._board.unclosed()]

    def close(self) -> None:
        """Writes what still waits, and shuts the desk down."""
        if self._keeper:
            self._keeper.writer.close()

    # Actions. Each returns the Incident. All but `raise_manual` are safe to repeat.

    def acknowledge(self, incident_id: str, by: str) -> Json:
        return self._act(actions.acknowledge, incident_id, by)

    def close_incident(self, incident_id: str, by: str, outcome: str, note: str = "") -> Json:
        """Closing again with another outcome corrects it."""
        return self._act(actions.close, incident_id, by, outcome, note)

    def reopen(self, incident_id: str, by: str) -> Json:
        return self._act(actions.reopen, incident_id, by)

    def add_note(self, incident_id: str, by: str, text: str) -> Json:
        return self._act(actions.add_note, incident_id, by, text)

    def set_step(
        self, incident_id: str, by: str, key: str, done: bool = True, ago_s: float = 0.0
    ) -> Json:
        return self._act(actions.set_step, incident_id, by, key, done, ago_s)

    def choose_branch(self, incident_id: str, by: str, key: str) -> Json:
        return self._act(actions.choose_branch, incident_id, by, key)

    def set_unit(self, incident_id: str, by: str, unit: str | None) -> Json:
        return self._act(actions.set_unit, incident_id, by, unit)

    def _act(self, action: Callable[..., None], incident_id: str, by: str, *more: object) -> Json:
        with self._changing() as board:
            incident = board.incidents[incident_id] = self._incident(incident_id)
            action(board, incident, actions.person(by), *more)
            if action in (actions.acknowledge, actions.close, actions.reopen, actions.set_unit):
                for said in incident.also:  # one event, so one decision
                    with suppress(NotFoundError, StoreUnavailableError):
                        part = board.incidents[said["id"]] = self._incident(said["id"])
                        action(board, part, actions.person(by), *more)
        return self._confirmed(incident)

    def _confirmed(self, incident: Incident) -> Json:
        with self._lock:
            view = views.incident_view(incident)
        self._wait_for_disk()
        return view

    def _wait_for_disk(self) -> None:
        if self._keeper:
            self._keeper.writer.wait_if_well(CONFIRM_WAIT_S)

    def raise_manual(
        self,
        by: str,
        codeword: str | None = None,
        unit: str | None = None,
        channel: str | None = None,
        note: str = "",
        drill: bool = False,
    ) -> Json:
        """A manual alert, or with `drill` a test alert."""
        with self._changing() as board:
            name = actions.person(by)
            incident = actions.raise_manual(board, name, codeword, unit, channel, note, drill)
        return self._confirmed(incident)

    def promote(self, item_id: str, by: str) -> Json:
        with self._changing() as board:
            item = self._item(item_id)
            if item.incident_id:
                incident = self._incident(item.incident_id)
            else:
                incident = actions.promote(board, item, actions.person(by))
                self._intake.link_duress(incident)
                board.remember(item)
        return self._confirmed(incident)

    def dismiss(self, item_id: str, by: str) -> None:
        with self._changing() as board:
            item = self._item(item_id)
            actions.dismiss(board, item, actions.person(by))
            board.remember(item)
        self._wait_for_disk()

    def remove_incident(self, incident_id: str, by: str) -> None:
        """Deletes a closed incident for good. Its traffic is then kept as routine traffic is."""
        with self._lock:
            board, name = self._board, actions.person(by)
            if self._incident(incident_id).state != "closed":
                raise RefusedError("Close the incident before removing it.")
            board.incidents.pop(incident_id, None)
            for item in [each for each in board.items.values() if each.incident_id == incident_id]:
                del board.items[item.given_id]
            if self._keeper:
                self._keeper.remove(incident_id, name)
        self._wait_for_disk()

    def _incident(self, incident_id: str) -> Incident:
        if found := self._board.incidents.get(incident_id) or self._history.incident(incident_id):
            return found
        raise NotFoundError("There is no such incident.")

    def _item(self, item_id: str) -> Item:
        remembered = [item for item in self._board.items.values() if item.finding.id == item_id]
        if found := remembered or self._history.items("id = ?", [item_id]):
            return found[0]
        raise NotFoundError("There is no such item.")

    # Queries

    def active(self) -> list[Json]:
        """The Detail of each incident not closed, open and grave first. Needs no store."""
        with self._lock:
            board = self._board
            ordered = sorted(
                board.unclosed(),
                key=lambda i: (
                    i.state != "open",
                    -SEVERITY_ORDER[i.face().severity],
                    board.age_s(i),
                ),
            )
            return [views.detail_view(incident, board.age_s(incident)) for incident in ordered]

    def incidents(self, limit: int = 200) -> list[Json]:
        """Every Incident not closed and the latest closed, newest first: GET /api/incidents."""
        found: dict[str, Json] = {}
        with suppress(StoreUnavailableError):
            page = self._history.incident_page(Search(state="closed", limit=limit))
            found = {view["id"]: view for view in reversed(page["items"])}
        with self._lock:
            found |= {i.id: views.incident_view(i) for i in self._board.incidents.values()}
        ordered = sorted(found.values(), key=lambda view: view["opened_at"])[::-1]
        return [view for n, view in enumerate(ordered) if n < limit or view["state"] != "closed"]

    def incident(self, incident_id: str) -> Json:
        """The Detail, which is also all that the printed report needs."""
        with self._lock:
            incident = self._incident(incident_id)
            return views.detail_view(incident, self._board.age_s(incident))

    def reviews(self, limit: int = 100) -> list[Json]:
        """Items that await a verdict, newest first."""
        condition = "tier = 'review' AND verdict IS NULL"
        items = self._items(lambda item: item.awaits_verdict, condition, [], limit)
        return [views.item_view(item) for item in items]

    def notices(self, limit: int = 20) -> list[Json]:
        def view(item: Item) -> Json:
            lists = checklists(procedures_for(self._board.config, item.finding), {})
            procedures = [each.view(item.finding, None) for each in lists]
            return views.item_view(item) | {"procedures": procedures}

        items = self._items(
            lambda item: item.finding.tier == "notice", "tier = 'notice'", [], limit
        )
        return [view(item) for item in items]

    def tuning(self, codeword: str | None = None, limit: int = 500) -> list[Json]:
        """Recent Items of every tier, each with its incident's `outcome`.

        One would alert at sensitivity s if `alerts_from` is not null and at most s.
        """
        if codeword:
            items = self._items(
                lambda item: item.finding.codeword == codeword, "codeword = ?", [codeword], limit
            )
        else:
            items = self._items(lambda item: True, "1", [], limit)
        outcomes: dict[str, str | None] = {}
        with suppress(StoreUnavailableError):
            outcomes = self._history.outcomes([i.incident_id for i in items if i.incident_id])
        return [
            views.item_view(item) | {"outcome": outcomes.get(item.incident_id or "")}
            for item in items
        ]

    def _items(
        self, fits: Callable[[Item], bool], condition: str, values: list[str], limit: int
    ) -> list[Item]:
        """From the store and from memory, which is never behind it."""
        found: dict[str, Item] = {}
        limit = page_size(limit)
        with suppress(StoreUnavailableError):
            found = {i.finding.id: i for i in self._history.items(condition, values, limit)[::-1]}
        with self._lock:
            found |= {item.finding.id: item for item in self._board.items.values()}
        return sorted(filter(fits, found.values()), key=lambda item: item.heard_at_s)[::-1][:limit]

    def recent_transmissions(self, limit: int = 100) -> list[Json]:
        """Newest first. Works with no store."""
        with self._lock:
            latest = list(reversed(self._board.recent))[: page_size(limit)]
        return [views.transmission_view(*each) for each in latest]

    def audio(self, any_id: str) -> bytes | None:
        """WAV of an incident, item or transmission; also the Notifier's `audio_for`."""
        if self._keeper is None:
            return None
        with self._lock:
            wanted = self._audio_wanted(any_id)
            pieces = self._keeper.recent_audio(wanted)
        with suppress(StoreUnavailableError):
            pieces += self._history.pieces(wanted)
        return wav_of(pieces)

    def _audio_wanted(self, any_id: str) -> Wanted:
        with suppress(NotFoundError, StoreUnavailableError):
            return Wanted.for_call(self._incident(any_id).calls[0])
        with suppress(NotFoundError, StoreUnavailableError):
            return Wanted.for_call(self._item(any_id).finding)
        return Wanted(transmission_id=any_id)

    def codewords(self) -> list[Json]:
        """[{id, label, meaning, severity, sensitivity}] over all sources."""
        names = ("id", "label", "meaning", "severity", "sensitivity")
        return [
            {name: getattr(codeword, name) for name in names}
            for codeword, _ in actions.all_codewords(self._board.config).values()
        ]

    def search_incidents(self, search: Search) -> Json:
        """A Page of Incidents."""
        return self._history.incident_page(search)

    def search_transmissions(self, search: Search) -> Json:
        """A Page of Transmissions."""
        return self._history.transmission_page(search)

    def incidents_csv(self, search: Search) -> Iterator[str]:
        """Pieces of CSV, all pages, with a byte-order mark; safe to open in a spreadsheet."""
        return exports.csv_lines(self.search_incidents, search, exports.INCIDENT_COLUMNS)

    def transmissions_csv(self, search: Search) -> Iterator[str]:
        return exports.csv_lines(self.search_transmissions, search, exports.TRANSMISSION_COLUMNS)

    def export_labels(self, target: IO[bytes]) -> int:
        """Writes a zip of labels.tsv and WAVs for `spotter tune`. Returns the number of clips."""
        return exports.export_labels(self._history, target)
