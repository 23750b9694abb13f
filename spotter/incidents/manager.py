"""The one owner of the state. On its loop it decides, applies, stores and announces, in that order.

Nothing on the loop waits. An action's caller waits for the disk, and so belongs on a worker thread.
"""

import logging
import secrets
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Concatenate, ParamSpec

from spotter.core.clock import Clock
from spotter.core.errors import ConflictError, NotFoundError, RefusedError, StoreUnavailableError
from spotter.core.events import Json, Publish
from spotter.core.loop import Loop
from spotter.core.messages import Faults, Heard, Movement
from spotter.incidents import actions, locating, timing
from spotter.incidents.actions import person
from spotter.incidents.as_json import event_for, incident_json
from spotter.incidents.deciding import Rule, decide
from spotter.incidents.draft import Draft
from spotter.incidents.incident import ExpectedCall, Incident, ended_at_s
from spotter.incidents.joining import JOIN_LIVE_S, JOIN_REPLAY_S
from spotter.incidents.queries import Queries
from spotter.incidents.state import Remembered, Stale, State, apply
from spotter.incidents.store.keeper import Keeper
from spotter.incidents.store.writer import Rank
from spotter.incidents.viewer import EVERYONE, Viewer
from spotter.settings.config import Config
from spotter.settings.procedures import general_procedures

SWEEP_EVERY_S = 60.0
MAX_UNITS = 10_000
_CLOCK_STEP_S = 2.0
_STALE = "This alert has sounded again since you saw it. Look at it, and try again."

Details = ParamSpec("Details")

_log = logging.getLogger(__name__)


