"""What the routes work with."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Annotated, Any, Protocol, TypeVar

from fastapi import Depends, Request
from pydantic import BaseModel, ValidationError

from spotter.console.broadcast import Broadcast
from spotter.console.limits import Refusal, ThreadPool
from spotter.console.logins import Logins
from spotter.console.mistakes import refusal_for
from spotter.console.roles import Desk, Role, may_act_as
from spotter.console.site_status import gaps_of, others_names, without, without_troubles_of
from spotter.core.clock import Clock, iso_time
from spotter.core.events import Event, Json
from spotter.core.messages import Faults
from spotter.incidents.manager import IncidentManager
from spotter.incidents.queries import Viewer
from spotter.learning.learner import Learner
from spotter.service.follower import Service
from spotter.settings.live import LiveSettings

Body = TypeVar("Body", bound=BaseModel)


class Status(Protocol):
    """The supervisor, as the console sees it."""

    def health(self) -> list[str]: ...

    def metrics(self) -> bytes: ...

    def snapshot(self) -> dict[str, Any]: ...

    def gaps(self, from_s: float, to_s: float) -> list[dict[str, Any]]: ...


class Troubles(Faults, Protocol):
    def accept(self, source: str, cause: str, by: str) -> None: ...


@dataclass(frozen=True, slots=True)
class ThreadPools:
    acknowledge: ThreadPool = field(default_factory=lambda: ThreadPool(at_once=16, waiting=1000))
    action: ThreadPool = field(default_factory=lambda: ThreadPool(at_once=4, waiting=60))
    state: ThreadPool = field(default_factory=lambda: ThreadPool(at_once=2, waiting=100))
    health: ThreadPool = field(default_factory=lambda: ThreadPool(at_once=2, waiting=50))
    query: ThreadPool = field(default_factory=lambda: ThreadPool(at_once=2, waiting=60))
    export: ThreadPool = field(default_factory=lambda: ThreadPool(at_once=1, waiting=2))


@dataclass(slots=True)
class Context:
    manager: IncidentManager
    status: Status
    faults: Troubles
    clock: Clock
    broadcast: Broadcast
    logins: Logins | None  # None where no login is needed
    settings: LiveSettings
    service: Service
    learner: Learner | None
    pools: ThreadPools = field(default_factory=ThreadPools)
    sounding: set[str] = field(default_factory=set)  # ids that await acknowledgement
    _uncovered: set[str] = field(default_factory=set)  # agencies, as of the last heartbeat

    def is_covered(self, agency: str | None) -> bool:
        """While it is not, the agency's unclosed incidents and troubles are everybody's."""
        return self.broadcast.is_covered(agency)

    def viewer(self, desk_agency: str | None) -> Viewer:
        return Viewer(desk_agency, self.is_covered)

    def minds(self, desk_agency: str | None, agency: str | None) -> bool:
        """Whether a desk answers for an agency just now: its own, or one with no desk open."""
        return Desk(agency=desk_agency).owns(agency) or not self.is_covered(agency)

    def announce(self, event: Event) -> None:
        if event["type"] in ("alert", "update"):
            if event.get("state") == "open":
                self.sounding.add(event["id"])
            else:
                self.sounding.discard(event["id"])
        self.broadcast.publish(event, self._shown_to)

    def _shown_to(self, desk: Desk, event: Event) -> Event | None:
        if desk.agency is None:
            return event
        match event["type"]:
            case "trouble" | "recovered":
                source = event["source"]
                is_shown = source not in self.troubles_hidden_from(desk.agency, source)
            case "ready" | "reloaded":
                hidden = self.hidden_from(desk.agency)
                sources = [each for each in event.get("sources", ()) if each not in hidden]
                return {**event, "sources": sources}
            case "alert" | "update" if event["state"] != "closed" or event["change"] == "closed":
                is_shown = self.minds(desk.agency, event["agency"])
            case "transmission":
                known, viewer = self.manager.state.incidents, self.viewer(desk.agency)
                minded = [
                    known[key]
                    for key in event["incidents"]
                    if key in known and viewer.minds(known[key])
                ]
                is_evidence = any(each.call.agency == event["agency"] for each in minded)
                is_shown = is_evidence or desk.owns(event["agency"])
                event = {**event, "incidents": [each.id for each in minded]}
            case _:
                is_shown = desk.owns(event.get("agency"))
        return event if is_shown else None

    def hidden_from(self, agency: str | None) -> set[str]:
        """The names of other agencies' channels, sources and destinations."""
        return self._names_unless(Viewer(agency).sees) if agency else set()

    def troubles_hidden_from(self, agency: str | None, *also: str) -> set[str]:
        """The same, but for agencies with no desk open, whose troubles somebody must hear of."""
        return self._names_unless(partial(self.minds, agency), *also) if agency else set()

    def _names_unless(self, is_seen: Callable[[str | None], bool], *also: str) -> set[str]:
        return others_names(self.status.snapshot(), self.settings.config, is_seen, also)

    def gaps_for(self, agency: str | None, from_s: float, to_s: float) -> list[Json]:
        gaps = self.status.gaps(from_s, to_s)
        if agency is None:
            return gaps
        return list(gaps_of(agency, gaps, self.status.snapshot(), self.settings.config))

    def status_for(self, agency: str | None) -> Json:
        status = without(self.status.snapshot(), self.hidden_from(agency))
        return without_troubles_of(status, self.troubles_hidden_from(agency))

    def agencies_of(self, desk_agency: str | None) -> list[str]:
        return [name for name in self.settings.config.agencies if desk_agency in (None, name)]

    def trials_for(self, desk_agency: str | None) -> list[Json]:
        config = self.settings.config
        return [
            {"agency": agency, "until": str(config.trial_ends(agency))}
            for agency in self.agencies_of(desk_agency) or (None,)
            if config.is_on_trial(agency, self.clock.now_s())
        ]

    def tests_for(self, desk_agency: str | None) -> list[Json]:
        return [
            {"id": each.id, "channel": each.plan.channel, "until": iso_time(each.until_s)}
            for each in self.service.tests.running()
            if Desk(agency=desk_agency).owns(each.plan.agency)
        ]

    def beat(self) -> None:
        """With `revisions`, a console finds out by itself if it has missed anything."""
        self._pass_on_uncovered_alarms()
        revisions = self.manager.revisions()

        def heartbeat(agency: str | None) -> Event:
            minds = cache(partial(self.minds, agency))
            return {
                "type": "heartbeat",
                "time": iso_time(self.clock.now_s()),
                "revisions": {key: at for key, (owner, at) in revisions.items() if minds(owner)},
                "trials": self.trials_for(agency),
                "tests": self.tests_for(agency),
                "status": self.status_for(agency),
            }

        agencies = {desk.agency for desk in self.broadcast.desks()}
        self.broadcast.beat({agency: heartbeat(agency) for agency in agencies})

    def _pass_on_uncovered_alarms(self) -> None:
        """When an agency's last desk shuts, its alarms are news to the others."""
        before = self._uncovered
        self._uncovered = {
            name for name in self.settings.config.agencies if not self.is_covered(name)
        }
        for alert in self.manager.open_alerts() if self._uncovered - before else ():
            if alert["state"] == "open" and alert.get("agency") in self._uncovered - before:
                self.broadcast.publish(alert, _unless_owned)


def _unless_owned(desk: Desk, event: Event) -> Event | None:
    return None if desk.owns(event["agency"]) else event


async def _context_of(request: Request) -> Context:
    context: Context = request.app.state.context
    return context


Console = Annotated[Context, Depends(_context_of)]


def needs(needed: Role) -> Any:
    """A route's dependency, which refuses any account below that role."""

    async def check(request: Request) -> None:
        if not may_act_as(role := request.state.desk.role, needed):
            raise Refusal(403, f"This needs a {needed}'s account, and yours is a {role}'s.")

    return Depends(check)


async def _check_whole_site(request: Request) -> None:
    if agency := request.state.agency:
        raise Refusal(403, f"This covers every agency, and your account is limited to {agency}.")


needs_whole_site = Depends(_check_whole_site)


def body_of(request: Request, model: type[Body]) -> Body:
    """JSON whatever its Content-Type says, since `curl -d` calls everything a form."""
    try:
        return model.model_validate_json(request.state.body.strip() or b"{}")
    except ValidationError as error:
        raise refusal_for(error.errors()[0]) from None
