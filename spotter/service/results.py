"""What a silent trial and an on-air test have shown."""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import asdict, dataclass

from spotter.core.clock import iso_time
from spotter.core.events import Json
from spotter.core.ranges import percentile, share, weekly
from spotter.incidents.actions import all_codewords
from spotter.incidents.incident import Item
from spotter.incidents.manager import IncidentManager
from spotter.incidents.viewer import Viewer
from spotter.service.follower import Service
from spotter.service.listening import listened_s
from spotter.service.script import Line, OnAirTest, Reading
from spotter.text.units import same_unit

_SHORTEST_TRIAL_H = 24  # a quiet hour must not meet a mark for a week


@dataclass(frozen=True, slots=True)
class Scope:
    """What a report may draw on: the whole site's records, or one agency's."""

    viewer: Viewer
    manager: IncidentManager
    service: Service
    inputs: Collection[str]
    gaps: Callable[[float, float], Sequence[Json]]


def trial_result(scope: Scope) -> Json | None:
    """A call counts as false until a person says that it was real."""
    manager, viewer = scope.manager, scope.viewer
    if (span := scope.service.trials.of(viewer.agency)) is None:
        return None
    from_s, to_s = span.from_s, max(span.from_s, min(span.until_s, viewer.now_s))
    hours = listened_s(scope.gaps(from_s, to_s), scope.inputs, from_s, to_s) / 3600
    stored = manager.history.items("tier = 'trial' AND heard_at_s BETWEEN ? AND ?", (from_s, to_s))
    items = {each.finding.id: each for each in stored} | dict(manager.state.items)
    calls = [
        item
        for item in items.values()
        if item.would_alert and from_s <= item.heard_at_s <= to_s
        if viewer.owns(item.finding.agency)  # it would have sounded at this agency's desks
    ]
    in_use = all_codewords(manager.state.config.for_agency(viewer.agency)).values()
    labels = {each.id: each.label for each, _ in in_use if each.severity != "advisory"}
    labels |= {item.finding.codeword: item.finding.label for item in calls}

    def figures(items: Sequence[Item]) -> Json:
        real = sum(item.verdict in ("confirmed", "promoted") for item in items)
        waiting = sum(item.verdict is None for item in items)
        return {"real": real, "waiting": waiting, "false": weekly(len(items) - real, hours)}

    return {
        "from": iso_time(from_s),
        "until": iso_time(span.until_s),
        "is_running": viewer.now_s < span.until_s,
        "listened_s": round(hours * 3600),
        "is_long_enough": hours >= _SHORTEST_TRIAL_H,
        **figures(calls),
        "codewords": [
            {"label": label, **figures([e for e in calls if e.finding.codeword == name])}
            for name, label in labels.items()
        ],
    }


def summary(test: OnAirTest, now_s: float) -> Json:
    return {
        "id": test.id,
        "stage": test.stage(now_s),
        **test.plan.model_dump(mode="json"),
        "started_by": test.started_by,
        "from": iso_time(test.from_s) if test.started_by else None,
        "until": iso_time(test.until_s) if test.started_by else None,
        "caught": _recall(test.lines),
    }


def on_air_result(test: OnAirTest, scope: Scope) -> Json:
    """A line that was neither heard nor struck out counts as missed."""
    if test.signed:
        return test.signed
    plan, is_over = test.plan, test.stage(scope.viewer.now_s) == "ended"
    trial = trial_result(scope) if is_over else None
    calls = [line for line in test.lines if line.is_call]
    caught = [(line, line.reading) for line in calls if line.reading and line.is_caught]
    alikes = [line.reading for line in test.lines if line.reading and not line.is_call]
    delays_s = [reading.delay_s or 0.0 for _, reading in caught]
    recall = _recall(calls)
    marks = {"caught": 0 < plan.least_caught_percent * recall["of"] <= 100 * recall["count"]}
    if plan.most_false_per_week is not None:
        rate = trial["false"]["per_week"] if trial and trial["is_long_enough"] else math.inf
        marks["false_alerts"] = rate <= plan.most_false_per_week
    return summary(test, scope.viewer.now_s) | {
        "settings": test.settings,
        "settings_changed": test.settings_changed,
        "lines": [_line_json(line, is_over) for line in test.lines],
        "by_codeword": _grouped(calls, lambda line: line.label),
        "by_crew": _grouped(calls, lambda line: line.unit),
        "unit_right": share(sum(same_unit(e.unit, heard.unit) for e, heard in caught), len(caught)),
        "alikes_alerting": share(sum(bool(each.alerted) for each in alikes), len(alikes)),
        "delay_s": {"median": percentile(delays_s, 50), "longest": percentile(delays_s, 100)},
        "trial": trial,
        "marks": marks,
        "passed": all(marks.values()) if is_over else None,
    }


def reading_json(reading: Reading) -> Json:
    fields = asdict(reading)
    return {"time": iso_time(fields.pop("at_s")), **fields}


def _recall(lines: Sequence[Line]) -> Json:
    counted = [line for line in lines if line.is_call and not line.is_struck]
    return share(sum(line.is_caught for line in counted), len(counted))


def _grouped(calls: Sequence[Line], name_of: Callable[[Line], str]) -> list[Json]:
    return [
        {"name": name, **_recall([line for line in calls if name_of(line) == name])}
        for name in dict.fromkeys(map(name_of, calls))
    ]


def _line_json(line: Line, is_over: bool) -> Json:
    names = ("number", "codeword", "label", "is_call", "unit", "text", "corrected_by")
    return {name: getattr(line, name) for name in names} | {
        "result": _result(line, is_over),
        "is_erased": line.is_erased,
        "reading": line.reading and reading_json(line.reading),
    }


def _result(line: Line, is_over: bool) -> str:
    if line.is_struck:
        return "struck"
    if line.reading is None:
        return "unheard" if is_over else "waiting"
    if not line.is_call:
        return "false" if line.reading.alerted else "quiet"
    if line.is_caught:
        return "caught"
    return "review" if line.codeword in line.reading.reviewed else "missed"