class IncidentManager(Queries):
    def __init__(
        self, config: Config, clock: Clock, publish: Publish, faults: Faults, data_dir: Path | None
    ) -> None:
        """Loads the incidents that are not closed. The first `tick` sounds the open ones.

        With no `data_dir` there is no history, audio, escalation or timer.
        """
        general_procedures()  # read now, not while an alert waits
        keeper = Keeper(data_dir, clock, faults, self._load) if data_dir else None
        super().__init__(State(config, JOIN_LIVE_S if keeper else JOIN_REPLAY_S), clock, keeper)
        self.loop = Loop()
        self._publish = publish
        self._sweep_at_s = clock.monotonic_s()
        self._clock_offset_s = clock.now_s() - clock.monotonic_s()
        if keeper:
            keeper.open()

    def _step(self, given: Heard | Rule) -> State:
        state, now = self.state, self._now()
        events: list[Json] = []
        facts = decide(state, given, now)
        for fact in facts:
            state = apply(state, fact)
            events += filter(None, [event_for(fact, state)])
        try:
            if self._keeper:
                self._keeper.save(facts, state, now, given if isinstance(given, Heard) else None)
        except Exception:  # nothing about storing may stop the alarm
            _log.exception("An incident could not be stored")
        self.state = state
        for event in sorted(events, key=lambda event: event["type"] != "alert"):
            self._publish(event)
        if Stale() in facts:
            raise ConflictError(_STALE)
        return state

    def _load(self, stored: Json) -> None:
        def take_up() -> None:
            state = self._step(lambda draft: timing.recall(draft, **stored))
            if self._keeper:
                self._keeper.save_all(state, self._now())

        self.loop.post(take_up)

    def _remember(self, **values: object) -> None:
        self.loop.ask(lambda: self._step(lambda draft: draft.add(Remembered(values))))

    # The pipeline's side

    def take(self, heard: Heard) -> None:
        self.loop.ask(lambda: self._step(heard) if self._keeper else self._replay(heard))

    def _replay(self, heard: Heard) -> State:
        """Time stands at the end of the latest thing heard, so that a replay repeats exactly."""
        ends_s = [ended_at_s(each) for each in (*heard.findings, heard.transmission) if each]
        self._replayed_s = max(ends_s, default=self._replayed_s)
        self._step(timing.leave_behind)
        return self._step(heard)

    def tick(self) -> None:
        if keeper := self._keeper:
            keeper.writer.watch()
            self.loop.ask(lambda: self._tick(keeper))

    def _tick(self, keeper: Keeper) -> None:
        is_stored = keeper.writer.is_stored(Rank.DECISION)
        state, now = self._step(timing.pass_time), self._now()
        if abs(now.unix_s - now.monotonic_s - self._clock_offset_s) > _CLOCK_STEP_S:
            self._clock_offset_s = now.unix_s - now.monotonic_s
            keeper.save_all(state, now)
        if now.monotonic_s >= self._sweep_at_s:
            self._sweep_at_s = now.monotonic_s + SWEEP_EVERY_S
            trusted_s = keeper.sweep(state.config.incidents, now)
            self._step(lambda draft: timing.forget(draft, trusted_s, is_stored))

    def reconfigure(self, config: Config) -> None:
        """Incidents already raised keep the procedure that they began with."""
        self._remember(config=config)
        self._sweep_at_s = self._clock.monotonic_s()

    def expect(self, calls: Sequence[ExpectedCall]) -> None:
        """The whole script of an on-air test, or nothing once it ends. Each line counts once."""
        self._remember(expected=tuple(calls))

    def note_delivery(
        self, incident_id: str, destination: str, delivered: bool, detail: str
    ) -> None:
        with suppress(NotFoundError, StoreUnavailableError):
            rule = self._on(incident_id, actions.note_delivery, destination, delivered, detail)
            self.loop.post(lambda: self._step(rule))

    def wait_stored(self, timeout_s: float = 5.0) -> bool:
        """Whether everything taken so far is on disk by then."""
        return self._keeper is None or self._keeper.writer.wait_stored(timeout_s)

    def close(self) -> None:
        """Writes what still waits."""
        if self._keeper:
            self._keeper.writer.close()

    # Actions

    def _do(self, rule: Rule) -> State:
        """It is announced at once, and confirmed once it would survive a crash."""
        state = self.loop.ask(lambda: self._step(rule))
        self._catch_up()
        return state

    def _on(
        self, incident_id: str, action: Callable[..., None], *details: object, **named: object
    ) -> Rule:
        """Reads a closed incident and its parts here, so that the loop need not."""
        found = [self.find_incident(incident_id)]
        for part in found[0].also:
            with suppress(NotFoundError, StoreUnavailableError):
                found.append(self.find_incident(part["id"]))

        def rule(draft: Draft) -> None:
            timing.recall(draft, incidents={each.id: each for each in found})
            if incident_id not in draft.state.incidents:
                raise NotFoundError("This incident has just been deleted.")
            action(draft, draft[incident_id], *details, **named)

        return rule

    def act(
        self,
        action: Callable[Concatenate[Draft, Incident, str, Details], None],
        incident_id: str,
        by: str,
        /,
        *details: Details.args,
        **named: Details.kwargs,
    ) -> Json:
        """Applies a function of `actions`, such as `acknowledge`, and returns the incident."""
        state = self._do(self._on(incident_id, action, person(by), *details, **named))
        after = state.incidents.get(incident_id)
        return incident_json(after) if after else {"id": incident_id}

    def raise_manual(
        self,
        by: str,
        codeword: str | None = None,
        unit: str | None = None,
        channel: str | None = None,
        note: str = "",
        drill: bool = False,
        agency: str | None = None,
    ) -> Json:
        """A manual alert, or with `drill` a test alert."""
        new_id = secrets.token_hex(6)
        asked = new_id, person(by), codeword, unit, channel, note, drill, agency
        state = self._do(lambda draft: actions.raise_manual(draft, *asked))
        return incident_json(state.incidents[new_id])

    def judge(self, item_id: str, by: str, verdict: str, viewer: Viewer = EVERYONE) -> Json:
        """Returns the incident that it has become, if it has."""
        found = self.find_item(item_id, viewer)

        def rule(draft: Draft) -> None:
            timing.recall(draft, items={item_id: found})
            actions.judge(draft, draft.state.items[item_id], person(by), verdict)

        incident_id = self._do(rule).items[item_id].incident_id
        return incident_json(self.find_incident(incident_id)) if incident_id else {"id": item_id}

    def overturn(self, silence_id: str, by: str, viewer: Viewer = EVERYONE) -> Json:
        """Returns the alert that a call has become."""
        silence, name = self.state.silences.get(silence_id), person(by)

        def rule(draft: Draft, _: Incident | None = None) -> None:
            actions.overturn(draft, silence_id, name)

        if not (silence and self.shows(silence, viewer)):
            raise NotFoundError("Nothing with that id was passed over lately.")
        if silence.incident_id:
            item = self._do(self._on(silence.incident_id, rule)).items.get(silence_id)
            return incident_json(self.find_incident((item and item.incident_id) or silence_id))
        self._do(rule)
        return {"id": silence_id}

    def move(self, movement: Movement) -> None:
        if movement.location and len(self.state.units) >= MAX_UNITS:
            raise RefusedError(f"{MAX_UNITS} units have a location already. Clear some of them.")
        self._do(lambda draft: locating.move(draft, movement))

    def log_access(
        self, action: str, subject_id: str, by: str, detail: str = "", agency: str | None = None
    ) -> None:
        if keeper := self._keeper:
            self.loop.post(lambda: keeper.log_access(by, action, subject_id, detail, agency))
