"""Who may see what, at a centre with several agencies."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from spotter.core.messages import Finding, PassedOver, Transmission
from spotter.incidents.incident import UNDO_S, Incident, Item
from spotter.settings.base import fits


@dataclass(frozen=True, slots=True)
class Viewer:
    """Whoever is asking. What they may not see does not exist for them.

    A record of no agency may hold any agency's patient. So off its own channels, an agency sees
    one only while somebody has to answer it.
    """

    agency: str | None = None  # None: the whole site
    channels: Sequence[str] = ()  # the agency's patterns
    is_covered: Callable[[str], bool] = lambda agency: True  # by a desk of that agency's own
    now_s: float = math.inf

    def owns(self, agency: str | None) -> bool:
        """A call or a trouble of no agency is everybody's."""
        return agency is None or self.agency in (None, agency)

    def minds(self, agency: str | None) -> bool:
        """An agency with no desk open is everybody's concern too."""
        return self.owns(agency) or not self.is_covered(agency or "")

    def sees_on(self, channel: str, agency: str | None) -> bool:
        return self.agency in (None, agency) or (agency is None and fits(channel, self.channels))

    def sees(self, record: Finding | Transmission | PassedOver) -> bool:
        return self.sees_on(record.channel, record.agency)

    def is_lately(self, at_s: float | None) -> bool:
        return at_s is not None and abs(self.now_s - at_s) <= UNDO_S

    def answers(self, incident: Incident) -> bool:
        """A closing can be undone for a while, but not by a desk that only stood in."""
        if incident.state != "closed":
            return self.minds(incident.call.agency)
        return self.is_lately(incident.closed_at_s) and self.owns(incident.call.agency)

    def answers_with(self, incident: Incident, agency: str | None) -> bool:
        """Whether the incident opens its traffic of that agency, which is otherwise hidden."""
        return agency in (None, incident.call.agency) and self.answers(incident)

    def sees_incident(self, incident: Incident) -> bool:
        return self.sees(incident.call) or self.answers(incident)

    def sees_item(self, item: Item) -> bool:
        is_fresh = item.finding.tier == "notice" and self.is_lately(item.heard_at_s)
        is_live = item.awaits_verdict or is_fresh
        return self.sees(item.finding) or (is_live and self.owns(item.finding.agency))


EVERYONE = Viewer()
