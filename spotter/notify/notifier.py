"""Tells every `[[notify]]` destination what it is routed, at least once."""

import hashlib
import logging
import re
import sqlite3
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from spotter.core.clock import Clock, iso_time
from spotter.core.errors import UsageError
from spotter.core.events import Event, fault_event
from spotter.core.messages import Faults
from spotter.notify.destination import Destination, OnDelivery
from spotter.notify.notification import Notification, notification_id
from spotter.notify.queue import MAX_WAITING, NotificationQueue
from spotter.notify.routing import audience, subject_of
from spotter.notify.senders import make_sender
from spotter.notify.senders.base import Sender, explain
from spotter.notify.store import NOTIFICATION, QueueStore
from spotter.settings.notify import NotifySettings

MAX_DESTINATIONS = 50
STOP_WITHIN_S = 5.0
_SENT_TYPES = ("alert", "update", "notice", "trouble", "recovered", "ready")
_FAREWELL = (
    "This destination has been taken out of spotter's config, and will get no more alerts. "
    "If that was not meant, tell the dispatch centre."
)

log = logging.getLogger(__name__)


class Notifier:
    """Calling it with an event touches only memory. Raises UsageError for a bad destination."""

    def __init__(
        self,
        settings: Sequence[NotifySettings],
        data_dir: Path,
        clock: Clock,
        faults: Faults,
        audio_for: Callable[[str], bytes | None],
        on_delivery: OnDelivery = lambda *_: None,
        is_on_trial: Callable[[str | None], bool] = lambda agency: False,
    ) -> None:
        self._clock, self._faults, self._audio_for = clock, faults, audio_for
        self._on_delivery, self._is_on_trial = on_delivery, is_on_trial
        self._store = QueueStore(data_dir, clock, faults, self._on_store_opened)
        self._is_loaded = self._is_stepped = False
        self._destinations: dict[str, Destination] = {}
        # A queue outlasts its destination, which may come back into the config.
        self._queues: dict[str, NotificationQueue] = {}
        self._open_alerts: dict[str, Event] = {}
        self._troubles: dict[str, Event] = {}
        self._early: deque[Event] | None = deque(maxlen=MAX_WAITING)  # None once started
        self._lock = threading.RLock()
        self.reconfigure(settings)

    def __call__(self, event: Event) -> None:
        if event["type"] not in _SENT_TYPES:
            return
        event = dict(event)
        with self._lock:
            if self._early is not None:
                self._early.append(event)
            elif event["type"] == "ready":
                for destination in self._destinations.values():
                    destination.queue.end_troubles_but(self._troubles)
            elif event["type"] in ("trouble", "recovered"):
                self._offer_fault(event)
            else:
                self._offer_call(event)

    def start(self, open_alerts: Iterable[Event] = (), stepped: bool = False) -> None:
        """Resumes whatever the last run left unsent, or a crash kept it from queueing.

        `open_alerts` has an `alert` event for each incident that is not closed. Nobody is told
        again what they know. If `stepped`, nothing is sent or stored but by `step`.
        """
        self._is_stepped = stepped
        if self._destinations:
            self._open_store()
        with self._lock:
            early, self._early = self._early or (), None
            self._open_alerts = {alert["id"]: alert for alert in open_alerts}
            for event in (*self._open_alerts.values(), *early):
                self(event)
            self._start_destinations()

    def step(self) -> None:
        for destination in list(self._destinations.values()):
            destination.step()
        self._store.flush()

    def stop(self) -> None:
        """Gives what is waiting a few seconds to go out. The rest stays stored for the next run."""
        with self._lock:
            destinations = list(self._destinations.values())
        for destination in destinations:
            destination.stop(STOP_WITHIN_S)
        for destination in destinations:
            destination.join()
        self._store.close(timeout_s=3)

    def wait_stored(self, timeout_s: float = 5.0) -> bool:
        """Whether everything queued so far would survive a crash."""
        return self._store.wait_stored(timeout_s)

    def reconfigure(self, settings: Sequence[NotifySettings]) -> None:
        """Changes nothing if it raises. A new destination is told of what nobody has answered."""
        senders = dict(zip(_keys(settings), check_destinations(settings), strict=True))
        if senders and self._early is None:
            self._open_store()
        with self._lock:
            before, self._destinations = self._destinations, {}
            for number, (key, sender) in enumerate(senders.items(), start=1):
                kept = before.pop(key) if key in before else self._new_destination(key, sender)
                kept.reconfigure(destination_name(sender.settings, number), sender)
                self._destinations[key] = kept
            for destination in before.values():
                destination.stop(0)
            if self._early is None:
                for event in list(self._open_alerts.values()):
                    self._offer_call(event)
                self({"type": "ready"})
                self._start_destinations()
        for destination in before.values():
            destination.join()
            destination.withdraw_fault()
            if _address(destination.settings) not in map(_address, settings):
                self._say_farewell(destination.settings)

    def status(self) -> list[dict[str, Any]]:
        with self._lock:
            return [destination.status() for destination in self._destinations.values()]

    def _offer_call(self, event: Event) -> None:
        state = event.get("state", "open")
        before = self._open_alerts.get(event["id"], event if event["type"] == "update" else None)
        if state == "closed":
            self._open_alerts.pop(event["id"], None)
        elif event["type"] != "notice":
            self._open_alerts[event["id"]] = event
        is_trial_notice = event["type"] == "notice" and self._is_on_trial(event.get("agency"))
        if event.get("paused") or is_trial_notice:
            return
        settings = {key: each.settings for key, each in self._destinations.items()}
        routed, why = audience(settings, event)
        if state == "closed":
            routed = set()
        elif state != "open" and before:  # answered: it is news only where it has just come to fit
            routed -= audience(settings, before)[0]
        for key, destination in self._destinations.items():
            reason = {"unrouted": why} if why and key in routed else {}
            destination.offer_call({**event, **reason}, key in routed)

    def _offer_fault(self, event: Event) -> None:
        self._troubles.pop(subject_of(event), None)
        if event["type"] == "trouble":
            self._troubles[subject_of(event)] = event
        for to in self._destinations.values():
            if event["type"] == "recovered":
                to.queue.offer_recovery(event)
            else:
                self._offer_troubles(to, [event])

    def _offer_troubles(self, to: Destination, only: Sequence[Event] = ()) -> None:
        """Again and again, since one that a trial or a burst has held back may still stand."""
        is_silent = self._is_silent(to.settings)
        with self._lock:
            for event in only or self._troubles.values():
                if event["source"] != to.name:  # news of its own failure would arrive once untrue
                    to.queue.offer_trouble(event, to.settings, is_silent)

    def _is_silent(self, settings: NotifySettings) -> bool:
        return all(map(self._is_on_trial, settings.agencies or (None,)))

    def _say_farewell(self, settings: NotifySettings) -> None:
        if settings.wants_trouble or not self._is_silent(settings):
            event = fault_event("trouble", "config", "removed", _FAREWELL, self._clock.now_s())
            thread = threading.Thread(target=_send_alone, args=(settings, event), daemon=True)
            thread.run() if self._is_stepped else thread.start()

    def _open_store(self) -> None:
        self._store.open() if self._is_stepped else self._store.start()

    def _start_destinations(self) -> None:
        for destination in self._destinations.values():
            destination.queue.close_all_but(self._open_alerts)
            if not self._is_stepped:
                destination.start()

    def _new_destination(self, key: str, sender: Sender) -> Destination:
        callbacks = self._audio_for, self._on_delivery, self._offer_troubles
        return Destination(self._queue(key), sender, self._clock, self._faults, *callbacks)

    def _queue(self, key: str) -> NotificationQueue:
        return self._queues.setdefault(key, NotificationQueue(key, self._clock, self._store))

    def _on_store_opened(self, connection: sqlite3.Connection) -> None:
        """Loads the queues or, if the file has since been replaced, stores them afresh."""
        with self._lock:
            in_use, queues = set(self._destinations), list(self._queues.values())
        if self._is_loaded:
            with connection:
                for queue in queues:
                    for key, record in queue.records().items():
                        self._store.write(connection, key, record)
            return
        records = self._store.load(connection, in_use)
        with self._lock:
            for destination in {key[0] for key in records}:
                self._queue(destination).restore(records)
        self._is_loaded = True
        if unsent := sum(kind == NOTIFICATION and to not in in_use for to, kind, _ in records):
            log.warning("%d unsent notifications are for destinations no longer in use.", unsent)


