"""What any thread may ask: of a snapshot for what is live, and of the store for the rest."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from spotter.core.clock import Clock
from spotter.core.errors import NotFoundError, StoreUnavailableError
from spotter.core.events import Json
from spotter.core.messages import Finding
from spotter.incidents.actions import all_codewords
from spotter.incidents.as_json import detail_json, incident_json, item_json, said_json, silence_json
from spotter.incidents.clips import AudioPiece, AudioQuery, wav_of
from spotter.incidents.following import evidence_of
from spotter.incidents.incident import Incident, Item, Said, Stretch, stretch_of
from spotter.incidents.procedures import checklists, procedures_for
from spotter.incidents.state import Now, State
from spotter.incidents.store.history import History, page_size
from spotter.incidents.store.keeper import Keeper
from spotter.incidents.store.search import Search
from spotter.incidents.whereabouts import is_current

TRAFFIC_AT_EACH_END = 50
_MOST_WITH_TRAFFIC = 20  # of the incidents in one answer
_CATCH_UP_S = 2.0


@dataclass(frozen=True, slots=True)
class Viewer:
    """Whoever is asking. What they may not see does not exist for them."""

    agency: str | None = None  # None: the whole site
    is_covered: Callable[[str], bool] = lambda agency: True  # by a desk that may see it

    def sees(self, agency: str | None) -> bool:
        return agency is None or self.agency in (None, agency)

    def minds(self, incident: Incident) -> bool:
        """An emergency with no desk of its own is every desk's."""
        if self.sees(agency := incident.call.agency):
            return True
        return incident.state != "closed" and not self.is_covered(agency or "")


