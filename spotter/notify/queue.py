"""One destination's queue: what waits, what goes next, and what it has been told."""

import threading
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from heapq import nlargest

from spotter.core.clock import Clock
from spotter.core.events import Event
from spotter.notify.notification import Notification, notification_id
from spotter.notify.routing import Told, decide, subject_of
from spotter.notify.senders.base import Standing
from spotter.notify.store import NOTIFICATION, TOLD, Key, QueueStore, Record
from spotter.settings.notify import NotifySettings

# Neither limit counts an alert that is not closed. It waits with one update and its audio at most.
MAX_WAITING = 1000
MAX_REMEMBERED = 2000
AUDIO_DELAY_S = 3.0  # an alert can be raised before its transmission has ended
_URGENCY = {"update": 1, "notice": 2, "trouble": 3, "recovered": 3, "audio": 4}


@dataclass(slots=True)
class Waiting:
    notification: Notification
    due_s: float  # monotonic
    attempts: int = 0

    @property
    def rank(self) -> tuple[int, bool]:
        notification = self.notification
        urgency = 0 if notification.is_call_for_help else _URGENCY.get(notification.kind, 0)
        return urgency, bool(notification.event.get("drill"))


class NotificationQueue:
    """Thread-safe. Every change is handed to the store, and none waits for the disk."""

    def __init__(self, key: str, clock: Clock, store: QueueStore) -> None:
        self.changed = threading.Condition()
        self.waiting: dict[str, Waiting] = {}
        self.faults_told: set[str] = set()
        self.dropped = 0
        self.is_overflowing = False  # from giving one up for want of room, until it is half empty
        self._key, self._clock, self._store = key, clock, store
        self._told: dict[str, Told] = {}

    def offer(self, event: Event, settings: NotifySettings) -> Notification | None:
        """Queues whatever this event calls for here."""
        # Together, or a crash could leave it counted as told with nothing queued.
        with self.changed, self._store.together():
            self.changed.notify()
            if event["type"] in ("trouble", "recovered"):
                return self._offer_fault(event, settings)
            return self._offer_call(event, settings)

    def next_due(self, after_failure: bool) -> Waiting | None:
        """The most urgent. After a failure the least tried, lest one that is refused block all."""
        heads: dict[tuple[str, bool], Waiting] = {}
        with self.changed:
            for each in self.waiting.values():
                heads.setdefault(
                    (each.notification.subject, each.notification.kind == "audio"), each
                )
        now_s = self._clock.monotonic_s()
        due = [
            each
            for (subject, is_audio), each in heads.items()
            if each.due_s <= now_s and not (is_audio and (subject, False) in heads)
        ]
        return min(due, key=lambda each: (each.attempts * after_failure, each.rank), default=None)

    def remove(self, notification: Notification) -> None:
        with self.changed:
            self.waiting.pop(notification.id, None)
            self._store.put((self._key, NOTIFICATION, notification.id), None)
            self.is_overflowing &= len(self.waiting) > MAX_WAITING // 2

    def standing(self) -> Standing:
        with self.changed:
            alerts = sum(each.state != "closed" and not each.drill for each in self._told.values())
            return Standing(alerts, len(self.faults_told))

    def close_all_but(self, open_ids: Collection[str]) -> None:
        """Takes every other alert as closed, though a crash or its absence hid the news."""
        with self.changed:
            for subject, told in self._told.items():
                if told.state != "closed" and subject.removeprefix("alert/") not in open_ids:
                    self._remember(subject, replace(told, state="closed"))

    def restore(self, records: Mapping[Key, Record]) -> None:
        """Takes its own from what was stored. They go ahead of anything queued since."""
        earlier = {}
        with self.changed:
            for (destination, _, name), record in records.items():
                if destination == self._key and isinstance(record, Told):
                    self._told.setdefault(name, record)
                elif destination == self._key and isinstance(record, Notification):
                    earlier[name] = Waiting(record, self._clock.monotonic_s())
            self.waiting = earlier | self.waiting
            self.changed.notify()

    def records(self) -> dict[Key, Record]:
        with self.changed:
            return {
                **{(self._key, TOLD, name): told for name, told in self._told.items()},
                **{
                    (self._key, NOTIFICATION, id): each.notification
                    for id, each in self.waiting.items()
                },
            }

    def _offer_call(self, event: Event, settings: NotifySettings) -> Notification | None:
        subject = subject_of(event)
        before = self._told.get(subject)
        leader = self._told.get(f"alert/{event.get('part_of')}")
        new, told = decide(settings, event, before, leader, self._clock.now_s())
        if told is not None and told != before:
            self._remember(subject, told)
            self._forget_oldest()
        if new is None:
            return None
        if new.kind == "update":  # it is whole, so it stands in for any still unsent
            for old in [each.notification for each in self.waiting.values()]:
                if old.subject == subject and old.kind == "update":
                    self.remove(old)
        self._add(new)
        if new.kind == "alert" and settings.audio:
            id, follows = notification_id(new.id, "audio"), (new.id, new.written_at_s)
            self._add(replace(new, id=id, kind="audio", follows=follows), AUDIO_DELAY_S)
        return new

    def _offer_fault(self, event: Event, settings: NotifySettings) -> Notification | None:
        subject = subject_of(event)
        is_told = subject in self.faults_told
        if event["type"] == "recovered" and is_told:
            self.faults_told.remove(subject)
        elif event["type"] == "trouble" and settings.wants_trouble and not is_told:
            self.faults_told.add(subject)
        else:
            return None
        id = notification_id(subject, event["type"], event.get("time"))
        new = Notification(id, event["type"], subject, event, self._clock.now_s())
        self._add(new)
        return new

    def _add(self, notification: Notification, delay_s: float = 0.0) -> None:
        self.waiting[notification.id] = Waiting(notification, self._clock.monotonic_s() + delay_s)
        self._store.put((self._key, NOTIFICATION, notification.id), notification)
        if len(self.waiting) > MAX_WAITING:
            self._make_room()

    def _make_room(self) -> None:
        """The oldest of the least urgent gives way."""
        unclosed = {subject for subject, told in self._told.items() if told.state != "closed"}
        spare = [
            each for each in self.waiting.values() if each.notification.subject not in unclosed
        ]
        for each in nlargest(len(spare) - MAX_WAITING, spare, key=lambda each: each.rank):
            self.remove(each.notification)
            self.dropped += 1
            self.is_overflowing = True

    def _remember(self, subject: str, told: Told) -> None:
        self._told[subject] = told
        self._store.put((self._key, TOLD, subject), told)

    def _forget_oldest(self) -> None:
        if len(self._told) > MAX_REMEMBERED:
            closed = [subject for subject, told in self._told.items() if told.state == "closed"]
            for subject in closed[:-MAX_REMEMBERED]:
                del self._told[subject]
                self._store.put((self._key, TOLD, subject), None)
