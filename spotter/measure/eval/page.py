"""An evaluation as one HTML file, with no scripts and nothing fetched."""

import base64
import math
from collections.abc import Iterator
from html import escape
from pathlib import Path

from spotter.core.errors import writing
from spotter.core.events import Json
from spotter.core.ranges import HOURS_IN_A_WEEK
from spotter.measure.eval.excerpts import mp3_excerpts
from spotter.measure.eval.text import FAILURE_TITLES, basis_words, eval_tables, summary
from spotter.measure.figures import Table, number, per_week, percent
from spotter.measure.labels import Labels

_HEAD = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
  content="default-src 'none'; style-src 'unsafe-inline'; media-src data:">
<title>spotter evaluation</title>
<style>
:root { color-scheme: light dark; font: 15px/1.45 system-ui, sans-serif }
body { max-width: 64rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
section { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; white-space: nowrap }
th, td { padding: .2rem .6rem; text-align: right; border-bottom: 1px solid #8884 }
th:first-child, td:first-child { text-align: left; padding-left: 0 }
article { border-top: 1px solid #8886; padding: .6rem 0 }
h3 { font-size: 1rem; margin: 0 0 .4rem }
dl { display: grid; grid-template-columns: 7rem 1fr; margin: .4rem 0 0 }
dt { opacity: .7 } dd { margin: 0 }
svg { width: 100%; max-width: 44rem } text { fill: currentColor; font-size: 12px }
.grid { stroke: #8884 } .dot { fill: #2b7bd6 }
.curve { fill: none; stroke: #2b7bd6; stroke-width: 2 }
.now { fill: none; stroke: #d9480f; stroke-width: 2.5 }
</style>
<h1>spotter evaluation</h1>"""
_LEFT, _TOP, _WIDTH, _HEIGHT = 56, 16, 600, 280


def write_page(path: Path, report: Json, labels: Labels) -> None:
    """The report names its clips by where they lie, since their audio is read."""
    folder, archive = map(escape, labels.unpacked)
    page = eval_page(report).replace(folder, archive)
    with writing(path, "Choose another place."):
        path.write_text(page, "utf-8", errors="replace")


def eval_page(report: Json) -> str:
    parts = [_HEAD]
    sentences = (summary(report), *report["notes"], *report["errors"])
    parts += [f"<p>{escape(sentence)}</p>" for sentence in sentences]
    parts += [_table(table) for table in eval_tables(report)]
    parts += ["<h2>Recall against false alerts</h2>", *_chart(report)]
    parts += ["<details><summary>The same in figures</summary>", _table(_curve_table(report))]
    parts += ["</details>", *_failures(report["failures"]), "</html>\n"]
    return "\n".join(parts)


def _table(table: Table) -> str:
    head = "".join(f'<th scope="col">{escape(cell)}</th>' for cell in table.headings)
    rows = ("".join(f"<td>{escape(cell)}</td>" for cell in row) for row in table.rows)
    body = "".join(f"<tr>{row}</tr>" for row in (head, *rows))
    return f"<section><h2>{escape(table.title)}</h2><table>{body}</table></section>"


def _curve_table(report: Json) -> Table:
    rows = [
        [
            number(point["sensitivity"]),
            percent(point["recall"]),
            str(point["false_alerts"]),
            per_week(point["false_alerts"], report["hours"]),
        ]
        for point in report["curve"]
    ]
    return Table("By sensitivity", ("Sensitivity", "Caught", "False alerts", "a week"), rows)


def _chart(report: Json) -> Iterator[str]:
    overall = report["overall"]
    now = overall["false_alerts"]["count"], overall["recall"]["share"]
    if None in now or not report["hours"]:
        yield "<p>There is no curve without labelled calls.</p>"
        return
    weeks: float = report["hours"] / HOURS_IN_A_WEEK
    most = max(1, now[0], *(point["false_alerts"] for point in report["curve"])) / weeks
    size = 10.0 ** math.floor(math.log10(most / 5))
    step = next(size * each for each in (1, 2, 5, 10) if size * each >= most / 5)

    def x(count: float) -> float:
        return round(_LEFT + _WIDTH * count / weeks / (5 * step), 1)

    def y(recall: float) -> float:
        return round(_TOP + _HEIGHT * (1 - recall), 1)

    yield '<svg viewBox="0 0 700 344" role="img" aria-label="Recall against false alerts a week">'
    for tick in range(6):
        at_x, at_y = x(tick * step * weeks), y(tick / 5)
        yield f'<path class="grid" d="M{at_x} {_TOP}v{_HEIGHT}M{_LEFT} {at_y}h{_WIDTH}"/>'
        yield f'<text x="{at_x}" y="{y(0) + 18}" text-anchor="middle">{tick * step:g}</text>'
        yield f'<text x="{_LEFT - 10}" y="{at_y + 4}" text-anchor="end">{tick / 5:.0%}</text>'
    yield f'<text x="{_LEFT + _WIDTH / 2}" y="338" text-anchor="middle">'
    yield f"False alerts a week, going by {basis_words(report)}</text>"
    places = [(x(each["false_alerts"]), y(each["recall"])) for each in report["curve"]]
    yield f'<polyline class="curve" points="{" ".join(f"{a},{b}" for a, b in places)}"/>'
    labelled = (math.inf, math.inf)
    for place, point in zip(places, report["curve"], strict=True):
        yield f'<circle class="dot" cx="{place[0]}" cy="{place[1]}" r="3"/>'
        if math.dist(place, labelled) > 36:
            labelled = place
            yield f'<text x="{place[0] + 8}" y="{place[1] + 15}">{point["sensitivity"]:g}</text>'
    yield f'<circle class="now" cx="{x(now[0])}" cy="{y(now[1])}" r="7"/></svg>'
    yield "<p>Each dot has every codeword at one sensitivity. The ring is this config.</p>"


def _failures(failures: list[Json]) -> Iterator[str]:
    kinds = list(FAILURE_TITLES)
    # The gravest come first, and so get their audio before the page's limit is reached.
    failures = sorted(failures, key=lambda failure: kinds.index(failure["kind"]))
    audio = mp3_excerpts(failures)
    for kind, title in FAILURE_TITLES.items():
        if chosen := [index for index, each in enumerate(failures) if each["kind"] == kind]:
            yield f"<h2>{title} ({len(chosen)})</h2>"
            yield from (_failure(failures[index], audio.get(index)) for index in chosen)
    if not failures:
        yield "<h2>No failures</h2>"


def _failure(failure: Json, mp3: bytes | None) -> str:
    why = failure["why"]
    at = "" if failure["start_s"] is None else f" at {failure['start_s']:.1f} s"
    scores = {"score": failure["score"], **why["scores"], "alerts from": why["alerts_from"]}
    label = {name: value for name, value in failure["label"].items() if name != "file"}
    facts = {
        "Label": "; ".join(f"{name}: {value}" for name, value in label.items() if value),
        "Heard": why["heard"],
        "Shown as": failure["utterance"] != why["heard"] and failure["utterance"],
        "Unit": failure["unit"] and f"{failure['unit']} ({failure['unit_from']})",
        "Why": why["rule"],
        "Scores": ", ".join(
            f"{name} {each:g}" for name, each in scores.items() if each is not None
        ),
    }
    rows = "".join(
        f"<dt>{name}</dt><dd>{escape(text)}</dd>" for name, text in facts.items() if text
    )
    player = "<p>Its audio is not in this page. Open the file itself.</p>"
    if mp3:
        source = f"data:audio/mpeg;base64,{base64.b64encode(mp3).decode()}"
        player = f'<audio controls preload="none" src="{source}"></audio>'
    heading = escape(f"{failure['codeword']}: {failure['file']}{at}")
    return f"<article><h3>{heading}</h3>{player}<dl>{rows}</dl></article>"
