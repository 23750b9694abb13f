"""A comparison and a capacity run, in tables and sentences."""

from spotter.measure.bench.compare import FIGURES, SHARES
from spotter.measure.bench.process import SIDES
from spotter.measure.figures import NO_FIGURE, Json, Table, as_text, length, number, out_of, percent

_NAMES = {"ours": "spotter", "stock": "The stock recipe"}


def bench_text(report: Json) -> str:
    ours, stock, ratios = report["ours"], report["stock"], report["ratios"]
    rows = [
        [title, out_of(ours[name]), out_of(stock[name]), number(ratios[name])]
        for name, title in SHARES.items()
        if ours[name]["of"] or stock[name]["of"]
    ]
    for name, title in {"false_alerts": "False alerts", **FIGURES}.items():
        digits = 2 if name.endswith("_s") else 0
        cells = (number(side[name], digits) for side in (ours, stock))
        rows.append([title, *cells, number(ratios[name])])
    title = (
        f"{report['transmissions']} transmissions ({report['speech_s']:.0f} s of speech); "
        f"model {report['model']}, threads {report['threads']}; {report['machine']}"
    )
    return as_text(
        Table(title, ("", "Ours", "Stock", "Ours / stock"), rows),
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
    return as_text(
        opening,
        _trials(report),
        _results(report),
        *(_verdict(side, report[side], report["within_s"]) for side in SIDES),
        f"Segmenting alone: {segmenting['channels']} channels take "
        f"{percent(segmenting['core_share'], 0)} of one core.",
        *report["notes"],
    )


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


def _results(report: Json) -> Table:
    def counts(title: str, key: str, digits: int) -> list[str]:
        cells = (number(report[side][key], digits) for side in SIDES)
        return [title, *cells, number(report["ratios"].get(key))]

    def shares(title: str, key: str) -> list[str]:
        return [title, *(out_of(report[side][key]) for side in SIDES), NO_FIGURE]

    return Table(
        "Capacity",
        ("", "Ours", "Stock", "Ours / stock"),
        [
            counts(f"Channels within {report['within_s']:g} s (measured)", "channels", 0),
            counts("Channels from throughput, at any delay (calculated)", "calculated_channels", 1),
            counts("Channels at which recall was taken", "recall_at_channels", 0),
            shares("Planted calls caught under load", "recall_loaded"),
            shares("The same calls, unloaded", "recall_unloaded"),
        ],
    )


def _verdict(side: str, figures: Json, within_s: float) -> str:
    held, failed_at = figures["channels"], figures["failed_at"]
    if failed_at == 1:
        return f"{_NAMES[side]} cannot hold even one channel within {within_s:g} s."
    if not held:
        return f"{_NAMES[side]} failed at {failed_at} channels, and fewer were not tried."
    if failed_at is None:
        return f"{_NAMES[side]} held {held}, the most that was tried; its limit may be higher."
    return f"{_NAMES[side]} held {held} and failed at {failed_at}."