EVERYONE = Viewer()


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
        if found and viewer.minds(found):
            return found
        raise NotFoundError("There is no such incident.")

    def find_item(self, item_id: str, viewer: Viewer = EVERYONE) -> Item:
        found = self.state.items.get(item_id)
        found = found or next(iter(self.history.items("id = ?", [item_id])), None)
        if found and viewer.sees(found.finding.agency):
            return found
        raise NotFoundError("There is no such item.")

    def open_alerts(self) -> list[Json]:
        """An `alert` event for each incident that is not closed, for Notifier.start."""
        return [{"type": "alert", **incident_json(each)} for each in self.state.unclosed()]

    def revisions(self) -> dict[str, tuple[str | None, int]]:
        return {each.id: (each.call.agency, each.revision) for each in self.state.unclosed()}

    def active(self, viewer: Viewer = EVERYONE, in_detail: int | None = None) -> list[Json]:
        """Each incident that is not closed, open and grave first. Needs no store."""
        ordered = sorted(filter(viewer.minds, reversed(self.state.unclosed())), key=_urgency)
        count = len(ordered) if in_detail is None else in_detail
        details = [
            self._detail(each, viewer, TRAFFIC_AT_EACH_END * (position < _MOST_WITH_TRAFFIC))
            for position, each in enumerate(ordered[:count])
        ]
        return details + list(map(incident_json, ordered[count:]))

    def lately_closed(self, viewer: Viewer = EVERYONE) -> list[Json]:
        closed = (each for each in self.state.incidents.values() if each.state == "closed")
        return list(map(incident_json, filter(viewer.minds, closed)))

    def incidents(self, limit: int = 200, viewer: Viewer = EVERYONE) -> list[Json]:
        """Every incident not closed and the latest closed, newest first."""
        stored: list[Incident] = []
        with suppress(StoreUnavailableError):
            search = Search(state="closed", limit=limit, agency=viewer.agency)
            stored = self.history.find_incidents(search)[0] if self._disk_answers() else []
        state = self.state
        found = {each.id: each for each in reversed(stored)} | dict(state.incidents)
        kept = (each for each in found.values() if each.id not in state.removed)
        ordered = sorted(filter(viewer.minds, kept), key=lambda each: each.opened_at_s)[::-1]
        return [incident_json(e) for n, e in enumerate(ordered) if n < limit or e.state != "closed"]

    def incident(
        self, incident_id: str, viewer: Viewer = EVERYONE, traffic_limit: int = TRAFFIC_AT_EACH_END
    ) -> Json:
        """The detail, which is also all that the printed report needs."""
        return self._detail(self.find_incident(incident_id, viewer), viewer, traffic_limit)

    def _detail(self, incident: Incident, viewer: Viewer, limit: int) -> Json:
        age_s = self._now().monotonic_s - incident.zero_s
        return detail_json(incident, age_s, self._traffic(incident, viewer, limit) if limit else ())

    def _traffic(self, incident: Incident, viewer: Viewer, limit: int) -> list[Said]:
        state, found = self.state, []
        with suppress(StoreUnavailableError):
            found = self.history.traffic(incident.id, limit) if self._disk_answers() else []
        for stretch in evidence_of(incident, state.config.incidents):
            recent = [e for e in state.recent if stretch.meets(stretch_of(e.transmission))]
            found += recent[:limit] + recent[-limit:]
        lines = {(each.transmission.id, each.transmission.start_s): each for each in found}
        own = Viewer(viewer.agency and (incident.call.agency or viewer.agency))
        seen = [each for each in lines.values() if own.sees(each.transmission.agency)]
        return sorted(seen, key=lambda each: each.transmission.started_at_s)

    def _items(self, viewer: Viewer, fits: Callable[[Item], bool]) -> list[Item]:
        latest = reversed(list(self.state.items.values()))
        return [each for each in latest if fits(each) and viewer.sees(each.finding.agency)]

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
            "AND coalesce(json_extract(document, '$.finding.agency') = ?2, 1)",
            [codeword or None, viewer.agency],
            page_size(limit),
        )
        ids = [item.incident_id for item in items if item.incident_id]
        marks = ", ".join("?" * len(ids))
        query = f"SELECT id, outcome FROM incidents WHERE id IN ({marks})"
        outcomes = dict(self.history.rows(query, ids))
        return [item_json(item) | {"outcome": outcomes.get(item.incident_id)} for item in items]

    def recent_transmissions(self, limit: int = 100, viewer: Viewer = EVERYONE) -> list[Json]:
        """Newest first. Works with no store."""
        seen = [each for each in self.state.recent if viewer.sees(each.transmission.agency)]
        return list(map(said_json, seen[::-1][:limit]))

    def passed_over(self, limit: int = 100, viewer: Viewer = EVERYONE) -> list[Json]:
        seen = [each for each in self.state.silences.values() if viewer.sees(each.what.agency)]
        seen.sort(key=lambda each: -each.what.at_s)
        return list(map(silence_json, seen[:limit]))

    def access_log(self, limit: int = 100, viewer: Viewer = EVERYONE) -> list[Json]:
        self._catch_up()
        return self.history.access_log(viewer.agency, limit)

    def units_out(self, agency: str | None) -> frozenset[str]:
        now_s, viewer = self._now().unix_s, Viewer(agency)
        seen = (each for (owner, _), each in self.state.units.items() if viewer.sees(owner))
        return frozenset(each.unit for each in seen if is_current(each, now_s))

    def audio(self, any_id: str, viewer: Viewer = EVERYONE) -> bytes | None:
        """WAV of an incident, item or transmission; also the Notifier's `audio_for`."""
        return wav_of(self.pieces(any_id, viewer))

    def pieces(self, any_id: str, viewer: Viewer = EVERYONE) -> list[AudioPiece]:
        if self._keeper is None:
            return []
        call = self._call_of(any_id)
        wanted = AudioQuery.for_call(call) if call else AudioQuery(transmission_id=any_id)
        pieces = self._keeper.recent_audio(wanted)
        if not pieces or self._disk_answers():
            with suppress(StoreUnavailableError):
                pieces += self.history.pieces(wanted)
        owner = call.agency if call else None  # wordless audio has no agency of its own
        return [each for each in pieces if self._may_hear(viewer, each.agency or owner, each)]

    def _may_hear(self, viewer: Viewer, agency: str | None, piece: AudioPiece) -> bool:
        """Another agency's only as the evidence of an emergency that this desk has to answer."""
        return viewer.sees(agency) or any(
            stretch.meets(Stretch(piece.channel, piece.at_s, piece.until_s))
            for incident in self.state.unclosed()
            if incident.call.agency == agency and viewer.minds(incident)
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
