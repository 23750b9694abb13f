"""One destination: the thread that delivers its queue, and says when it cannot."""

import logging
import threading
import time
from collections.abc import Callable
from typing import Any

from spotter.core.clock import Clock, iso_time
from spotter.core.events import Event
from spotter.core.messages import Faults
from spotter.notify.notification import Notification, summary
from spotter.notify.queue import NotificationQueue, Waiting
from spotter.notify.senders.base import DeliveryError, Sender, explain

RETRY_WAITS_S = (0.5, 1.0, 2.0, 4.0, 8.0, 15.0)  # the last repeats
FAILURES_BEFORE_FAULT = 4
SECONDS_BEFORE_FAULT = 8.0
MAX_AUDIO_BYTES = 4 * 1024 * 1024
AUDIO_ATTEMPTS = 3
# Only a notification that is refused on its content is ever given up, and only after this long.
REFUSED_KEPT_S = 86400.0
_MAX_STUCK_ATTEMPTS = 4
_POLL_S = 0.5

log = logging.getLogger(__name__)

OnDelivery = Callable[[str, str, bool, str], None]  # incident, destination, delivered, detail


class Destination:
    """Notifications leave the queue only after delivery, so a crash can repeat one but not lose it.

    Network waits are in real time, whatever the clock.
    """

    def __init__(
        self,
        queue: NotificationQueue,
        sender: Sender,
        clock: Clock,
        faults: Faults,
        audio_for: Callable[[str], bytes | None],
        on_delivery: OnDelivery,
        offer_troubles: Callable[["Destination"], None],
    ) -> None:
        self.name, self.queue, self.settings = "", queue, sender.settings
        self._clock, self._faults = clock, faults
        self._audio_for, self._on_delivery = audio_for, on_delivery
        self._offer_troubles = offer_troubles
        self._sender = sender
        self._unopened: Sender | None = sender
        self._delivered = self._failed = self._failures_running = 0
        self._failing_since_s: float | None = None
        self._retry_at_s = 0.0
        self._passed_over: Waiting | None = None
        self._unreached: set[str] = set()  # subjects whose failure is on record
        self._reported_as: str | None = None
        self._last_error: str | None = None
        self._stuck: list[threading.Thread] = []
        self._stop_by_s: float | None = None
        self._changed = queue.changed
        self._thread = threading.Thread(target=self._run, name="destination", daemon=True)

    def offer_call(self, event: Event, is_routed: bool) -> None:
        with self._changed:
            notification = self.queue.offer_call(event, self.settings, is_routed)
            if notification is not None and notification.is_call_for_help:
                self._retry_at_s, self._passed_over = 0.0, None

    def reconfigure(self, name: str, sender: Sender) -> None:
        with self._changed:
            self.name = name
            if sender.settings != self.settings:
                self.settings, self._unopened, self._retry_at_s = sender.settings, sender, 0.0
                self._changed.notify()

    def status(self) -> dict[str, Any]:
        with self._changed:
            sent_s = self.queue.ledger.last_sent_s
            return {
                "name": self.name,
                "kind": self.settings.kind,
                "agencies": list(self.settings.agencies),
                "ok": self._reported_as is None,
                "pending": len(self.queue.waiting),
                "delivered": self._delivered,
                "failed": self._failed,
                "dropped": self.queue.dropped,
                "last_sent": iso_time(sent_s) if sent_s else None,
                "error": self._last_error,
            }

    def start(self) -> None:
        if self._thread.ident is None:
            self._thread.start()

    def step(self) -> None:
        """In place of `start`: sends all that is due, or fails until that is a fault."""
        failed_by_now = self._failed + FAILURES_BEFORE_FAULT
        self._open_sender()
        self._offer_troubles(self)
        while self._failed < failed_by_now and (waiting := self._next()):
            self._deliver(waiting)

    def stop(self, within_s: float) -> None:
        """Returns at once. What waits has until then to go out."""
        with self._changed:
            self._stop_by_s, self._retry_at_s = time.monotonic() + within_s, 0.0
            self._changed.notify()

    def join(self) -> None:
        if self._thread.is_alive():
            self._thread.join(max((self._stop_by_s or 0) - time.monotonic(), 0) + 2)

    def withdraw_fault(self) -> None:
        name, self._reported_as = self._reported_as, None
        if name is not None:
            self._faults.clear(name, "delivery")

    def _is_out_of_time(self) -> bool:
        return self._stop_by_s is not None and time.monotonic() >= self._stop_by_s

    def _next(self) -> Waiting | None:
        return self.queue.next_due(self._passed_over) or self.queue.next_due()

    def _open_sender(self) -> None:
        with self._changed:
            sender, self._unopened = self._unopened, None
        if sender is not None:
            self._sender.close()
            self._sender = sender
            sender.open(self.queue.standing)

    def _run(self) -> None:
        while not self._is_out_of_time():
            try:
                if not self._go_round():
                    break
            except Exception as error:  # a thread that ended would page nobody, and say nothing
                if self._reported_as is None:
                    log.exception("%s failed", self.name)
                self._note_problem(str(explain(error)))
                time.sleep(_POLL_S)
        self._sender.close()

    def _go_round(self) -> bool:
        """False once it is stopping and has nothing more to send."""
        self._open_sender()
        with self._changed:
            waiting = self._next()
            rest_s = self._retry_at_s - time.monotonic()
            is_idle = waiting is None or rest_s > 0
            if is_idle and self._stop_by_s is not None:
                return False
            if is_idle and self._unopened is None:
                self._changed.wait(min(rest_s, _POLL_S) if waiting else _POLL_S)
        if waiting is None:
            self._watch_connection()
        elif is_idle:
            self._report_if_failing()
        else:
            self._deliver(waiting)
        if is_idle:
            self._offer_troubles(self)
        return True

    def _watch_connection(self) -> None:
        """Finds a lost connection before an alert does."""
        if problem := self._sender.check_connection():
            self._note_problem(problem)
        else:
            self._recover()

    def _note_problem(self, problem: str) -> None:
        self._last_error = problem
        self._failing_since_s = self._failing_since_s or time.monotonic()
        self._report_if_failing()

    def _deliver(self, waiting: Waiting) -> None:
        notification = waiting.notification
        if notification.kind == "audio":
            return self._deliver_audio(waiting)
        self._failing_since_s = self._failing_since_s or time.monotonic()
        error = self._attempt(notification)
        waiting.attempts += 1
        if error is None:
            self._delivered, self._passed_over = self._delivered + 1, None
            self.queue.remove(notification, delivered=True)
            self._recover()
        else:
            self._plan_retry(waiting, error)
            self._report_if_failing()
        if notification.kind in ("alert", "update"):
            self._record(notification, error)

    def _record(self, notification: Notification, error: DeliveryError | None) -> None:
        """Every delivery, but only the first failure since the last."""
        if error is None:
            self._unreached.discard(notification.subject)
        elif notification.subject in self._unreached:
            return
        else:
            self._unreached.add(notification.subject)
        detail = summary(notification) + (f": {error}" if error else "")
        name = self.settings.name or self.name
        self._on_delivery(notification.event["id"], name, error is None, detail)

    def _plan_retry(self, failed: Waiting, error: DeliveryError) -> None:
        """The most urgent is tried first after every wait. Lest it block all, one more follows."""
        with self._changed:
            wait_s = RETRY_WAITS_S[min(self._failures_running, len(RETRY_WAITS_S) - 1)]
            wait_s = max(wait_s, error.retry_after_s)
            first, self._passed_over = self.queue.next_due(), None
            if first and first.notification.is_call_for_help and not first.attempts:
                wait_s = RETRY_WAITS_S[0]  # it came while this attempt was under way
            elif first is failed and not error.retry_after_s and self.queue.next_due(failed):
                wait_s, self._passed_over = 0.0, failed
            self._retry_at_s = time.monotonic() + wait_s
            self._failures_running += 1
            self._failed += 1
            self._last_error = str(error)
            if error.refused and self._clock.monotonic_s() - failed.due_s > REFUSED_KEPT_S:
                self.queue.remove(failed.notification)
                self.queue.dropped += 1

    def _deliver_audio(self, waiting: Waiting) -> None:
        """Audio follows the text as a notification of its own, and its failure is no fault."""
        error = self._attempt(waiting.notification)
        waiting.attempts += 1
        waiting.due_s = self._clock.monotonic_s() + 10 * waiting.attempts
        if error is None or waiting.attempts >= AUDIO_ATTEMPTS:
            self.queue.remove(waiting.notification)
            if error:
                log.warning("%s: an alert went without its audio: %s.", self.name, error)

    def _attempt(self, notification: Notification) -> DeliveryError | None:
        """Runs in a further thread, as no socket time-out bounds a peer that trickles."""
        self._stuck = [thread for thread in self._stuck if thread.is_alive()]
        unanswered = DeliveryError("it does not answer")
        if len(self._stuck) >= _MAX_STUCK_ATTEMPTS:
            return unanswered
        outcome: list[DeliveryError | None] = []
        thread = threading.Thread(
            target=lambda: outcome.append(self._send(notification)), name="delivery", daemon=True
        )
        limit_s = time.monotonic() + self._sender.settings.attempt_limit_s
        try:
            thread.start()
        except RuntimeError:
            return DeliveryError("this computer is out of memory or threads")
        while not outcome and time.monotonic() < limit_s and not self._is_out_of_time():
            thread.join(0.1)
            if notification.kind == "audio" and self._text_is_waiting():
                return None  # it is left to finish by itself
            if not outcome and self._failing_since_s is not None:
                self._report_if_failing()
        if not outcome:
            self._stuck.append(thread)
        return outcome[0] if outcome else unanswered

    def _text_is_waiting(self) -> bool:
        first = self.queue.next_due()
        return first is not None and first.notification.kind != "audio"

    def _send(self, notification: Notification) -> DeliveryError | None:
        try:
            audio = None
            if notification.kind == "audio":
                audio = self._audio_for(notification.event["id"])
                if not audio or len(audio) > MAX_AUDIO_BYTES:
                    return DeliveryError("it is too long" if audio else "none was kept")
            self._sender.send(notification, self._clock.now_s(), audio)
        except Exception as error:
            return explain(error)
        return None

    def _is_failing(self) -> bool:
        if self._failing_since_s is None:
            return False
        failing_s = time.monotonic() - self._failing_since_s
        return self._failures_running >= FAILURES_BEFORE_FAULT or failing_s >= SECONDS_BEFORE_FAULT

    def _report_if_failing(self) -> None:
        if self._stop_by_s is not None:
            return
        if self._is_failing():
            self._last_error = self._last_error or "it does not answer"
            problem = (
                f"Notifications cannot be delivered: {self._last_error}. They are kept and "
                "retried; until then, tell"
            )
        elif self.queue.is_overflowing:
            problem = "More notifications are waiting than can be kept. Until it catches up, tell"
        else:
            return
        self._reported_as = self._reported_as or self.name
        dropped = f" {self.queue.dropped} have been given up." if self.queue.dropped else ""
        self._faults.report(
            self._reported_as,
            "delivery",
            f"{problem} those people another way. Check the service, the network and its "
            f"[[notify]] table.{dropped}",
        )

    def _recover(self) -> None:
        self._failures_running, self._failing_since_s, self._last_error = 0, None, None
        if self.queue.is_overflowing:
            self._report_if_failing()
        else:
            self.withdraw_fault()
