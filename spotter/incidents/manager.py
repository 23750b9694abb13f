"""Turns findings into incidents, and is the one way in to them from any thread.

Actions wait for the disk and queries read it, so call them from a worker thread, not an event loop.
They read it outside the lock, which every alert needs.
"""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Concatenate, ParamSpec

from spotter.core.clock import Clock
from spotter.core.errors import NotFoundError, RefusedError, StoreUnavailableError
from spotter.core.events import Json, Publish
from spotter.core.loop import Loop
from spotter.core.messages import Faults, Heard
from spotter.incidents import actions, grouping
from spotter.incidents.as_json import detail_json, incident_json, item_json, transmission_json
from spotter.incidents.clips import AudioQuery, wav_of
from spotter.incidents.from_radio import FOLLOW_S, RadioHandler
from spotter.incidents.incident import Incident, Item, ended_at_s
from spotter.incidents.joining import JOIN_LIVE_S, JOIN_REPLAY_S
from spotter.incidents.memory import Changes, Memory
from spotter.incidents.procedures import checklists, procedures_for
from spotter.incidents.store.history import History, page_size
from spotter.incidents.store.search import Search
from spotter.incidents.store.sync import Store
from spotter.settings.config import Config
from spotter.settings.procedures import general_procedures

CONFIRM_WAIT_S = 2.0  # an action is published sooner, but its caller waits this long for the disk

Details = ParamSpec("Details")

_log = logging.getLogger(__name__)


