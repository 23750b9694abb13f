"""One destination's queue: what waits, and what goes next. No I/O and no locking of its own."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from heapq import nlargest

from spotter.core.clock import Clock
from spotter.core.events import Event
from spotter.notify.notification import Letter, letter_id
from spotter.notify.routing import Told, decide, subject_of
from spotter.notify.senders.base import Standing
from spotter.notify.store import Key, Record, Records
from spotter.settings.notify import NotifySettings

# Neither limit applies to an alert that is not closed. It has three messages waiting at most.
MAX_LETTERS = 1000
MAX_REMEMBERED = 2000
AUDIO_DELAY_S = 3.0  # an alert can be raised before its transmission has ended
_URGENCY = {"update": 1, "notice": 2, "trouble": 3, "recovered": 3, "audio": 4}


@dataclass(slots=True)
class Waiting:
    letter: Letter
    due_s: float  # monotonic
    attempts: int = 0

    @property
    def rank(self) -> tuple[int, bool]:
        urgency = 0 if self.letter.is_call_for_help else _URGENCY.get(self.letter.kind, 0)
        return urgency, bool(self.letter.event.get("drill"))


class Mailbag:
    def __init__(
        self,
        key: str,
        settings: NotifySettings,
        clock: Clock,
        store: Callable[[Mapping[Key, Record | None]], None],
    ) -> None:
        self.key = key
        self.settings = settings
        self.waiting: dict[str, Waiting] = {}
        self.dropped = 0
        self.is_overflowing = False  # from giving one up for want of room, until it is half empty
        self._clock, self._store = clock, store
        self._told: dict[str, Told] = {}
        self._faults_told: set[str] = set()
        self._changes: dict[Key, Record | None] = {}

    def offer(self, event: Event) -> Letter | None:
        """Queues whatever this event calls for here."""
        is_fault = event["type"] in ("trouble", "recovered")
        letter = self._offer_fault(event) if is_fault else self._offer_call(event)
        self._commit()
        return letter

    def restore(self, records: Records) -> None:
        earlier = {}
        for (destination, _, name), record in records.items():
            if destination == self.key and isinstance(record, Told):
                self._told.setdefault(name, record)
            elif destination == self.key and isinstance(record, Letter):
                earlier[name] = Waiting(record, self._clock.monotonic_s())
        self.waiting = earlier | self.waiting

    def settle(self, open_ids: Collection[str]) -> None:
        """Takes every other alert as closed, though a crash swallowed the news."""
        for subject, told in self._told.items():
            if told.state != "closed" and subject.removeprefix("alert/") not in open_ids:
                closed = replace(told, state="closed")
                self._told[subject] = self._changes[self.key, "told", subject] = closed
        self._commit()

    def records(self) -> Records:
        told: Records = {(self.key, "told", name): each for name, each in self._told.items()}
        return told | {(self.key, "letter", id): each.letter for id, each in self.waiting.items()}

    def next_due(self, after_failure: bool) -> Waiting | None:
        """The most urgent. After a failure the least tried, lest one refused letter block all."""
        heads: dict[tuple[str, bool], Waiting] = {}
        for each in self.waiting.values():
            heads.setdefault((each.letter.subject, each.letter.kind == "audio"), each)
        now_s = self._clock.monotonic_s()
        due = [
            each
            for (subject, is_audio), each in heads.items()
            if each.due_s <= now_s and not (is_audio and (subject, False) in heads)
        ]
        return min(due, key=lambda each: (each.attempts * after_failure, each.rank), default=None)

    def has_untried_call(self) -> bool:
        first = self.next_due(after_failure=True)
        return bool(first and first.letter.is_call_for_help and not first.attempts)

    def remove(self, letter: Letter) -> None:
        self._remove(letter)
        self.is_overflowing &= len(self.waiting) > MAX_LETTERS // 2
        self._commit()

    def standing(self) -> Standing:
        alerts = sum(each.state != "closed" and not each.drill for each in self._told.values())
        return Standing(alerts, len(self._faults_told))

    def _offer_call(self, event: Event) -> Letter | None:
        subject = subject_of(event)
        before = self._told.get(subject)
        leader = self._told.get(f"alert/{event.get('part_of')}")
        letter, told = decide(self.settings, event, before, leader, self._clock.now_s())
        if told is not None and told != before:
            self._told[subject] = self._changes[self.key, "told", subject] = told
            self._forget_oldest()
        if letter is None:
            return None
        if letter.kind == "update":  # it is whole, so it stands in for any still unsent
            for each in self._about(subject, "update"):
                self._remove(each.letter)
        self._add(letter)
        if letter.kind == "alert" and self.settings.audio:
            follows = (letter.id, letter.written_at_s)
            audio = replace(letter, id=letter_id(letter.id, "audio"), kind="audio", follows=follows)
            self._add(audio, AUDIO_DELAY_S)
        return letter

    def _offer_fault(self, event: Event) -> Letter | None:
        subject = subject_of(event)
        if event["type"] == "recovered" and subject in self._faults_told:
            self._faults_told.remove(subject)
        elif event["type"] == "trouble" and self.settings.wants_trouble:
            if subject in self._faults_told:
                return None
            self._faults_told.add(subject)
        else:
            return None
        id = letter_id(subject, event["type"], event.get("time"))
        letter = Letter(id, event["type"], subject, event, self._clock.now_s())
        self._add(letter)
        return letter

    def _about(self, subject: str, kind: str) -> list[Waiting]:
        return [
            each
            for each in self.waiting.values()
            if each.letter.subject == subject and each.letter.kind == kind
        ]

    def _add(self, letter: Letter, delay_s: float = 0.0) -> None:
        self.waiting[letter.id] = Waiting(letter, self._clock.monotonic_s() + delay_s)
        self._changes[self.key, "letter", letter.id] = letter
        if len(self.waiting) > MAX_LETTERS:
            self._make_room()

    def _is_open(self, subject: str) -> bool:
        return subject in self._told and self._told[subject].state != "closed"

    def _make_room(self) -> None:
        """The oldest of the least urgent gives way."""
        spare = [each for each in self.waiting.values() if not self._is_open(each.letter.subject)]
        for each in nlargest(len(spare) - MAX_LETTERS, spare, key=lambda each: each.rank):
            self._remove(each.letter)
            self.dropped += 1
            self.is_overflowing = True

    def _forget_oldest(self) -> None:
        if len(self._told) > MAX_REMEMBERED:
            closed = [subject for subject, told in self._told.items() if told.state == "closed"]
            for subject in closed[:-MAX_REMEMBERED]:
                del self._told[subject]
                self._changes[self.key, "told", subject] = None

    def _remove(self, letter: Letter) -> None:
        self.waiting.pop(letter.id, None)
        self._changes[self.key, "letter", letter.id] = None

    def _commit(self) -> None:
        if self._changes:
            self._store(self._changes)
            self._changes = {}
