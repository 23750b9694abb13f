"""What other sensitivities would have done, worked out from one hearing of the audio."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from spotter.core.messages import Finding
from spotter.incidents.joining import JOIN_REPLAY_S, belongs
from spotter.measure.outcomes import Outcome, rate_basis

SENSITIVITIES = tuple(step / 20 for step in range(21))


@dataclass(frozen=True, slots=True)
class Point:
    sensitivity: float
    caught: int
    false_alerts: int  # on the audio that rates are taken on; notices, for an advisory codeword
    other_false_alerts: int  # on labelled clips, when rates are taken on a background


def curve_for(
    outcomes: Sequence[Outcome], codeword: str, sensitivities: Iterable[float] = SENSITIVITIES
) -> list[Point]:
    in_basis = {id(outcome) for outcome in rate_basis(outcomes)}
    found = [
        (outcome, findings)
        for outcome in outcomes
        if (findings := [each for each in outcome.findings.values() if each.codeword == codeword])
    ]
    points = []
    for sensitivity in sensitivities:
        caught = false_alerts = other_false_alerts = 0
        for outcome, findings in found:
            alerts = _count_alerts(findings, sensitivity)
            if codeword in outcome.clip.codewords:
                caught += alerts > 0
            elif id(outcome) in in_basis:
                false_alerts += alerts
            else:
                other_false_alerts += alerts
        points.append(Point(sensitivity, caught, false_alerts, other_false_alerts))
    return points


def _count_alerts(findings: Sequence[Finding], sensitivity: float) -> int:
    """A repeat joins its incident, as it does when listening. Notices are never joined."""
    incidents: list[list[Finding]] = []
    for call in findings:
        if call.alerts_from is None or call.alerts_from > sensitivity:
            continue
        fits = (each for each in incidents if belongs(each[0], each, call, JOIN_REPLAY_S))
        if call.severity != "advisory" and (incident := next(fits, None)):
            incident.append(call)
        else:
            incidents.append([call])
    return len(incidents)
