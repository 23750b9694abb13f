"""History as CSV, and the dispatchers' verdicts as labels for `spotter tune`."""

import csv
import io
import zipfile
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import IO, Any

from spotter.core.clock import iso_time
from spotter.core.messages import Finding
from spotter.core.sanitise import spreadsheet_cell
from spotter.incidents.clips import Wanted, wav_of
from spotter.incidents.incident import BUTTON
from spotter.incidents.shapes import MAX_PAGE, Json, Search
from spotter.incidents.store.history import History

INCIDENT_COLUMNS = (
    *("id", "time", "codeword", "label", "severity", "unit", "unit_from", "radio_id", "source"),
    *("utterance", "score", "origin", "drill", "duress", "calls", "escalation", "state"),
    *("acknowledged_by", "acknowledged_at", "closed_by", "closed_at", "outcome"),
)
TRANSMISSION_COLUMNS = ("id", "time", "source", "unit", "unit_from", "radio_id", "text")
# A clip alone cannot raise these: they depend on the button's signal.
_NOT_IN_A_CLIP = (BUTTON, "threat")


def csv_lines(
    page_of: Callable[[Search], Json], search: Search, columns: Sequence[str]
) -> Iterator[str]:
    """The first page is read at once, so that a failure comes before any line is sent."""
    search = replace(search, limit=MAX_PAGE)

    def lines(page: Json) -> Iterator[str]:
        yield "\ufeff" + _line(columns)  # the mark makes Excel read UTF-8
        while True:
            yield "".join(_line([row[name] for name in columns]) for row in page["items"])
            if page["next"] is None:
                return
            page = page_of(replace(search, before=page["next"]))

    return lines(page_of(search))


def _line(cells: Sequence[Any], delimiter: str = ",") -> str:
    text = io.StringIO()
    safe = [spreadsheet_cell(cell) if isinstance(cell, str) else cell for cell in cells]
    csv.writer(text, delimiter=delimiter).writerow(safe)
    return text.getvalue()


def export_labels(history: History, target: IO[bytes]) -> int:
    clips = 0
    table = [_line(("file", "codeword", "unit"), "\t")]
    with zipfile.ZipFile(target, "w") as archive:
        for verdicts in _verdicts(history).values():
            call = verdicts[0][0]
            if any(is_true is None for _, is_true in verdicts):
                continue  # half a label would count a true alert as a false one
            if (wav := wav_of(history.pieces(Wanted.for_call(call)))) is None:
                continue
            clips += 1
            stamp = "".join(filter(str.isdigit, iso_time(call.started_at_s)[:19]))
            name = f"audio/{stamp}-{clips}.wav"
            archive.writestr(name, wav)
            true_calls = [each for each, is_true in verdicts if is_true]
            codewords = ",".join(sorted({each.codeword for each in true_calls})) or "-"
            unit = next((each.unit for each in true_calls if each.unit_from == "spoken"), "")
            table.append(_line((name, codewords, unit), "\t"))
        archive.writestr("labels.tsv", "".join(table))
    return clips


def _verdicts(history: History) -> dict[str, list[tuple[Finding, bool | None]]]:
    """For each transmission, its findings and whether a person held each to be true."""
    verdicts: dict[str, list[tuple[Finding, bool | None]]] = defaultdict(list)
    for incident in history.every_incident():
        if incident.outcome:
            is_true: bool | None = incident.outcome != "false"  # a drill on the air should alert
        else:
            is_true = True if incident.origin == "review" else None
        for call in incident.calls:
            if call.transmission_id and call.codeword not in _NOT_IN_A_CLIP:
                if incident.unit_corrected and incident.corrected_unit != call.unit:
                    call = replace(call, unit=None, unit_from=None)
                verdicts[call.transmission_id].append((call, is_true))
    for item in history.items("verdict = 'dismissed' AND incident_id IS NULL"):
        verdicts[item.finding.transmission_id].append((item.finding, False))
    return verdicts
