"""What the routes work with, and what each desk's stream is sent."""

from dataclasses import dataclass, field
from functools import cache
from typing import Any, Literal, Protocol

from spotter.console.broadcast import Broadcast
from spotter.console.limits import ThreadPool
from spotter.console.logins import Logins
from spotter.console.site_status import SiteStatus
from spotter.core.clock import Clock, iso_time
from spotter.core.events import Event, Json
from spotter.core.messages import Faults
from spotter.incidents.manager import IncidentManager
from spotter.incidents.viewer import Viewer
from spotter.learning.learner import Learner
from spotter.service.follower import Service
from spotter.settings.live import LiveSettings

Pool = Literal["acknowledge", "action", "state", "health", "query", "export"]


class Status(Protocol):
    """The supervisor, as the console sees it."""

    def health(self) -> list[str]: ...

    def metrics(self) -> bytes: ...

    def snapshot(self) -> dict[str, Any]: ...

    def gaps(self, from_s: float, to_s: float) -> list[dict[str, Any]]: ...


class Troubles(Faults, Protocol):
    def accept(self, source: str, cause: str, by: str) -> None: ...


def _pools() -> dict[Pool, ThreadPool]:
    return {
        "acknowledge": ThreadPool(at_once=16, waiting=1000),
        "action": ThreadPool(at_once=4, waiting=60),
        "state": ThreadPool(at_once=2, waiting=100),
        "health": ThreadPool(at_once=2, waiting=50),
        "query": ThreadPool(at_once=2, waiting=60),
        "export": ThreadPool(at_once=1, waiting=2),
    }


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
    pools: dict[Pool, ThreadPool] = field(default_factory=_pools)
    _uncovered: set[str] = field(default_factory=set)  # agencies, as of the last heartbeat

    def viewer(self, agency: str | None) -> Viewer:
        """For this moment only."""
        own = self.settings.config.agencies.get(agency or "")
        is_covered = cache(self.broadcast.is_covered)
        return Viewer(agency, own.channels if own else (), is_covered, self.clock.now_s())

    def status_for(self, agency: str | None) -> SiteStatus:
        return SiteStatus(self.status.snapshot(), self.settings.config, self.viewer(agency))

    def gaps_for(self, agency: str | None, from_s: float, to_s: float) -> list[Json]:
        return list(self.status_for(agency).own_gaps(self.status.gaps(from_s, to_s)))

    def agencies_of(self, desk_agency: str | None) -> list[str]:
        return [name for name in self.settings.config.agencies if desk_agency in (None, name)]

    def trials_for(self, desk_agency: str | None) -> list[Json]:
        config = self.settings.config
        return [
            {"agency": agency, "until": str(config.trial_ends(agency))}
            for agency in self.agencies_of(desk_agency) or (None,)
            if config.is_on_trial(agency, self.clock.now_s())
        ]

    def is_sounding(self, incident_id: str) -> bool:
        incident = self.manager.state.incidents.get(incident_id)
        return incident is not None and incident.state == "open"

    def announce(self, event: Event) -> None:
        self.broadcast.publish(event, self._shown_to)

    def _shown_to(self, agency: str | None, event: Event) -> Event | None:
        if agency is None:
            return event
        state, viewer, key = self.manager.state, self.viewer(agency), event.get("id", "")
        match event["type"]:
            case "trouble" | "recovered":
                is_shown = not self.status_for(agency).hides_trouble_of(event["source"])
            case "ready" | "reloaded":
                hidden = self.status_for(agency).hidden
                sources = [each for each in event.get("sources", ()) if each not in hidden]
                return {**event, "sources": sources}
            case "alert" | "update" if incident := state.incidents.get(key):
                is_end = event.get("change") == "closed" and viewer.is_lately(incident.closed_at_s)
                is_stood_in_for = is_end and viewer.minds(event["agency"])
                is_shown = is_stood_in_for or viewer.sees_incident(incident)
            case "review" | "revised" | "notice" | "drill-call" if key in state.items:
                is_shown = viewer.sees_item(state.items[key])
            case "passed-over" | "overturned" if key in state.silences:
                is_shown = self.manager.shows(state.silences[key], viewer)
            case "transmission":
                whose = event["agency"]
                named = filter(None, map(state.incidents.get, event["incidents"]))
                answered = list(filter(viewer.answers, named))
                is_evidence = any(viewer.answers_with(each, whose) for each in answered)
                is_shown = is_evidence or viewer.sees_on(event["source"], whose)
                event = {**event, "incidents": [each.id for each in answered]}
            case _ if "source" in event:
                is_shown = viewer.sees_on(event["source"], event.get("agency"))
            case _:
                is_shown = viewer.owns(event.get("agency"))
        return event if is_shown else None

    def beat(self) -> None:
        self._pass_on_uncovered_alarms()
        agencies = {desk.agency for desk in self.broadcast.desks()}
        self.broadcast.beat({agency: self._heartbeat(self.viewer(agency)) for agency in agencies})

    def _heartbeat(self, viewer: Viewer) -> Event:
        """With `revisions`, a console finds out by itself if it has missed anything."""
        return {
            "type": "heartbeat",
            "time": iso_time(viewer.now_s),
            "revisions": self.manager.revisions(viewer),
            "trials": self.trials_for(viewer.agency),
            "tests": [
                {"id": each.id, "channel": each.plan.channel, "until": iso_time(each.until_s)}
                for each in self.service.tests.running()
                if viewer.owns(each.plan.agency)
            ],
            "status": self.status_for(viewer.agency).as_json(),
        }

    def _pass_on_uncovered_alarms(self) -> None:
        """When an agency's last desk shuts, its alarms are news to the others."""
        before, agencies = self._uncovered, self.settings.config.agencies
        self._uncovered = {name for name in agencies if not self.broadcast.is_covered(name)}
        for alert in self.manager.open_alerts() if self._uncovered - before else ():
            if alert["state"] == "open" and alert.get("agency") in self._uncovered - before:
                self.broadcast.publish(alert, _unless_owned)


def _unless_owned(agency: str | None, event: Event) -> Event | None:
    return None if Viewer(agency).owns(event["agency"]) else event
