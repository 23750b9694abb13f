"""One destination's queue: what waits, what goes next, and what it has been told."""

import threading
from collections import defaultdict, deque
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from heapq import nlargest

from spotter.core.clock import Clock, iso_time
from spotter.core.events import Event
from spotter.notify.notification import Notification, audio_after, notification_id
from spotter.notify.routing import Told, decide, subject_of, trouble_wait_s
from spotter.notify.senders.base import Standing
from spotter.notify.store import LEDGER, NOTIFICATION, TOLD, Key, Ledger, QueueStore, Record
from spotter.settings.notify import NotifySettings

# Neither limit counts an alert that is not closed. It waits with one update and its audio at most.
MAX_WAITING = 1000
MAX_REMEMBERED = 2000
AUDIO_DELAY_S = 3.0  # an alert can be raised before its transmission has ended
LOOK_AGAIN_S = 30.0  # after a start, for the troubles of the run before to be found again
_LIVE_S = 300.0
_URGENCY = {"alert": 1, "update": 1, "notice": 2, "trouble": 3, "recovered": 3, "audio": 4}


@dataclass(slots=True)
class Waiting:
    notification: Notification
    due_s: float  # monotonic
    attempts: int = 0


def _rank(line: Sequence[Waiting], now_s: float) -> tuple[float, ...]:
    """Of the messages on one subject; the lowest goes first. A call ranks by its newest news."""
    event = line[-1].notification.event
    is_drill = bool(event.get("drill"))
    if event.get("state") == "closed" or not any(w.notification.is_call_for_help for w in line):
        return _URGENCY[line[0].notification.kind], is_drill
    called_s = datetime.fromisoformat(event.get("last_call_at") or event["time"]).timestamp()
    age_s = abs(now_s - called_s)  # the clock may have been set back since
    return 0, is_drill, age_s > _LIVE_S, event["severity"] != "emergency", age_s, line[0].attempts


