"""Compares outcomes with their labels. The result is what `spotter eval --json` prints."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

from spotter.core.events import Event, Json, finding_event
from spotter.core.ranges import ratio, share
from spotter.measure.curves import SENSITIVITIES, curve_for
from spotter.measure.outcomes import Outcome, basis_kind, hours_of, rate_basis, readable
from spotter.settings.config import Config
from spotter.text.units import same_unit

_EVENT_FIELDS = ("start_s", "end_s", "utterance", "score", "unit", "unit_from", "why")


def evaluate(outcomes: Sequence[Outcome], config: Config, by: Sequence[str] = ()) -> Json:
    errors = [message for outcome in outcomes for message in outcome.errors]
    outcomes = readable(outcomes)
    labelled = [outcome for outcome in outcomes if not outcome.clip.is_background]
    basis = rate_basis(outcomes)
    seen = {name for outcome in outcomes for name in outcome.clip.codewords}
    seen |= {event["codeword"] for outcome in outcomes for event in outcome.shown.values()}
    return {
        "type": "eval",
        "model": config.model,
        "clips": len(labelled),
        "background_files": len(outcomes) - len(labelled),
        "rates_on": basis_kind(outcomes),
        "hours": round(hours_of(basis), 4),
        "overall": accuracy(labelled) | _rates(basis),
        "codewords": {
            each.id: accuracy(labelled, each.id) | _rates(basis, each.id)
            for each in config.codewords_for()
            if each.id in seen
        },
        "groups": {column: _groups(labelled, column) for column in by},
        "curve": _curve(outcomes, config),
        "failures": [failure for outcome in outcomes for failure in _failures(outcome)],
        "errors": errors,
    }


def accuracy(labelled: Sequence[Outcome], codeword: str | None = None) -> Json:
    """A call is one codeword in one clip, however often it is said there."""
    calls = [(o, name) for o in labelled for name in o.clip.codewords if codeword in (None, name)]
    routine = [outcome for outcome in labelled if not outcome.clip.codewords]
    alerts = sum(len(outcome.events("alert", codeword=codeword)) for outcome in labelled)
    wrong = sum(len(outcome.unwanted("alert", codeword=codeword)) for outcome in labelled)
    units = Counter(filter(None, (_unit_verdict(outcome, name) for outcome, name in calls)))
    shown = [o.events("alert", "notice", "review", codeword=name) for o, name in calls]
    return {
        "recall": share(sum(bool(o.catch(name)) for o, name in calls), len(calls)),
        "alert_or_review": share(sum(map(bool, shown)), len(calls)),
        "precision": share(alerts - wrong, alerts),
        "routine_alerting": share(
            sum(bool(outcome.events("alert", codeword=codeword)) for outcome in routine),
            len(routine),
        ),
        "unit": {kind: share(units[kind], units.total()) for kind in ("right", "wrong", "unknown")},
    }


def _unit_verdict(outcome: Outcome, codeword: str) -> str | None:
    alerts = outcome.events("alert", codeword=codeword)
    if not alerts or not outcome.clip.unit:
        return None
    if _misnamed(outcome, alerts):
        return "wrong"
    return "right" if any(alert["unit"] for alert in alerts) else "unknown"


def _misnamed(outcome: Outcome, alerts: Sequence[Event]) -> list[Event]:
    return [e for e in alerts if e["unit"] and not same_unit(e["unit"], outcome.clip.unit)]


def _rates(basis: Sequence[Outcome], codeword: str | None = None) -> Json:
    rates = {}
    kinds = {"false_alerts": "alert", "review_items": "review", "false_notices": "notice"}
    for name, kind in kinds.items():
        count = sum(len(outcome.unwanted(kind, codeword=codeword)) for outcome in basis)
        rates[name] = {"count": count, "per_hour": ratio(count, hours_of(basis))}
    return rates


def _groups(labelled: Sequence[Outcome], column: str) -> Json:
    groups = defaultdict(list)
    for outcome in labelled:
        groups[outcome.clip.columns.get(column, "")].append(outcome)
    return {value: accuracy(groups[value]) for value in sorted(groups)}


def _curve(outcomes: Sequence[Outcome], config: Config) -> list[Json]:
    """With every codeword at the same sensitivity."""
    curves = [(each, curve_for(outcomes, each.id)) for each in config.codewords_for()]
    alarms = [curve for codeword, curve in curves if codeword.severity != "advisory"]
    calls = sum(len(outcome.clip.codewords) for outcome in outcomes)
    hours = hours_of(rate_basis(outcomes))
    points = []
    for index, sensitivity in enumerate(SENSITIVITIES):
        false_alerts = sum(curve[index].false_alerts for curve in alarms)
        points.append(
            {
                "sensitivity": sensitivity,
                "recall": ratio(sum(curve[index].caught for _, curve in curves), calls),
                "false_alerts": false_alerts,
                "false_alerts_per_hour": ratio(false_alerts, hours),
            }
        )
    return points


def _failures(outcome: Outcome) -> Iterator[Json]:
    for name in outcome.clip.codewords:
        if not outcome.catch(name):
            yield _miss(outcome, name)
        elif (verdict := _unit_verdict(outcome, name)) in ("wrong", "unknown"):
            alerts = outcome.events("alert", codeword=name)
            shown, *_ = _misnamed(outcome, alerts) or alerts
            yield _failure(f"{verdict}-unit", outcome, name, shown)
    for event in outcome.unwanted("alert", "notice"):
        yield _failure(f"false-{event['type']}", outcome, event["codeword"], event)
    if outcome.clip.is_background:
        for event in outcome.events("review"):
            yield _failure("background-review", outcome, event["codeword"], event)


def _miss(outcome: Outcome, codeword: str) -> Json:
    if reviews := outcome.events("review", codeword=codeword):
        return _failure("only-review", outcome, codeword, max(reviews, key=lambda e: e["score"]))
    weak = [each for each in outcome.findings.values() if each.codeword == codeword]
    best = max(weak, key=lambda finding: finding.score, default=None)
    nearest = finding_event("ignored", best.id, best) if best else None
    return _failure("missed", outcome, codeword, nearest)


def _failure(kind: str, outcome: Outcome, codeword: str, event: Event | None) -> Json:
    if event is None:
        rule = "Nothing like the codeword was heard." if outcome.texts else "No speech was heard."
        heard = " ".join(outcome.texts)[:1000]
        event = {"why": {"heard": heard, "rule": rule, "alerts_from": None, "scores": {}}}
    return {
        "kind": kind,
        "file": str(outcome.clip.path),
        "codeword": codeword,
        "label": dict(outcome.clip.columns),
        **{name: event.get(name) for name in _EVENT_FIELDS},
    }
