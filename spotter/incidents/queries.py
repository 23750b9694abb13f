"""What any thread may ask: of a snapshot for what is live, and of the store for the rest."""

from collections.abc import Callable
from contextlib import suppress

from spotter.core.clock import Clock
from spotter.core.errors import NotFoundError, StoreUnavailableError
from spotter.core.events import Json
from spotter.core.messages import Finding
from spotter.incidents.actions import all_codewords
from spotter.incidents.as_json import detail_json, incident_json, item_json, said_json, silence_json
from spotter.incidents.clips import AudioPiece, AudioQuery, wav_of
from spotter.incidents.following import evidence_of
from spotter.incidents.incident import Incident, Item, Said, Silence, Stretch, stretch_of
from spotter.incidents.procedures import checklists, procedures_for
from spotter.incidents.state import Now, State
from spotter.incidents.store import schema
from spotter.incidents.store.history import History, page_size
from spotter.incidents.store.keeper import Keeper
from spotter.incidents.store.search import Search
from spotter.incidents.viewer import EVERYONE, Viewer
from spotter.incidents.whereabouts import is_current

TRAFFIC_AT_EACH_END = 50
_MOST_WITH_TRAFFIC = 20  # of the incidents in one answer
_ALL_TRAFFIC = 100_000
_CATCH_UP_S = 2.0


def _urgency(incident: Incident) -> tuple[float, ...]:
    is_answered, is_part = incident.state != "open", bool(incident.part_of)
    return is_answered, -incident.severity_order, -incident.zero_s, is_part


