"""History as CSV, and the dispatchers' verdicts as labels for `spotter tune`."""

import csv
import io
import zipfile
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from itertools import chain
from typing import IO, Any

from spotter.core.clock import iso_time
from spotter.core.events import Json
from spotter.core.messages import Finding
from spotter.core.sanitise import spreadsheet_cell
from spotter.incidents.as_json import incident_json, said_json
from spotter.incidents.clips import AudioQuery, wav_of
from spotter.incidents.incident import BUTTON
from spotter.incidents.store.history import History
from spotter.incidents.store.search import Found, Search, pages
from spotter.incidents.viewer import EVERYONE, Viewer

INCIDENT_COLUMNS = (
    *("id", "time", "codeword", "label", "severity", "unit", "unit_from", "radio_id", "source"),
    *("utterance", "score", "origin", "drill", "duress", "calls", "escalation", "state"),
    *("acknowledged_by", "acknowledged_at", "closed_by", "closed_at", "outcome"),
    *("opened_at", "local_time", "opened_at_local", "agency", "location"),
)
TRANSMISSION_COLUMNS = (
    "id",
    "time",
    "source",
    "unit",
    "unit_from",
    "radio_id",
    "text",
    "local_time",
    "agency",
)
# A clip alone cannot raise these: they depend on the button's signal.
_NOT_IN_A_CLIP = (BUTTON, "threat")


def incidents_csv(history: History, search: Search) -> Iterator[str]:
    return _csv(INCIDENT_COLUMNS, pages(history.find_incidents, search), incident_json)


def transmissions_csv(history: History, search: Search) -> Iterator[str]:
    found = pages(history.find_transmissions, search)
    return _csv(TRANSMISSION_COLUMNS, found, said_json)


def _csv(
    columns: Sequence[str], found: Iterator[list[Found]], fields_of: Callable[[Found], Json]
) -> Iterator[str]:
    """The first page is read at once, so that a failure comes before any line is sent."""
    bodies = (
        "".join(csv_line([_cell(row, name) for name in columns]) for row in map(fields_of, page))
        for page in found
    )
    heading = f"\ufeff{','.join(columns)}\r\n"  # the mark makes Excel read UTF-8
    return chain([heading, next(bodies)], bodies)


def _cell(row: Json, column: str) -> Any:
    if utc := {"local_time": "time", "opened_at_local": "opened_at"}.get(column):
        return datetime.fromisoformat(row[utc]).astimezone().isoformat(" ", "seconds")
    return row[column]


def csv_line(cells: Sequence[Any], delimiter: str = ",") -> str:
    text = io.StringIO()
    safe = [spreadsheet_cell(cell) if isinstance(cell, str) else cell for cell in cells]
    # A spreadsheet may split at semicolons, and would find a formula after one that is not quoted.
    quoting: Any = csv.QUOTE_NONNUMERIC if delimiter == "," else csv.QUOTE_MINIMAL
    csv.writer(text, delimiter=delimiter, quoting=quoting).writerow(safe)
    return text.getvalue()


def export_labels(history: History, target: IO[bytes], viewer: Viewer = EVERYONE) -> int:
    """Writes a zip of labels.tsv and WAVs. Returns the number of clips."""
    clips = 0
    table = [csv_line(("file", "codeword", "unit"), "\t")]
    with zipfile.ZipFile(target, "w") as archive:
        for verdicts in _verdicts(history, viewer).values():
            call = verdicts[0][0]
            if any(is_true is None for _, is_true in verdicts):
                continue  # half a label would count a true alert as a false one
            if (wav := wav_of(history.pieces(AudioQuery.for_call(call)))) is None:
                continue
            clips += 1
            stamp = "".join(filter(str.isdigit, iso_time(call.started_at_s)[:19]))
            name = f"audio/{stamp}-{clips}.wav"
            archive.writestr(name, wav)
            true_calls = [each for each, is_true in verdicts if is_true]
            codewords = ",".join(sorted({each.codeword for each in true_calls})) or "-"
            unit = next((each.unit for each in true_calls if each.unit_from == "spoken"), "")
            table.append(csv_line((name, codewords, unit), "\t"))
        archive.writestr("labels.tsv", "".join(table))
    return clips


def _verdicts(history: History, viewer: Viewer) -> dict[str, list[tuple[Finding, bool | None]]]:
    """For each transmission, its findings and whether a person held each to be true."""
    verdicts: dict[str, list[tuple[Finding, bool | None]]] = defaultdict(list)
    for incident in chain.from_iterable(pages(history.find_incidents, Search(viewer=viewer))):
        if incident.outcome:
            is_true: bool | None = incident.outcome != "false"  # a drill on the air should alert
        else:
            is_true = True if incident.origin == "review" else None
        for call in incident.calls:
            if call.transmission_id and call.codeword not in _NOT_IN_A_CLIP:
                if incident.unit_corrected and incident.corrected_unit != call.unit:
                    call = replace(call, unit=None, unit_from=None)
                verdicts[call.transmission_id].append((call, is_true))
    for item in history.items("verdict IN ('dismissed', 'confirmed') AND incident_id IS NULL"):
        call = item.finding
        if call.codeword not in _NOT_IN_A_CLIP and viewer.sees(call):
            verdicts[call.transmission_id].append((call, item.verdict == "confirmed"))
    return verdicts
