"""A comparison and a capacity run, in tables and sentences."""

from spotter.core.events import Json
from spotter.measure.bench.process import SIDES
from spotter.measure.figures import Table, as_text, length, number, out_of, percent

_NAMES = {"ours": "spotter", "stock": "The stock recipe"}
_SHARES = {
    "recall": "Calls caught",
    "routine_alerting": "Routine clips that alert",
    "precision": "Alerts that are right",
}
_FIGURES = {
    "false_alerts": "False alerts",
    "cpu_s": "CPU per transmission, mean, s",
    "cpu_median_s": "CPU per transmission, median, s",
    "wall_s": "Wall time per transmission, mean, s",
    "to_alert_median_s": "End of transmission to alert, median, s",
    "to_alert_p95_s": "End of transmission to alert, 95th percentile, s",
    "without_hang_median_s": "Without the hang time, median, s",
    "without_hang_p95_s": "Without the hang time, 95th percentile, s",
    "peak_memory_mb": "Peak memory, MB",
}


def bench_text(report: Json) -> str:
    shares = {
        key: title for key, title in _SHARES.items() if any(report[s][key]["of"] for s in SIDES)
    }
    title = (
        f"{report['transmissions']} transmissions ({report['speech_s']:.0f} s of speech); "
        f"model {report['model']}, threads {report['threads']}; {report['machine']}"
    )
    return as_text(
        _side_by_side(title, report, shares | _FIGURES),
        f"Both sides wait {report['hang_s']:g} s of hang time to know that a transmission is over.",
        *report["notes"],
    )


def capacity_text(report: Json) -> str:
    traffic, segmenting = report["traffic"], report["segmenting"]
    opening = (
        f"Model {report['model']}, workers {report['workers']}, threads {report['threads']}; "
        f"{report['machine']}.\n"
        f"Traffic: {length(traffic['hours'])}, on the air {percent(traffic['duty_cycle'], 0)} of "
        f"the time, {traffic['transmissions_per_hour']} transmissions an hour on each channel."
    )
    results = {
        "channels": f"Channels within {report['within_s']:g} s (measured)",
        "calculated_channels": "Channels from throughput, at any delay (calculated)",
        "recall_at_channels": "Channels at which recall was taken",
        "recall_loaded": "Planted calls caught under load",
        "recall_unloaded": "The same calls, unloaded",
    }
    return as_text(
        opening,
        _trials(report),
        _side_by_side("Capacity", report, results),
        *(_verdict(side, report[side], report["within_s"]) for side in SIDES),
        f"Segmenting alone: {segmenting['channels']} channels take "
        f"{percent(segmenting['core_share'], 0)} of one core.",
        *report["notes"],
    )


def _side_by_side(title: str, report: Json, row_titles: dict[str, str]) -> Table:
    def cell(side: str, key: str) -> str:
        figure = report[side][key]
        digits = 2 if key.endswith("_s") else 1 if key == "calculated_channels" else 0
        return out_of(figure) if isinstance(figure, dict) else number(figure, digits)

    rows = [
        [row_title, *(cell(side, key) for side in SIDES), number(report["ratios"].get(key))]
        for key, row_title in row_titles.items()
    ]
    return Table(title, ("", "Ours", "Stock", "Ours / stock"), rows)


def _trials(report: Json) -> Table:
    rows = [
        [
            side,
            *(str(trial[key]) for key in ("channels", "transmissions")),
            *(number(trial[key]) for key in ("median_s", "p95_s")),
            out_of(trial["planted"]),
            number(trial["planted_p95_s"]),
            _outcome(trial),
        ]
        for side in SIDES
        for trial in report[side]["trials"]
    ]
    return Table(
        f"Trials of {report['seconds']:g} s: seconds from a transmission's end to its decision",
        ("Side", "Channels", "Timed", "Median", "95th", "Planted caught", "Their 95th", "Result"),
        rows,
    )


def _outcome(trial: Json) -> str:
    if trial["holds"]:
        return "holds"
    if trial["dropped_s"]:
        return f"dropped {trial['dropped_s']:g} s"
    if not trial["played_on_time"]:
        return "machine too busy to play"
    if not trial["transmissions"]:
        return "nothing to time"
    return "late; stopped early" if trial["stopped_early"] else "late"


def _verdict(side: str, figures: Json, within_s: float) -> str:
    held, failed_at = figures["channels"], figures["failed_at"]
    if failed_at == 1:
        return f"{_NAMES[side]} cannot hold even one channel within {within_s:g} s."
    if not held:
        return f"{_NAMES[side]} failed at {failed_at} channels, and fewer were not tried."
    if failed_at is None:
        return f"{_NAMES[side]} held {held}, the most that was tried; its limit may be higher."
    return f"{_NAMES[side]} held {held} and failed at {failed_at}."
