"""Tells every `[[notify]]` destination what it is routed, at least once."""

import hashlib
import logging
import re
import sqlite3
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from spotter.core.clock import Clock, iso_time
from spotter.core.errors import UsageError
from spotter.core.events import Event
from spotter.core.messages import Faults
from spotter.notify.destination import Destination
from spotter.notify.notification import Notification, notification_id
from spotter.notify.queue import MAX_WAITING, NotificationQueue
from spotter.notify.senders import make_sender
from spotter.notify.senders.base import Sender, explain
from spotter.notify.store import NOTIFICATION, QueueStore
from spotter.settings.notify import NotifySettings

MAX_DESTINATIONS = 50
STOP_WITHIN_S = 5.0
_SENT_TYPES = ("alert", "update", "notice", "trouble", "recovered")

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
        on_delivery: Callable[[str, str, bool, str], None] = lambda *_: None,
        is_on_trial: Callable[[str | None], bool] = lambda agency: False,
    ) -> None:
        self._clock, self._faults, self._audio_for = clock, faults, audio_for
        self._store = QueueStore(data_dir, clock, faults, self._on_store_opened)
        self._is_loaded = False
        self._destinations: dict[str, Destination] = {}
        # A queue outlasts its destination, which may come back into the config.
        self._queues: dict[str, NotificationQueue] = {}
        self._open_alerts: dict[str, Event] = {}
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
                return
            if event["type"] in ("alert", "update"):
                self._open_alerts[event["id"]] = event
                if event.get("state") == "closed":
                    del self._open_alerts[event["id"]]
            for destination in self._destinations.values():
                destination.offer(event)

    def start(self, open_alerts: Iterable[Event] = ()) -> None:
        """Resumes whatever the last run left unsent, or a crash kept it from queueing.

        `open_alerts` has an `alert` event for each incident that is not closed. Nobody is told
        again what they know.
        """
        if self._destinations:
            self._store.start()
        with self._lock:
            early, self._early = self._early or (), None
            for event in (*open_alerts, *early):
                self(event)
            self._start_destinations()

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
        """Changes nothing if it raises. A new destination is told of the alerts still open."""
        senders = dict(zip(_keys(settings), check_destinations(settings), strict=True))
        if senders and self._early is None:
            self._store.start()
        with self._lock:
            removed = [
                self._destinations.pop(key) for key in set(self._destinations) - set(senders)
            ]
            for destination in removed:
                destination.stop(0)
                destination.queue.faults_told.clear()  # it will not see them end
            for number, (key, sender) in enumerate(senders.items(), start=1):
                name = destination_name(sender.settings, number)
                if key not in self._destinations:
                    self._destinations[key] = Destination(
                        name, self._queue(key), sender, self._clock, self._faults, self._audio_for
                    )
                # Moved to the end, so that they finish in the config's order.
                destination = self._destinations[key] = self._destinations.pop(key)
                destination.reconfigure(name, sender)
                for alert in self._open_alerts.values():
                    destination.offer(alert)
        for destination in removed:
            destination.join()
            destination.withdraw_fault()
        with self._lock:
            if self._early is None:
                self._start_destinations()

    def status(self) -> list[dict[str, Any]]:
        """For each: name, kind, ok, pending, delivered, failed, dropped, last_sent and error."""
        with self._lock:
            return [destination.status() for destination in self._destinations.values()]

    def _start_destinations(self) -> None:
        for destination in self._destinations.values():
            destination.queue.close_all_but(self._open_alerts)
            destination.start()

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
    now_s = time.time()
    event = {"type": "test", "drill": True, "time": iso_time(now_s)}
    notification = Notification(notification_id("test", now_s), "test", "test", event, now_s)
    outcome: list[str | None] = []

    def send() -> None:
        try:
            sender = make_sender(settings)
            try:
                sender.open(None)
                sender.send(notification, now_s, None)
            finally:
                sender.close()
            outcome.append(None)
        except Exception as error:
            outcome.append(str(error if isinstance(error, UsageError) else explain(error)))

    thread = threading.Thread(target=send, name="delivery", daemon=True)
    thread.start()
    thread.join(settings.attempt_limit_s + 10)  # loading Apprise is part of it
    return outcome[0] if outcome else "it does not answer"


def _keys(settings: Sequence[NotifySettings]) -> list[str]:
    """What each queue is stored under: stable when tables are reordered or a password changes."""
    seen: Counter[str] = Counter()
    keys = []
    for each in settings:
        address = re.sub(r":[^/@]*@|(?<=[?&])pass(word)?=[^&]*", "", each.url.get_secret_value())
        digest = hashlib.sha256(f"{each.kind} {address}".encode()).hexdigest()[:12]
        key = f"name/{each.name}" if each.name else f"url/{digest}"
        seen[key] += 1
        keys.append(f"{key}/{seen[key]}")
    return keys
