"""Hands every event to every subscriber, whatever any one of them does with it."""

import logging

from spotter.core.events import Event, Publish
from spotter.core.messages import Faults

_log = logging.getLogger(__name__)


class Bus:
    """Subscribers are called on the publisher's thread, so they must not wait."""

    def __init__(self) -> None:
        self.faults: Faults | None = None
        self._subscribers: dict[str, Publish] = {}
        self._failing: set[str] = set()

    def subscribe(self, name: str, subscriber: Publish) -> None:
        self._subscribers = {**self._subscribers, name: subscriber}

    def __call__(self, event: Event) -> None:
        errors: dict[str, Exception] = {}
        for name, subscriber in self._subscribers.items():
            try:
                subscriber(event)
            except Exception as error:
                errors[name] = error
        for name, raised in errors.items():
            self._report(name, raised)
        # Taking the news of its own trouble is no proof that a subscriber has recovered.
        if self._failing and self.faults and event["type"] not in ("trouble", "recovered"):
            for name in self._failing - errors.keys():
                self._failing.discard(name)
                self.faults.clear(name, "failed")

    def _report(self, name: str, error: Exception) -> None:
        if name in self._failing:
            return
        self._failing.add(name)
        _log.error("the %s could not take an event", name, exc_info=error)
        if self.faults:
            self.faults.report(
                name,
                "failed",
                f"The {name} could not take an event ({type(error).__name__}), so it may miss "
                "alerts. Listening goes on; see the log, and restart spotter if this lasts.",
            )
