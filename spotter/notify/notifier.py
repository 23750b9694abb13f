"""Tells every `[[notify]]` destination what it is routed, at least once."""

import hashlib
import logging
import re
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
from spotter.notify.delivery import Courier
from spotter.notify.notification import Letter, letter_id
from spotter.notify.queue import MAX_LETTERS, Mailbag
from spotter.notify.senders.base import Sender, explain
from spotter.notify.senders.factory import make_sender
from spotter.notify.store import Outbox, Records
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
    ) -> None:
        self._clock, self._faults, self._audio_for = clock, faults, audio_for
        self._outbox = Outbox(data_dir, clock, faults, self._restore, self._records)
        self._couriers: dict[str, Courier] = {}
        self._unclaimed: Records = {}  # stored for destinations that are not in the config now
        self._open_alerts: dict[str, Event] = {}
        self._early: deque[Event] | None = deque(maxlen=MAX_LETTERS)  # None once started
        self._caught_up = False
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
            for courier in self._couriers.values():
                courier.offer(event)

    def start(self) -> None:
        """Resumes whatever the last run left unsent."""
        if self._couriers:
            self._outbox.start()
        with self._lock:
            early, self._early = self._early or (), None
            for event in early:
                self(event)
            for courier in self._couriers.values():
                courier.start()
        self._settle()

    def stop(self) -> None:
        """Gives what is waiting a few seconds to go out. The rest stays stored for the next run."""
        with self._lock:
            couriers = list(self._couriers.values())
        for courier in couriers:
            courier.stop(STOP_WITHIN_S)
        for courier in couriers:
            courier.join()
        self._outbox.stop()

    def catch_up(self, open_alerts: Iterable[Event]) -> None:
        """Queues what a crash kept from being queued. Nobody is told again what they know."""
        for alert in open_alerts:
            self({**alert, "type": "alert"})
        self._caught_up = True
        self._settle()

    def wait_stored(self, timeout_s: float = 5.0) -> bool:
        """Whether everything queued so far would survive a crash."""
        return self._outbox.wait_stored(timeout_s)

    def reconfigure(self, settings: Sequence[NotifySettings]) -> None:
        """Changes nothing if it raises. A new destination is told of the alerts still open."""
        senders = dict(zip(_keys(settings), check_destinations(settings), strict=True))
        if senders and self._early is None:
            self._outbox.start()
        with self._lock:
            removed = [self._couriers.pop(key) for key in set(self._couriers) - set(senders)]
            for courier in removed:
                courier.stop(0)
                self._unclaimed |= courier.records()
            for number, (key, sender) in enumerate(senders.items(), start=1):
                name = destination_name(sender.settings, number)
                if key not in self._couriers:
                    self._couriers[key] = self._new_courier(key, name, sender)
                courier = self._couriers[key] = self._couriers.pop(key)  # in the config's order
                courier.reconfigure(name, sender)
                for alert in self._open_alerts.values():
                    courier.offer(alert)
        for courier in removed:
            courier.join()
            courier.withdraw_fault()
        with self._lock:
            for courier in self._couriers.values() if self._early is None else ():
                courier.start()

    def status(self) -> list[dict[str, Any]]:
        """For each: name, kind, ok, pending, delivered, failed, dropped, last_sent and error."""
        with self._lock:
            return [courier.status() for courier in self._couriers.values()]

    def _settle(self) -> None:
        with self._lock:
            if self._caught_up and self._early is None:
                for courier in self._couriers.values():
                    courier.settle(self._open_alerts)

    def _new_courier(self, key: str, name: str, sender: Sender) -> Courier:
        bag = Mailbag(key, sender.settings, self._clock, self._outbox.write)
        bag.restore(self._unclaimed)
        self._unclaimed = {each: kept for each, kept in self._unclaimed.items() if each[0] != key}
        return Courier(name, bag, sender, self._clock, self._faults, self._audio_for)

    def _restore(self, records: Records) -> set[str]:
        with self._lock:
            for courier in self._couriers.values():
                courier.restore(records)
            in_use = set(self._couriers)
            orphans = {key: each for key, each in records.items() if key[0] not in in_use}
            self._unclaimed |= orphans
        if unsent := sum(isinstance(each, Letter) for each in orphans.values()):
            log.warning("%d unsent notifications are for destinations no longer in use.", unsent)
        return in_use

    def _records(self) -> Records:
        with self._lock:
            bags = [courier.records() for courier in self._couriers.values()]
        return {key: record for bag in bags for key, record in bag.items()}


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
    letter = Letter(letter_id("test", now_s), "test", "test", event, now_s)
    outcome: list[str | None] = []

    def send() -> None:
        try:
            sender = make_sender(settings)
            try:
                sender.open(None)
                sender.send(letter, now_s, None)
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