class Queries:
    def __init__(self, state: State, clock: Clock, keeper: Keeper | None) -> None:
        self.state = state
        self.history = keeper.history if keeper else History(None, clock)
        self._clock = clock
        self._keeper = keeper
        self._replayed_s: float | None = None

    def _now(self) -> Now:
        if self._replayed_s is not None:
            return Now(self._replayed_s, self._replayed_s)
        trusted_s = self._keeper.trusted.unix_s if self._keeper else 0.0
        return Now(self._clock.now_s(), self._clock.monotonic_s(), trusted_s)

    def _catch_up(self) -> None:
        """Waits until what has been decided is on disk, unless the disk is failing."""
        if self._keeper:
            self._keeper.writer.wait_if_well(_CATCH_UP_S)

    def _disk_answers(self) -> bool:
        """For what memory can stand in for, since a read of a hung disk might never return."""
        return bool(self._keeper and not self._keeper.writer.is_stalled())

    def find_incident(self, incident_id: str, viewer: Viewer = EVERYONE) -> Incident:
        state = self.state
        found = state.incidents.get(incident_id)
        if not found and incident_id not in state.removed:
            found = next(iter(self.history.incidents("id = ?", incident_id)), None)
        if found and viewer.sees_incident(found):
            return found
        raise NotFoundError("There is no such incident.")

    def find_item(self, item_id: str, viewer: Viewer = EVERYONE) -> Item:
        found = self.state.items.get(item_id)
        found = found or next(iter(self.history.items("id = ?", [item_id])), None)
        if found and viewer.sees_item(found):
            return found
        raise NotFoundError("There is no such item.")

    def open_alerts(self) -> list[Json]:
        """An `alert` event for each incident that is not closed, for Notifier.start."""
        return [{"type": "alert", **incident_json(each)} for each in self.state.unclosed()]

    def revisions(self, viewer: Viewer = EVERYONE) -> dict[str, int]:
        return {each.id: each.revision for each in self.state.unclosed() if viewer.answers(each)}

    def active(self, viewer: Viewer = EVERYONE, in_detail: int | None = None) -> list[Json]:
        """Each incident that is not closed, open and grave first. Needs no store."""
        ordered = sorted(filter(viewer.answers, reversed(self.state.unclosed())), key=_urgency)
        count = len(ordered) if in_detail is None else in_detail
        details = [
            self._detail(each, viewer, TRAFFIC_AT_EACH_END * (position < _MOST_WITH_TRAFFIC))
            for position, each in enumerate(ordered[:count])
        ]
        return details + list(map(incident_json, ordered[count:]))

    def lately_closed(self, viewer: Viewer = EVERYONE) -> list[Json]:
        closed = (each for each in self.state.incidents.values() if each.state == "closed")
        return list(map(incident_json, filter(viewer.sees_incident, closed)))

    def incidents(self, limit: int = 200, viewer: Viewer = EVERYONE) -> list[Json]:
        """Every incident not closed and the latest closed, newest first."""
        stored: list[Incident] = []
        with suppress(StoreUnavailableError):
            search = Search(state="closed", limit=limit, viewer=viewer)
            stored = self.history.find_incidents(search)[0] if self._disk_answers() else []
        state = self.state
        found = {each.id: each for each in reversed(stored)} | dict(state.incidents)
        seen = (e for e in found.values() if e.id not in state.removed and viewer.sees_incident(e))
        ordered = sorted(seen, key=lambda each: each.opened_at_s)[::-1]
        return [incident_json(e) for n, e in enumerate(ordered) if n < limit or e.state != "closed"]

    def incident(self, incident_id: str, viewer: Viewer = EVERYONE) -> Json:
        """The detail, which is also all that the printed report needs."""
        return self._detail(self.find_incident(incident_id, viewer), viewer, TRAFFIC_AT_EACH_END)

    def whole_incident(self, incident_id: str, viewer: Viewer) -> Json:
        """With all of its traffic. Raises StoreUnavailableError rather than leave any out."""
        self._catch_up()
        incident = self.find_incident(incident_id, viewer)
        stored = self.history.traffic(incident_id, _ALL_TRAFFIC)
        return self._with_traffic(incident, viewer, stored, _ALL_TRAFFIC)

    def _detail(self, incident: Incident, viewer: Viewer, limit: int) -> Json:
        stored: list[Said] = []
        if limit and self._disk_answers():
            with suppress(StoreUnavailableError):
                stored = self.history.traffic(incident.id, limit)
        return self._with_traffic(incident, viewer, stored, limit)

    def _with_traffic(
        self, incident: Incident, viewer: Viewer, stored: list[Said], limit: int
    ) -> Json:
        state, found = self.state, list(stored)
        for stretch in evidence_of(incident, state.config.incidents) if limit else ():
            recent = [e for e in state.recent if stretch.meets(stretch_of(e.transmission))]
            found += recent[:limit] + recent[-limit:]
        lines = {
            (line.id, line.start_s): Said(line, has_audio)
            for line, has_audio in found
            if viewer.sees(line) or viewer.answers_with(incident, line.agency)
        }
        traffic = sorted(lines.values(), key=lambda each: each.transmission.started_at_s)
        return detail_json(incident, self._now().monotonic_s - incident.zero_s, traffic)

    def _items(self, viewer: Viewer, fits: Callable[[Item], bool]) -> list[Item]:
        latest = reversed(list(self.state.items.values()))
        return [each for each in latest if fits(each) and viewer.sees_item(each)]

    def reviews(self, limit: int = 100, viewer: Viewer = EVERYONE) -> list[Json]:
        """Items that await a verdict, newest first."""
        return list(map(item_json, self._items(viewer, lambda item: item.awaits_verdict)[:limit]))

    def reviews_waiting(self, viewer: Viewer = EVERYONE) -> int:
        return len(self._items(viewer, lambda item: item.awaits_verdict))

    def notices(self, limit: int = 20, viewer: Viewer = EVERYONE) -> list[Json]:
        def with_procedures(item: Item) -> Json:
            procedures = procedures_for(self.state.config, item.finding)
            lists = checklists(procedures, {}, item.finding, None)
            return item_json(item) | {"procedures": [each.as_json(None) for each in lists]}

        items = self._items(viewer, lambda item: item.finding.tier == "notice")
        return list(map(with_procedures, items[:limit]))

    def tuning(
        self, codeword: str | None = None, limit: int = 500, viewer: Viewer = EVERYONE
    ) -> list[Json]:
        """Recent items of every tier, each with its incident's `outcome`."""
        if self._keeper and self._disk_answers():
            self._keeper.writer.wait_stored(0 if self._keeper.writer.is_failing else _CATCH_UP_S)
        items = self.history.items(
            f"{'codeword = ?1' if codeword else '?1 IS NULL'} "
            f"AND coalesce({schema.in_document('finding.agency')} = ?2, 1)",
            [codeword or None, viewer.agency],
            page_size(limit),
        )
        items = list(filter(viewer.sees_item, items))
        ids = [item.incident_id for item in items if item.incident_id]
        marks = ", ".join("?" * len(ids))
        query = f"SELECT id, outcome FROM incidents WHERE id IN ({marks})"
        outcomes = dict(self.history.rows(query, ids))
        return [item_json(item) | {"outcome": outcomes.get(item.incident_id)} for item in items]

    def recent_transmissions(self, limit: int = 100, viewer: Viewer = EVERYONE) -> list[Json]:
        """Newest first. Works with no store."""
        seen = [each for each in self.state.recent if viewer.sees(each.transmission)]
        return list(map(said_json, seen[::-1][:limit]))

    def shows(self, silence: Silence, viewer: Viewer) -> bool:
        incident, what = self.state.incidents.get(silence.incident_id or ""), silence.what
        return viewer.sees(what) or bool(incident and viewer.answers_with(incident, what.agency))

    def passed_over(self, limit: int = 100, viewer: Viewer = EVERYONE) -> list[Json]:
        seen = [each for each in self.state.silences.values() if self.shows(each, viewer)]
        seen.sort(key=lambda each: -each.what.at_s)
        return list(map(silence_json, seen[:limit]))

    def access_log(self, limit: int = 100, viewer: Viewer = EVERYONE) -> list[Json]:
        self._catch_up()
        return self.history.access_log(viewer.agency, limit)

    def units_out(self, agency: str | None) -> frozenset[str]:
        now_s, viewer = self._now().unix_s, Viewer(agency)
        seen = (each for (owner, _), each in self.state.units.items() if viewer.owns(owner))
        return frozenset(each.unit for each in seen if is_current(each, now_s))

    def audio(self, any_id: str, viewer: Viewer = EVERYONE) -> bytes | None:
        """WAV of an incident, item or transmission; also the Notifier's `audio_for`."""
        return wav_of(self.pieces(any_id, viewer))

    def pieces(self, any_id: str, viewer: Viewer = EVERYONE) -> list[AudioPiece]:
        if self._keeper is None:
            return []
        call, item = self._call_of(any_id), self.state.items.get(any_id)
        wanted = AudioQuery.for_call(call) if call else AudioQuery(transmission_id=any_id)
        pieces = self._keeper.recent_audio(wanted)
        if not pieces or self._disk_answers():
            with suppress(StoreUnavailableError):
                pieces += self.history.pieces(wanted)
        owner = call.agency if call else None  # wordless audio has no agency of its own
        return [
            each
            for each in pieces
            if (item and viewer.sees_item(item) and each.agency in (None, owner))
            or self._may_hear(viewer, each.agency or owner, each)
        ]

    def _may_hear(self, viewer: Viewer, agency: str | None, piece: AudioPiece) -> bool:
        return viewer.sees_on(piece.channel, agency) or any(
            stretch.meets(Stretch(piece.channel, piece.at_s, piece.until_s))
            for incident in self.state.incidents.values()
            if viewer.answers_with(incident, agency)
            for stretch in evidence_of(incident, self.state.config.incidents)
        )

    def _call_of(self, any_id: str) -> Finding | None:
        if item := self.state.items.get(any_id):
            return item.finding
        with suppress(NotFoundError, StoreUnavailableError):
            return self.find_incident(any_id).calls[0]
        with suppress(NotFoundError, StoreUnavailableError):
            return self.find_item(any_id).finding
        return None

    def codewords(self, viewer: Viewer = EVERYONE) -> list[Json]:
        names = ("id", "label", "meaning", "severity", "sensitivity")
        in_use = all_codewords(self.state.config.for_agency(viewer.agency)).values()
        return [{name: getattr(codeword, name) for name in names} for codeword, _ in in_use]
