"""One month of alerts, answers, deliveries and time not listening, by this machine's calendar."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from datetime import date, datetime, time, timedelta
from itertools import pairwise

from spotter.core.clock import iso_time
from spotter.core.errors import RefusedError
from spotter.core.events import Json
from spotter.core.ranges import percentile
from spotter.incidents.incident import Incident
from spotter.service.listening import lost_s
from spotter.service.results import Scope, on_air_result


def monthly_report(first_day: date, scope: Scope) -> Json:
    days = [first_day + timedelta(count) for count in range(32)]
    days = days[: 1 + sum(day.month == first_day.month for day in days)]
    midnights_s = [datetime.combine(day, time()).timestamp() for day in days]
    history, viewer = scope.manager.history, scope.viewer
    from_s, to_s = midnights_s[0], min(midnights_s[-1], viewer.now_s)
    if from_s > to_s:
        raise RefusedError("That month has not begun.")
    in_month, month_s = "at_s >= ?1 AND at_s < ?2", (from_s, midnights_s[-1])
    incidents = list(filter(viewer.sees_incident, history.incidents(in_month, *month_s)))
    alerts = [each for each in incidents if not each.is_drill]
    by_day, by_label = defaultdict(list), defaultdict(list)
    for alert in alerts:
        by_day[date.fromtimestamp(alert.calls[0].started_at_s)].append(alert)
        by_label[alert.calls[0].label].append(alert)
    gaps = scope.gaps(from_s, to_s)
    deletions = f"SELECT agency FROM access_log WHERE action = 'deleted' AND {in_month}"
    trial = scope.service.trials.of(viewer.agency)
    if trial and not (trial.from_s < to_s and trial.until_s > from_s):
        trial = None
    tests = scope.service.tests.seen_by(viewer.agency)
    last = next((each for each in tests if 0 < each.until_s <= to_s), None)
    return {
        "month": f"{first_day:%Y-%m}",
        "agency": viewer.agency,
        "until": iso_time(to_s),
        "alerts": _outcomes(alerts),
        "drills": len(incidents) - len(alerts),
        "deleted": sum(viewer.owns(agency) for (agency,) in history.rows(deletions, month_s)),
        "codewords": [{"label": label, **_outcomes(own)} for label, own in by_label.items()],
        "days": [
            {"day": str(day), **_outcomes(by_day[day])}
            | {"not_listening_s": round(lost_s(gaps, start_s, min(end_s, to_s)))}
            for day, (start_s, end_s) in zip(days, pairwise(midnights_s), strict=False)
        ],
        "acknowledging": _acknowledging(alerts),
        "deliveries": _deliveries(incidents),
        "not_listening_s": round(lost_s(gaps, from_s, to_s)),
        "gaps": _gaps(gaps, from_s, to_s),
        "trial": trial and {"from": iso_time(trial.from_s), "until": iso_time(trial.until_s)},
        "last_test": last and on_air_result(last, scope),
    }


def _outcomes(alerts: Sequence[Incident]) -> Json:
    counts = Counter(each.outcome if each.state == "closed" else None for each in alerts)
    return {"real": counts["real"], "false": counts["false"], "unclosed": counts[None]}


def _acknowledging(alerts: Sequence[Incident]) -> Json:
    """To the first answer, of the alerts that came from the radio and lead their event."""
    sounded = [each for each in alerts if each.origin == "radio" and not each.part_of]
    waits_s = [
        max(0.0, answers_s[0] - alert.opened_at_s)
        for alert in sounded
        if (answers_s := [each.at_s for each in alert.timeline if each.kind == "acknowledged"])
    ]
    return {
        "count": len(waits_s),
        "never": len(sounded) - len(waits_s),
        "escalated": sum(each.escalation > 0 for each in sounded),
        "median_s": percentile(waits_s, 50),
        "nine_in_ten_s": percentile(waits_s, 90),
        "longest_s": percentile(waits_s, 100),
    }


def _deliveries(incidents: Sequence[Incident]) -> list[Json]:
    """For each destination, the incidents that reached it at once, after a failure, or never."""
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    for incident in incidents:
        tries: dict[str, set[bool | None]] = defaultdict(set)
        for entry in incident.timeline:
            if entry.destination:
                tries[entry.destination].add(entry.delivered)
        for name, results in tries.items():
            how = "never" if True not in results else "retried" if False in results else "delivered"
            counts[name][how] += 1
    return [
        {"destination": name, **{how: own[how] for how in ("delivered", "retried", "never")}}
        for name, own in sorted(counts.items())
    ]


def _gaps(gaps: Sequence[Json], from_s: float, to_s: float) -> list[Json]:
    """By input and cause, longest first."""
    alike = defaultdict(list)
    for gap in gaps:
        alike[gap["source"], gap["reason"]].append(gap)
    rows = [
        {"source": source, "message": own[-1]["message"], "count": len(own)}
        | {"duration_s": round(lost_s(own, from_s, to_s))}
        for (source, _), own in alike.items()
    ]
    return sorted(rows, key=lambda row: -row["duration_s"])
