"""Hands each batch of facts to the writer as one transaction, and waits for nothing."""

from collections.abc import Callable, Iterable
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path
from sqlite3 import Connection

from cachetools import TTLCache

from spotter.core import database
from spotter.core.clock import Clock, iso_time
from spotter.core.errors import StoreUnavailableError
from spotter.core.events import Json
from spotter.core.messages import Faults, Heard
from spotter.incidents import clips
from spotter.incidents.clips import AudioPiece, AudioQuery
from spotter.incidents.following import is_open_microphone
from spotter.incidents.incident import Entry, Incident, Item
from spotter.incidents.state import (
    Changed,
    Fact,
    Judged,
    KeptQuiet,
    Located,
    Now,
    Opened,
    Removed,
    State,
    Transcribed,
)
from spotter.incidents.store import retention, schema, statements
from spotter.incidents.store.history import History
from spotter.incidents.store.retention import TrustedTime
from spotter.incidents.store.writer import FAULT_SOURCE, Rank, Writer
from spotter.settings.incidents import IncidentSettings

_ONE_ACCESS_S = 10.0
_RESTORED = "Restored from a backup, so it may have ended. Nobody is paged unless it is resumed."


class Keeper:
    """`on_open` is given what to remember, on any thread, of each file that is new to it."""

    def __init__(
        self, data_dir: Path, clock: Clock, faults: Faults, on_open: Callable[[Json], None]
    ) -> None:
        self.writer = Writer(data_dir / schema.FILE_NAME, faults, self._note_file)
        self.history = History(self.writer.path, clock, self.writer.note_damage, self._salvaged)
        self._clock, self._faults = clock, faults
        self._on_open = on_open
        self.trusted, self._swept_at_s = TrustedTime(clock.now_s()), clock.monotonic_s()
        self._accessed = TTLCache[tuple[str, ...], bool](1000, _ONE_ACCESS_S, clock.monotonic_s)
        self._audio: dict[Rank, tuple[AudioPiece, ...]] = {Rank.EVIDENCE: (), Rank.ROUTINE: ()}

    def open(self) -> None:
        """Raises UsageError for a store from a newer release; any other failure is a fault."""
        self.writer.open()
        if self.writer.is_failing:  # a file that cannot be written may still be read
            with suppress(StoreUnavailableError):
                self._on_open(self.history.to_remember())
        self.writer.start()

    def _note_file(self, store: Connection) -> None:
        if row := store.execute("SELECT * FROM clock WHERE trusted_s NOT NULL").fetchone():
            self.trusted, self._swept_at_s = TrustedTime(*row[1:]), self._clock.monotonic_s()
        try:
            self._on_open(self.history.to_remember())
        except StoreUnavailableError as error:
            raise OSError(str(error)) from error  # the writer reports it, and tries again

    def _salvaged(self, incident: Incident) -> None:
        """One that is not closed is then stored afresh, so this is said once."""
        if incident.state != "closed":
            call = incident.call
            message = (
                f"The record of an alert that is not closed was damaged: {call.codeword} on "
                f"{call.channel} at {iso_time(call.started_at_s)}. It is shown with what is left "
                "of it. Check on that crew, and check the disk."
            )
            self._faults.report_loss(FAULT_SOURCE, "incidents-unread", message)

    def save(self, facts: Iterable[Fact], state: State, now: Now, heard: Heard | None) -> None:
        """`state` is the one that they led to."""
        submit = self.writer.submit
        rank = Rank.EVIDENCE if heard and _is_evidence(heard, state) else Rank.ROUTINE
        with self.writer.together():
            for fact in facts:
                match fact:
                    case Opened(Incident(id=name)) | Changed(name):
                        self._save_incident(state.incidents[name], state, now)
                    case Judged(item):
                        self._save_item(item)
                    case Transcribed((said, _)):
                        write = partial(statements.save_transmission, said, now.kept_from_s)
                        submit(rank, (said.id, said.started_at_s), write, len(said.text))
                    case KeptQuiet(silence):
                        write = partial(statements.save_silence, silence)
                        own_rank = Rank.DECISION if silence.incident_id else rank
                        submit(own_rank, ("silence", silence.id), write)
                    case Located(key):
                        submit(Rank.DECISION, ("unit", key), partial(statements.save_unit, fact))
                    case Removed(incident):
                        write = partial(statements.remove_incident, fact, now.unix_s)
                        self.writer.submit_deletion(("removal", incident.id), write)
                        self._drop_audio(incident)
            if heard and (piece := _piece_of(heard, rank)):
                self._audio = self._audio | {rank: clips.latest((*self._audio[rank], piece))}
                self._save_piece(piece, rank, now)

    def save_all(self, state: State, now: Now) -> None:
        """For a file that may be a new one, or whose ages count from a clock that has moved."""
        with self.writer.together():
            for incident in state.incidents.values():
                self._save_incident(incident, state, now)
            for item in state.items.values():
                if item.awaits_verdict or item.incident_id in state.incidents:
                    self._save_item(item)
            for piece in self._audio[Rank.EVIDENCE]:
                self._save_piece(piece, Rank.EVIDENCE, now)

    def log_access(
        self, by: str, action: str, subject: str, detail: str, agency: str | None
    ) -> None:
        # A browser fetches one clip in several ranges, and that is one playing.
        if (key := (by, action, subject, detail)) not in self._accessed:
            self._accessed[key] = True
            row = self._clock.now_s(), *key, agency
            self.writer.submit(Rank.EVIDENCE, row, partial(statements.log_access, row))

    def recent_audio(self, wanted: AudioQuery) -> list[AudioPiece]:
        return list(filter(wanted.covers, chain(*self._audio.values())))

    def sweep(self, settings: IncidentSettings, now: Now) -> float:
        """Starts a round of retention, and returns the time that it goes by."""
        trusted = self.trusted = self.trusted.after(now.monotonic_s - self._swept_at_s, now.unix_s)
        self._swept_at_s, now_s = now.monotonic_s, min(trusted.unix_s, now.unix_s)
        self._keep_audio(lambda piece: now_s - piece.until_s <= settings.keep_s("audio"))

        def chore(store: Connection) -> bool:
            store.execute("REPLACE INTO clock VALUES (1, ?, ?)", trusted)
            return retention.sweep(settings, now_s, store)

        self.writer.when_idle(chore)
        return now_s

    def _drop_audio(self, incident: Incident) -> None:
        own = [AudioQuery.for_call(call) for call in incident.calls]
        self._keep_audio(lambda piece: not any(each.covers(piece) for each in own))

    def _keep_audio(self, is_kept: Callable[[AudioPiece], bool]) -> None:
        self._audio = {rank: tuple(filter(is_kept, each)) for rank, each in self._audio.items()}

    def _save_incident(self, incident: Incident, state: State, now: Now) -> None:
        write = partial(statements.save_incident, incident, state.config.incidents, now)
        self.writer.submit(Rank.DECISION, ("incident", incident.id), write)

    def _save_item(self, item: Item) -> None:
        rank = Rank.ROUTINE if item.finding.tier == "ignored" else Rank.DECISION
        self.writer.submit(rank, ("item", item.finding.id), partial(statements.save_item, item))

    def _save_piece(self, piece: AudioPiece, rank: Rank, now: Now) -> None:
        key = "audio", piece.transmission_id, piece.at_s
        write = partial(statements.save_audio, piece, now.kept_from_s)
        self.writer.submit(rank, key, write, len(piece.pcm))


