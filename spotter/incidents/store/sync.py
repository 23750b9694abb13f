"""Keeps memory and the store in step, through restarts and through the store's failures."""

from functools import partial
from pathlib import Path

from spotter.core.errors import StoreUnavailableError
from spotter.core.messages import Faults, Heard
from spotter.incidents.clips import AudioPiece, AudioQuery, RecentAudio
from spotter.incidents.incident import Incident, Item
from spotter.incidents.memory import REMEMBERED_ITEMS, REMEMBERED_TRANSMISSIONS, Changes, Memory
from spotter.incidents.store import retention, schema, statements
from spotter.incidents.store.history import History
from spotter.incidents.store.search import Search
from spotter.incidents.store.writer import FAULT_SOURCE, Rank, Writer

COMMIT_WAIT_S = 0.25
SWEEP_EVERY_S = 60.0
SHOW_LOSS_S = 30.0  # a new store works at once, but the loss of the old one must be seen
_CLOCK_STEP_S = 2.0


class Store:
    """Called under the manager's lock."""

    def __init__(self, memory: Memory, faults: Faults, data_dir: Path) -> None:
        self.writer = Writer(data_dir / schema.FILE_NAME, faults)
        self.history = History(self.writer, memory.clock)
        self._memory = memory
        self._faults = faults
        self._evidence = RecentAudio()
        self._routine = RecentAudio()
        self._files_opened = 0
        self._loaded = False
        self._unannounced: list[Incident] = []
        self._sweep_at_s = memory.clock.monotonic_s()
        self._clear_loss_at_s: float | None = None
        self._clock_offset_s = self._offset_s()
        self._follow_store()

    def save_heard(self, heard: Heard, on_open_microphone: bool) -> None:
        now_s = self._memory.clock.now_s()
        is_evidence = on_open_microphone or any(each.tier != "ignored" for each in heard.findings)
        rank = Rank.EVIDENCE if is_evidence else Rank.ROUTINE
        segment, said = heard.segment, heard.transmission
        # Later windows cover an early look again.
        if segment and segment.pcm and (is_evidence or segment.stage != "early"):
            piece = AudioPiece.of(segment, said)
            (self._evidence if is_evidence else self._routine).add(piece)
            self._save_piece(piece, rank)
        if said:
            key = ("said", said.id, said.started_at_s)
            self.writer.submit(rank, key, statements.save_transmission(said, now_s), len(said.text))

    def _save_piece(self, piece: AudioPiece, rank: Rank) -> None:
        write = statements.save_audio(piece, self._memory.clock.now_s())
        self.writer.submit(
            rank, ("audio", piece.transmission_id, piece.at_s), write, len(piece.pcm)
        )

    def save(self, changes: Changes) -> None:
        """Returns once the changes are on disk, unless that would hold up the alarm."""
        with self.writer.together():
            for incident in changes.incidents.values():
                self._save_incident(incident)
            for item in changes.items.values():
                self._save_item(item)
        if any(event["type"] in ("alert", "update", "reviewed") for event in changes.events):
            self.writer.wait_if_well(COMMIT_WAIT_S)

    def _save_incident(self, incident: Incident) -> None:
        memory = self._memory
        write = statements.save_incident(
            incident, memory.config.incidents, memory.age_s(incident), memory.clock.now_s()
        )
        self.writer.submit(Rank.INCIDENT, incident.id, write)

    def _save_item(self, item: Item) -> None:
        self.writer.submit(Rank.EVIDENCE, ("item", item.finding.id), statements.save_item(item))

    def remove(self, incident_id: str, by: str) -> None:
        write = statements.remove_incident(incident_id, by, self._memory.clock.now_s())
        self.writer.submit(Rank.INCIDENT, incident_id, write)
        self._evidence = RecentAudio()
        self.sweep_soon()

    def recent_audio(self, wanted: AudioQuery) -> list[AudioPiece]:
        return list(filter(wanted.covers, (*self._evidence.pieces, *self._routine.pieces)))

    def sweep_soon(self) -> None:
        self._sweep_at_s = self._memory.clock.monotonic_s()

    def tick(self) -> None:
        memory = self._memory
        monotonic_s = memory.clock.monotonic_s()
        self.writer.watch()
        self._follow_store()
        for incident in self._unannounced:
            if incident.state == "open":
                memory.log(incident, "restored", "Still unacknowledged after a restart.")
                memory.publish_alert(incident, restored=True)
        self._unannounced.clear()
        if abs(self._offset_s() - self._clock_offset_s) > _CLOCK_STEP_S:
            # Stored ages are tied to the wall clock, for the next start to count from.
            self._clock_offset_s = self._offset_s()
            memory.changes.incidents |= {each.id: each for each in memory.unclosed()}
        if self._clear_loss_at_s is not None and monotonic_s >= self._clear_loss_at_s:
            self._clear_loss_at_s = None
            self._faults.clear(FAULT_SOURCE, "incidents-corrupt")
        if monotonic_s >= self._sweep_at_s:
            self._sweep_at_s = monotonic_s + SWEEP_EVERY_S
            self._sweep()

    def _offset_s(self) -> float:
        return self._memory.clock.now_s() - self._memory.clock.monotonic_s()

    def _follow_store(self) -> None:
        if message := self.writer.loss_message:
            self.writer.loss_message = None
            self._faults.report(FAULT_SOURCE, "incidents-corrupt", message)
            self._clear_loss_at_s = self._memory.clock.monotonic_s() + SHOW_LOSS_S
        if self._files_opened != (opened := self.writer.files_opened):
            self._files_opened, self._loaded = opened, False
            self._store_again()
        if self._files_opened and not self._loaded:
            try:
                self._load()
            except StoreUnavailableError:
                return  # the writer reports it; the next tick tries again
            self._loaded = True

    def _store_again(self) -> None:
        """The file may be a new one, so it is given all that matters from memory."""
        for incident in self._memory.incidents.values():
            self._save_incident(incident)
        for item in self._memory.items.values():
            if item.finding.tier != "ignored":
                self._save_item(item)
        for piece in self._evidence.pieces:
            self._save_piece(piece, Rank.EVIDENCE)

    def _load(self) -> None:
        memory = self._memory
        for incident in self.history.unclosed():
            if incident.id not in memory.incidents:
                memory.incidents[incident.id] = incident
                self._unannounced.append(incident)
        memory.used_ids |= self.history.incident_ids()
        memory.past_calls = self.history.past_calls() | memory.past_calls
        for item in self.history.items(limit=REMEMBERED_ITEMS):
            if item.given_id not in memory.items and len(memory.items) < REMEMBERED_ITEMS:
                memory.items[item.given_id] = item
                memory.items.move_to_end(item.given_id, last=False)
        self._restore_lost_items()
        if not memory.recent:
            latest, _ = self.history.find_transmissions(Search(limit=REMEMBERED_TRANSMISSIONS))
            memory.recent.extend(reversed(latest))

    def _restore_lost_items(self) -> None:
        """A kill can fall between storing an incident and storing its findings."""
        memory = self._memory
        items = {item.finding.id: item for item in memory.items.values()}
        for incident in memory.incidents.values():
            for call in incident.calls:
                known = items.get(call.id)
                if known and not known.incident_id:
                    known.incident_id, known.finding = incident.id, call
                    known.verdict = "promoted" if incident.origin == "review" else None
                    self._save_item(known)
                is_stored = known or call.id in memory.items or call.id in memory.past_calls
                if call.transmission_id and not is_stored:
                    lost = Item(call, call.id, incident.opened_at_s, True, incident.id)
                    memory.remember(lost)
                    self._save_item(lost)

    def _sweep(self) -> None:
        """Enforces retention, in memory as well as on disk."""
        memory = self._memory
        settings, now_s = memory.config.incidents, memory.clock.now_s()
        self.writer.when_idle(partial(retention.sweep, settings=settings, now_s=now_s))
        for given_id, item in list(memory.items.items()):
            is_expired = now_s - item.heard_at_s > retention.keep_item_s(
                settings, item.finding.tier
            )
            if is_expired and item.incident_id not in memory.incidents:
                del memory.items[given_id]
        expired_s = now_s - retention.keep_item_s(settings, "alert")
        memory.past_calls = {
            given_id: call
            for given_id, call in memory.past_calls.items()
            if call.heard_at_s >= expired_s
        }
        shortest_s = retention.shortest_keep_s(settings)
        oldest_s = now_s - max(settings.keep_text_days * retention.DAY_S, shortest_s)
        while memory.recent and memory.recent[0][0].started_at_s < oldest_s:
            memory.recent.popleft()
        if self.writer.is_stored() and not memory.changes.incidents:
            self._routine.forget_before(now_s - shortest_s)
            self._evidence.forget_before(now_s - max(settings.keep_audio_hours * 3600, shortest_s))
            for incident in list(memory.incidents.values()):
                closed_at_s = incident.closed_at_s
                if closed_at_s is not None and abs(now_s - closed_at_s) > settings.traffic_after_s:
                    del memory.incidents[incident.id]
