"""An evaluation in tables and sentences, for the terminal and the page alike."""

from collections import Counter

from spotter.core.events import Json
from spotter.measure.figures import (
    NO_FIGURE,
    Table,
    as_text,
    interval,
    length,
    out_of,
    per_week,
    percent,
)

FAILURE_TITLES = {
    "missed": "Missed",
    "only-review": "Only sent to review",
    "false-alert": "False alerts",
    "wrong-unit": "Wrong unit",
    "unknown-unit": "Unit unknown",
    "false-notice": "False notices",
    "background-review": "Review items on the background",
}
_RATES = ("false_alerts", "review_items", "false_notices")
_LISTED = 20
_ACCURACY_HEADINGS = (
    *("Caught", "95% CI", "Or review", "Precision", "Routine alerting"),
    "Unit right/wrong/unknown",
)


def eval_text(report: Json) -> str:
    counts = Counter(failure["kind"] for failure in report["failures"])
    totals = [f"{title}: {counts[kind]}." for kind, title in FAILURE_TITLES.items() if counts[kind]]
    hint = " ".join([*totals, "Hear them with --html FILE."]) if totals else ""
    return as_text(
        summary(report), *eval_tables(report), _background_alerts(report), hint, *report["notes"]
    )


def summary(report: Json) -> str:
    counts = f"{report['clips']} labelled, {report['background_files']} background"
    return f"Model {report['model']}. Recordings: {counts}."


def basis_words(report: Json) -> str:
    audio = "labelled clips" if report["rates_on"] == "labelled" else report["rates_on"]
    return f"{length(report['hours'])} of {audio}"


def eval_tables(report: Json) -> list[Table]:
    rows = [*report["codewords"].items(), ("overall", report["overall"])]
    tables = [_accuracy_table("Labelled clips", "Codeword", rows)] if report["clips"] else []
    for column, groups in report["groups"].items():
        tables.append(_accuracy_table(f"By {column}", column.capitalize(), list(groups.items())))
    rates = [
        [name, *(cell for rate in _RATES for cell in _rate_cells(row[rate]["count"], report))]
        for name, row in rows
        if row is report["overall"] or any(row[rate]["count"] for rate in _RATES)
    ]
    title = f"Raised without cause, in {basis_words(report)}"
    if report["rates_on"] == "labelled":
        title += " (for a real rate, add --background)"
    headings = ("Codeword", "Alerts", "a week", "Review items", "a week", "Notices", "a week")
    return [*tables, Table(title, headings, rates)]


def _rate_cells(count: int, report: Json) -> list[str]:
    return [str(count), per_week(count, report["hours"])]


def _accuracy_table(title: str, heading: str, rows: list[tuple[str, Json]]) -> Table:
    return Table(
        title,
        (heading, *_ACCURACY_HEADINGS),
        [
            [
                name or "(empty)",
                out_of(row["recall"]),
                interval(row["recall"]),
                percent(row["alert_or_review"]["share"]),
                percent(row["precision"]["share"]),
                out_of(row["routine_alerting"]),
                _unit_cell(row["unit"]),
            ]
            for name, row in rows
        ],
    )


def _unit_cell(unit: Json) -> str:
    if not unit["right"]["of"]:
        return NO_FIGURE
    counts = "/".join(str(each["count"]) for each in unit.values())
    return f"{counts} {percent(unit['right']['share']):>6}"


def _background_alerts(report: Json) -> str:
    lines = [
        f'  {each["file"]} at {each["start_s"]:.0f} s, {each["codeword"]}: "{each["utterance"]}"'
        for each in report["failures"]
        if each["kind"] == "false-alert" and not each["label"]
    ]
    more = [f"  and {len(lines) - _LISTED} more"] if len(lines) > _LISTED else []
    title = "Alerts on the background (listen: some may have been said in earnest)"
    return "\n".join([title, *lines[:_LISTED], *more]) if lines else ""