class _ReplayClock:
    """Stands at the end of the latest thing heard."""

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
        self.loop = Loop()
        self._publish = publish
        self._lock = threading.RLock()
        self._replay_clock = _ReplayClock(clock)
        self._memory = Memory(config, clock if data_dir else self._replay_clock)
        self._radio = RadioHandler(self._memory, JOIN_LIVE_S if data_dir else JOIN_REPLAY_S)
        self._store = Store(self._memory, faults, data_dir) if data_dir else None
        self.history = self._store.history if self._store else History(None, clock)

    @contextmanager
    def _changing(self) -> Iterator[Memory]:
        """Stores what the block changed, then publishes it, alerts first."""
        with self._lock:
            try:
                yield self._memory
            finally:
                changes, self._memory.changes = self._memory.changes, Changes()
                try:
                    if self._store:
                        self._store.save(changes)
                except Exception:  # nothing about storing may stop the alarm
                    _log.exception("An incident could not be stored")
                for event in sorted(changes.events, key=lambda event: event["type"] != "alert"):
                    self._publish(event)

    # The pipeline's side

    def take(self, heard: Heard) -> None:
        with self._changing():
            if self._store is None:
                self._advance_replay(heard)
            self._radio.take(heard)
            if self._store:
                self._store.save_heard(heard, self._radio.note_open_microphone(heard.segment))

    def _advance_replay(self, heard: Heard) -> None:
        ends_s = [ended_at_s(each) for each in (*heard.findings, heard.transmission) if each]
        if ends_s:
            now_s = self._replay_clock.heard_s = max(ends_s)
            for incident in list(self._memory.incidents.values()):
                if now_s - incident.last_call_at_s > FOLLOW_S:
                    del self._memory.incidents[incident.id]

    def tick(self) -> None:
        if self._store:
            with self._changing() as memory:
                self._store.tick()
                for incident in memory.unclosed():
                    actions.pass_time(memory, incident)

    def reconfigure(self, config: Config) -> None:
        """Incidents already raised keep the procedure that they began with."""
        with self._lock:
            self._memory.config = config
            if self._store:
                self._store.sweep_soon()

    def wait_stored(self, timeout_s: float = 5.0) -> bool:
        """Whether everything taken so far is on disk by then."""
        return self._store is None or self._store.writer.wait_stored(timeout_s)

    def open_alerts(self) -> list[Json]:
        """An `alert` event for each incident that is not closed, for Notifier.start."""
        with self._lock:
            return [{"type": "alert", **incident_json(i)} for i in self._memory.unclosed()]

    def close(self) -> None:
        """Writes what still waits."""
        if self._store:
            self._store.writer.close()

    # Actions

    def act(
        self,
        action: Callable[Concatenate[Memory, Incident, str, Details], None],
        incident_id: str,
        by: str,
        /,
        *details: Details.args,
        **named: Details.kwargs,
    ) -> Json:
        """Applies a function of `actions`, such as `acknowledge`, and returns the incident."""
        incident = self._incident(incident_id)
        is_for_whole_event = action in actions.FOR_WHOLE_EVENT
        parts = self._parts_of(incident) if is_for_whole_event else []
        with self._changing() as memory:
            for each in (incident, *parts):
                memory.incidents.setdefault(each.id, each)
            incident = memory.incidents[incident_id]
            action(memory, incident, actions.person(by), *details, **named)
            # Asked again, because the radio may have added or detached a part meanwhile.
            for part in grouping.parts_of(memory, incident) if is_for_whole_event else ():
                action(memory, part, actions.person(by), *details, **named)
        return self._confirmed(incident)

    def _parts_of(self, leader: Incident) -> list[Incident]:
        parts = []
        for said in leader.also:
            with suppress(NotFoundError, StoreUnavailableError):
                parts.append(self._incident(said["id"]))
        return parts

    def _confirmed(self, incident: Incident) -> Json:
        with self._lock:
            shown = incident_json(incident)
        self._wait_for_disk()
        return shown

    def _wait_for_disk(self) -> None:
        if self._store:
            self._store.writer.wait_if_well(CONFIRM_WAIT_S)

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
        with self._changing() as memory:
            name = actions.person(by)
            incident = actions.raise_manual(memory, name, codeword, unit, channel, note, drill)
        return self._confirmed(incident)

    def promote(self, item_id: str, by: str) -> Json:
        item = self._item(item_id)
        with self._changing() as memory:
            item = memory.item(item_id) or item
            if not (incident_id := item.incident_id):
                incident = actions.promote(memory, item, actions.person(by))
                self._radio.link_duress(incident)
                memory.remember(item)
                incident_id = incident.id
        return self._confirmed(self._incident(incident_id))

    def dismiss(self, item_id: str, by: str) -> None:
        item = self._item(item_id)
        with self._changing() as memory:
            item = memory.item(item_id) or item
            actions.dismiss(memory, item, actions.person(by))
            memory.remember(item)
        self._wait_for_disk()

    def remove_incident(self, incident_id: str, by: str) -> None:
        """Deletes a closed incident for good. Its traffic is then kept as routine traffic is."""
        memory, name = self._memory, actions.person(by)
        incident = self._incident(incident_id)
        with self._lock:
            if memory.incidents.get(incident_id, incident).state != "closed":
                raise RefusedError("Close the incident before removing it.")
            memory.incidents.pop(incident_id, None)
            for item in [each for each in memory.items.values() if each.incident_id == incident_id]:
                del memory.items[item.given_id]
            if self._store:
                self._store.remove(incident_id, name)
        self._wait_for_disk()

    def _incident(self, incident_id: str) -> Incident:
        """May read the disk. Once the lock is taken, a copy in memory is the newer one."""
        with self._lock:
            found = self._memory.incidents.get(incident_id)
        if found := found or self.history.incident(incident_id):
            return found
        raise NotFoundError("There is no such incident.")

    def _item(self, item_id: str) -> Item:
        """As `_incident`."""
        with self._lock:
            found = self._memory.item(item_id)
        if found := found or next(iter(self.history.items("id = ?", [item_id])), None):
            return found
        raise NotFoundError("There is no such item.")

    # Queries

    def active(self) -> list[Json]:
        """The detail of each incident not closed, open and grave first. Needs no store."""
        with self._lock:
            memory = self._memory
            ordered = sorted(
                memory.unclosed(),
                key=lambda each: (each.state != "open", -each.severity_order, memory.age_s(each)),
            )
            return [detail_json(incident, memory.age_s(incident)) for incident in ordered]

    def incidents(self, limit: int = 200) -> list[Json]:
        """Every incident not closed and the latest closed, newest first: GET /api/incidents."""
        found: dict[str, Json] = {}
        with suppress(StoreUnavailableError):
            page = self.history.incident_page(Search(state="closed", limit=limit))
            found = {shown["id"]: shown for shown in reversed(page["items"])}
        with self._lock:
            found |= {i.id: incident_json(i) for i in self._memory.incidents.values()}
        ordered = sorted(found.values(), key=lambda shown: shown["opened_at"])[::-1]
        return [shown for n, shown in enumerate(ordered) if n < limit or shown["state"] != "closed"]

    def incident(self, incident_id: str) -> Json:
        """The detail, which is also all that the printed report needs."""
        incident = self._incident(incident_id)
        with self._lock:
            return detail_json(incident, self._memory.age_s(incident))

    def reviews(self, limit: int = 100) -> list[Json]:
        """Items that await a verdict, newest first."""
        condition = "tier = 'review' AND verdict IS NULL"
        items = self._items(lambda item: item.awaits_verdict, condition, [], limit)
        return [item_json(item) for item in items]

    def notices(self, limit: int = 20) -> list[Json]:
        def with_procedures(item: Item) -> Json:
            lists = checklists(procedures_for(self._memory.config, item.finding), {})
            procedures = [each.as_json(item.finding, None) for each in lists]
            return item_json(item) | {"procedures": procedures}

        items = self._items(
            lambda item: item.finding.tier == "notice", "tier = 'notice'", [], limit
        )
        return [with_procedures(item) for item in items]

    def tuning(self, codeword: str | None = None, limit: int = 500) -> list[Json]:
        """Recent items of every tier, each with its incident's `outcome`.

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
            outcomes = self.history.outcomes([i.incident_id for i in items if i.incident_id])
        return [
            item_json(item) | {"outcome": outcomes.get(item.incident_id or "")} for item in items
        ]

    def _items(
        self, fits: Callable[[Item], bool], condition: str, values: list[str], limit: int
    ) -> list[Item]:
        """From the store and from memory, which is never behind it."""
        found: dict[str, Item] = {}
        limit = page_size(limit)
        with suppress(StoreUnavailableError):
            found = {i.finding.id: i for i in self.history.items(condition, values, limit)[::-1]}
        with self._lock:
            found |= {item.finding.id: item for item in self._memory.items.values()}
        return sorted(filter(fits, found.values()), key=lambda item: item.heard_at_s)[::-1][:limit]

    def recent_transmissions(self, limit: int = 100) -> list[Json]:
        """Newest first. Works with no store."""
        with self._lock:
            latest = list(reversed(self._memory.recent))[: page_size(limit)]
        return [transmission_json(*each) for each in latest]

    def audio(self, any_id: str) -> bytes | None:
        """WAV of an incident, item or transmission; also the Notifier's `audio_for`."""
        if self._store is None:
            return None
        wanted = self._audio_wanted(any_id)
        with self._lock:
            pieces = self._store.recent_audio(wanted)
        if pieces and self._store.writer.is_stalled():  # a read might never return
            return wav_of(pieces)
        with suppress(StoreUnavailableError):
            pieces += self.history.pieces(wanted)
        return wav_of(pieces)

    def _audio_wanted(self, any_id: str) -> AudioQuery:
        with suppress(NotFoundError, StoreUnavailableError):
            return AudioQuery.for_call(self._incident(any_id).calls[0])
        with suppress(NotFoundError, StoreUnavailableError):
            return AudioQuery.for_call(self._item(any_id).finding)
        return AudioQuery(transmission_id=any_id)

    def codewords(self) -> list[Json]:
        """[{id, label, meaning, severity, sensitivity}] over all sources."""
        names = ("id", "label", "meaning", "severity", "sensitivity")
        return [
            {name: getattr(codeword, name) for name in names}
            for codeword, _ in actions.all_codewords(self._memory.config).values()
        ]