class NotificationQueue:
    """Thread-safe. Every change is handed to the store, and none waits for the disk."""

    def __init__(self, key: str, clock: Clock, store: QueueStore) -> None:
        self.changed = threading.Condition()
        self.waiting: dict[str, Waiting] = {}
        self.ledger = Ledger()
        self.dropped = 0
        self.is_overflowing = False  # from giving one up for want of room, until it is half empty
        self._key, self._clock, self._store = key, clock, store
        self._told: dict[str, Told] = {}
        self._troubles_sent: deque[tuple[float, Event]] = deque(maxlen=100)  # by monotonic time

    def offer_call(self, event: Event, to: NotifySettings, is_routed: bool) -> Notification | None:
        """Queues whatever an alert, update or notice calls for. Its news follows an alert."""
        subject = subject_of(event)
        # Together, or a crash could leave it counted as told with nothing queued.
        with self.changed, self._store.together():
            before = self._told.get(subject)
            is_sounding = event["type"] == "alert" and event.get("state", "open") == "open"
            if before and before.state == "closed" and is_sounding:
                before = None  # open again: a repeat does less harm than silence
            if before is None and not is_routed:
                return None
            leader = self._told.get(f"alert/{event.get('part_of')}")
            new, told = decide(to, event, before, leader, self._clock.now_s())
            if told is not None and told != before:
                self._remember(subject, told)
                self._forget_oldest()
            if new is None:
                return None
            for old in [each.notification for each in self.waiting.values()]:
                if old.subject == subject and old.kind == new.kind == "update":
                    self.remove(old)  # the new one is whole, and stands in for it
                    if old.is_call_for_help and new.change in ("unit", "location"):
                        new = replace(new, change=old.change)
            self._add(new)
            if new.kind == "alert" and to.audio:
                self._add(audio_after(new), AUDIO_DELAY_S)
            return new

    def offer_trouble(self, event: Event, to: NotifySettings, is_on_trial: bool) -> None:
        now_s = self._clock.monotonic_s()
        with self.changed:
            if subject_of(event) in self.ledger.troubles:
                return
            ages_s = [(now_s - at_s, each) for at_s, each in self._troubles_sent]
            wait_s = trouble_wait_s(to, event, is_on_trial, ages_s)
            if wait_s is not None and self._turn_fault(event, wait_s):
                self._troubles_sent.append((now_s, event))

    def offer_recovery(self, event: Event, wait_s: float = 0.0) -> None:
        with self.changed:
            trouble = self.ledger.troubles.get(subject_of(event))
            if trouble and not self._turn_fault(event, wait_s):
                kept = [each for each in self._troubles_sent if each[1] is not trouble]
                self._troubles_sent = deque(kept, self._troubles_sent.maxlen)

    def close_all_but(self, open_ids: Collection[str]) -> None:
        """Takes every other alert as closed, though a crash or its absence hid the news."""
        with self.changed:
            for subject, told in self._told.items():
                if told.state != "closed" and subject.removeprefix("alert/") not in open_ids:
                    self._remember(subject, replace(told, state="closed"))

    def end_troubles_but(self, standing: Collection[str]) -> None:
        """For those that it was told of, and whose end it missed."""
        with self.changed:
            for subject in self.ledger.troubles.keys() - standing:
                trouble = self.ledger.troubles[subject]
                message = "spotter has started afresh, and has not found this trouble again."
                is_unsure = trouble["cause"] == "no-audio"  # silence takes long to judge
                message += " It cannot tell yet, so ask for a radio check." * is_unsure
                news = {"type": "recovered", "message": message, "unsure": is_unsure}
                news["time"] = iso_time(self._clock.now_s())
                self.offer_recovery({**trouble, **news}, LOOK_AGAIN_S)

    def next_due(self, other_than: Waiting | None = None) -> Waiting | None:
        """The first in the most urgent line; or in the least tried, if one is to be passed over."""
        lines: dict[tuple[str, bool], list[Waiting]] = defaultdict(list)
        with self.changed:
            for each in self.waiting.values():
                lines[each.notification.subject, each.notification.kind == "audio"].append(each)
        now_s, monotonic_s = self._clock.now_s(), self._clock.monotonic_s()
        ranked = [
            ((line[0].attempts if other_than else 0, *_rank(line, now_s)), line[0])
            for (subject, is_audio), line in lines.items()
            if line[0].due_s <= monotonic_s and line[0] is not other_than
            if not (is_audio and (other_than or (subject, False) in lines))
        ]
        return min(ranked, key=lambda each: each[0])[1] if ranked else None

    def remove(self, notification: Notification, delivered: bool = False) -> None:
        with self.changed:
            self.waiting.pop(notification.id, None)
            self._store.put((self._key, NOTIFICATION, notification.id), None)
            self.is_overflowing &= len(self.waiting) > MAX_WAITING // 2
            if delivered:
                self._keep(replace(self.ledger, last_sent_s=self._clock.now_s()))

    def standing(self) -> Standing:
        with self.changed:
            alerts = sum(each.state != "closed" and not each.drill for each in self._told.values())
            return Standing(alerts, len(self.ledger.troubles))

    def restore(self, records: Mapping[Key, Record]) -> None:
        """Takes its own from what was stored. They go ahead of anything queued since."""
        earlier = {}
        with self.changed:
            for (destination, _, name), record in records.items():
                match record if destination == self._key else None:
                    case Told() as told:
                        self._told.setdefault(name, told)
                    case Ledger() as ledger:
                        self.ledger = ledger
                    case Notification() as notification:
                        earlier[name] = Waiting(notification, self._clock.monotonic_s())
            self.waiting = earlier | self.waiting
            self.changed.notify()

    def records(self) -> dict[Key, Record]:
        with self.changed:
            unsent = [each.notification for each in self.waiting.values()]
            return {
                (self._key, TOLD, LEDGER): self.ledger,
                **{(self._key, TOLD, name): told for name, told in self._told.items()},
                **{(self._key, NOTIFICATION, each.id): each for each in unsent},
            }

    def _turn_fault(self, event: Event, wait_s: float) -> bool:
        """Queues its start or end. False if that only withdrew the opposite, still held back."""
        subject, now_s = subject_of(event), self._clock.monotonic_s()
        troubles = {name: each for name, each in self.ledger.troubles.items() if name != subject}
        troubles |= {subject: event} if event["type"] == "trouble" else {}
        with self._store.together():
            self._keep(replace(self.ledger, troubles=troubles))
            for each in self.waiting.values():
                if each.notification.subject == subject and each.due_s > now_s:
                    self.remove(each.notification)
                    return False
            id = notification_id(subject, event["type"], event.get("time"))
            self._add(Notification(id, event["type"], subject, event, self._clock.now_s()), wait_s)
        return True

    def _add(self, notification: Notification, delay_s: float = 0.0) -> None:
        self.waiting[notification.id] = Waiting(notification, self._clock.monotonic_s() + delay_s)
        self._store.put((self._key, NOTIFICATION, notification.id), notification)
        self.changed.notify()
        if len(self.waiting) > MAX_WAITING:
            self._make_room()

    def _make_room(self) -> None:
        """The oldest of the least urgent gives way."""
        unclosed = {subject for subject, told in self._told.items() if told.state != "closed"}
        spare = [w.notification for w in self.waiting.values()]
        spare = [each for each in spare if each.subject not in unclosed]
        excess = len(spare) - MAX_WAITING
        for each in nlargest(excess, spare, key=lambda n: _URGENCY[n.kind] - n.is_call_for_help):
            self.remove(each)
            self.dropped += 1
            self.is_overflowing = True

    def _keep(self, ledger: Ledger) -> None:
        self.ledger = ledger
        self._store.put((self._key, TOLD, LEDGER), ledger)

    def _remember(self, subject: str, told: Told) -> None:
        if told.state == "closed":  # this outlasts the incident, which may be deleted or expire
            told = replace(told, newest_words="", location=None)
        self._told[subject] = told
        self._store.put((self._key, TOLD, subject), told)

    def _forget_oldest(self) -> None:
        if len(self._told) > MAX_REMEMBERED:
            closed = [subject for subject, told in self._told.items() if told.state == "closed"]
            for subject in closed[:-MAX_REMEMBERED]:
                del self._told[subject]
                self._store.put((self._key, TOLD, subject), None)