def _is_evidence(heard: Heard, state: State) -> bool:
    if any(finding.tier != "ignored" for finding in heard.findings):
        return True
    if (segment := heard.segment) is None or segment.stage == "early":
        return False
    return any(is_open_microphone(each, segment) for each in state.unclosed())


def _piece_of(heard: Heard, rank: Rank) -> AudioPiece | None:
    segment, said = heard.segment, heard.transmission
    if not (segment and segment.pcm) or (segment.stage == "early" and rank is Rank.ROUTINE):
        return None  # later windows cover an early look again
    agency = next((each.agency for each in (said, *heard.findings) if each), None)
    place = segment.transmission_id, segment.channel, segment.start_s, segment.started_at_s
    return AudioPiece(*place, segment.pcm, said.id if said else None, agency)


def mark_restored(data_dir: Path, settings: IncidentSettings, clock: Clock) -> int:
    """Pauses the unclosed incidents of a folder that came from a backup, and counts them."""
    path, now = data_dir / schema.FILE_NAME, Now(clock.now_s(), clock.monotonic_s())
    with closing(database.connect(path, schema.MIGRATIONS)) as store, store:
        unclosed = History(path, clock).incidents("state != 'closed'")
        for each in unclosed:
            timeline = (*each.timeline, Entry(now.unix_s, "restored", _RESTORED))
            paused = replace(each, paused=True, timeline=timeline, revision=each.revision + 1)
            statements.save_incident(paused, settings, now, store)
    return len(unclosed)
