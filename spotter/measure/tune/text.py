"""A recommendation in tables and sentences."""

from spotter.core.events import Json
from spotter.core.ranges import HOURS_IN_A_WEEK
from spotter.measure.eval.text import basis_words
from spotter.measure.figures import Table, as_text, interval, out_of, per_week

_SHOWN = (0.2, 0.35, 0.5, 0.65, 0.8, 1.0)


def tune_text(report: Json) -> str:
    codewords = {
        name: row
        for name, row in report["codewords"].items()
        if row["calls"] or row["curve"][-1]["false_alerts"]
    }
    trade = Table(
        "The trade: calls caught / false alerts, at each sensitivity",
        ("Codeword", "Calls", *(f"{each:g}" for each in _SHOWN)),
        [
            [
                name,
                str(row["calls"]),
                *(_pair(p) for p in row["curve"] if p["sensitivity"] in _SHOWN),
            ]
            for name, row in codewords.items()
        ],
    )
    shown = {"sensitivity": "Sensitivity", "caught": "Caught", "false_alerts": "False alerts"}
    if report["rates_on"] == "background":
        shown["other_false_alerts"] = "False on labelled clips"
    advice = Table(
        "Recommended",
        ("Codeword", *shown.values()),
        [[name, *(_change(row, key) for key in shown)] for name, row in codewords.items()],
    )
    opening = (
        f"Budget: {report['budget_per_hour']:g} false alerts an hour "
        f"({report['budget_per_hour'] * HOURS_IN_A_WEEK:.1f} a week), "
        f"counted in {basis_words(report)}."
    )
    totals = "\n".join(
        f"{title}: {report[key]['caught']} of {report[key]['calls']} calls caught, "
        f"{per_week(report[key]['false_alerts'], report['hours'])} false alerts a week."
        for key, title in (("now", "Now"), ("recommended", "As recommended, on the same audio"))
    )
    return as_text(opening, trade, _lowering_table(codewords), advice, totals, *report["notes"])


def _lowering_table(codewords: Json) -> Table | str:
    rows = [
        [
            name,
            f"{step['sensitivity']:g}",
            out_of(step["stopped"]),
            out_of(step["lost"]),
            interval(step["lost"]),
            f"{row['calls'] - row['spoken_calls']} real, {row['spoken_calls']} synthetic",
        ]
        for name, row in codewords.items()
        for step in row["lowering"]
    ]
    headings = (
        "Codeword",
        "Down to",
        "False alerts stopped",
        "Catches lost",
        "95% CI",
        "Calls tried",
    )
    return Table("What lowering would gain, and cost in recall", headings, rows) if rows else ""


def _pair(point: Json) -> str:
    return f"{point['caught']} / {point['false_alerts']}"


def _change(row: Json, key: str) -> str:
    now, then = row["now"][key], row["recommended"][key]
    return f"{now:g}" if now == then else f"{now:g} -> {then:g}"