def destination_name(settings: NotifySettings, number: int) -> str:
    """Safe to show. Not even the host is used: in many Apprise URLs it is the token."""
    if settings.name:
        return f"notify: {settings.name}"
    scheme = settings.url.get_secret_value().partition("://")[0]
    return f"notify {number} ({scheme if settings.kind == 'apprise' else settings.kind})"


def check_destinations(settings: Sequence[NotifySettings]) -> list[Sender]:
    """Raises UsageError for one that can never work. Sends nothing."""
    if len(settings) > MAX_DESTINATIONS:
        raise UsageError(f"notify: there can be {MAX_DESTINATIONS} destinations at most.")
    names = [each.name for each in settings]
    senders = []
    for number, each in enumerate(settings, start=1):
        if each.name and each.name in names[: number - 1]:
            raise UsageError(f'notify[{number}].name: "{each.name}" is taken; choose another.')
        try:
            senders.append(make_sender(each))
        except UsageError as error:
            raise UsageError(f"notify[{number}].{error}") from None
    return senders


def send_test(settings: NotifySettings) -> str | None:
    """Sends one message marked as a test, whatever the routing. None, or why it failed."""
    event = {"type": "test", "drill": True, "time": iso_time(time.time())}
    outcome: list[str | None] = []
    thread = threading.Thread(
        target=lambda: outcome.append(_send_alone(settings, event)), daemon=True
    )
    thread.start()
    thread.join(settings.attempt_limit_s + 10)  # loading Apprise is part of it
    return outcome[0] if outcome else "it does not answer"


def _send_alone(settings: NotifySettings, event: Event) -> str | None:
    """One try, outside any queue. None, or why it failed."""
    now_s, kind = time.time(), event["type"]
    try:
        with closing(make_sender(settings)) as sender:
            sender.open(None)
            only = Notification(notification_id(kind, now_s), kind, kind, event, now_s)
            sender.send(only, now_s, None)
    except Exception as error:
        return str(error if isinstance(error, UsageError) else explain(error))
    return None


def _address(settings: NotifySettings) -> str:
    """Without its password."""
    return re.sub(r":[^/@]*@|(?<=[?&])pass(word)?=[^&]*", "", settings.url.get_secret_value())


def _keys(settings: Sequence[NotifySettings]) -> list[str]:
    """What each queue is stored under: stable when tables are reordered or a password changes."""
    seen: Counter[str] = Counter()
    keys = []
    for each in settings:
        digest = hashlib.sha256(f"{each.kind} {_address(each)}".encode()).hexdigest()[:12]
        key = f"name/{each.name}" if each.name else f"url/{digest}"
        seen[key] += 1
        keys.append(f"{key}/{seen[key]}")
    return keys
