"""The pure function that decides what follows from something heard, done or due."""

from collections.abc import Callable

from spotter.core.messages import Heard
from spotter.incidents import calls, following, locating
from spotter.incidents.draft import Draft
from spotter.incidents.state import Fact, Now, State

# A function of `actions` or `timing`, with all but its first argument given.
Rule = Callable[[Draft], object]


def decide(state: State, given: Heard | Rule, now: Now) -> list[Fact]:
    """Raises SpotterError to refuse an action. Nothing heard acknowledges or closes an incident."""
    draft = Draft(state, now)
    if not isinstance(given, Heard):
        given(draft)
        return draft.facts
    is_call = any(finding.tier == "alert" for finding in given.findings)
    for movement in given.movements:
        if not (is_call and movement.kind == "cleared"):  # a covert call is made to sound routine
            locating.move(draft, movement)
    calls.take_findings(draft, given)
    following.take_traffic(draft, given)
    return draft.facts
