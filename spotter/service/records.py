"""One incident as a zip for a records request, which can be read with no spotter."""

from collections.abc import Iterable, Sequence
from datetime import datetime
from html import escape
from typing import IO

from spotter import __version__
from spotter.core.clock import iso_time
from spotter.core.events import Json, to_json
from spotter.incidents.exports import csv_line
from spotter.incidents.manager import IncidentManager
from spotter.incidents.viewer import Viewer
from spotter.service.sealed import SUMS, sealed_zip

_STYLE = (
    "body{font:11pt/1.35 system-ui,sans-serif;max-width:60rem;margin:2rem auto}"
    "@page{margin:15mm}h2{break-after:avoid}table{border-collapse:collapse;width:100%}"
    "th,td{padding:.3rem .8rem .3rem 0;border-bottom:1px solid #ccc;text-align:left}"
)
_FACTS = {
    **{"id": "Reference", "time": "Said at", "agency": "Agency", "source": "Channel"},
    **{"label": "Codeword", "meaning": "Meaning", "severity": "Severity", "origin": "Raised from"},
    **{"unit": "Unit", "unit_from": "Unit known from", "radio_id": "Radio ID"},
    **{"location": "Location", "location_from": "Location known from", "opened_at": "Raised at"},
    **{"acknowledged_by": "Acknowledged by", "acknowledged_at": "Acknowledged at"},
    **{"closed_by": "Closed by", "closed_at": "Closed at", "state": "State", "outcome": "Outcome"},
}

Rows = Sequence[Sequence[object]]


def write_record(
    manager: IncidentManager, incident_id: str, viewer: Viewer, by: str, target: IO[bytes]
) -> None:
    incident = manager.whole_incident(incident_id, viewer)
    traffic: list[Sequence[object]] = [("Time", "Channel", "Unit", "Transcript", "Audio")]
    with sealed_zip(target) as add:

        def add_audio(name: str, any_id: str | None) -> str:
            if wav := any_id and manager.audio(any_id, viewer):
                add(f"audio/{name}.wav", wav)
            return f"audio/{name}.wav" if wav else "not kept"

        facts: list[Sequence[object]] = [
            (title, _local(value) if name == "time" or name.endswith("_at") else value)
            for name, title in _FACTS.items()
            if (value := incident[name])
        ]
        is_typed = incident["origin"] in ("manual", "drill")
        facts.append(("Dispatcher's note" if is_typed else "Heard", incident["first_utterance"]))
        if not is_typed:
            facts.append(("Audio of the call", add_audio("call", incident_id)))
        if told_in := incident["location_transmission_id"]:
            facts.append(("Audio of the location", add_audio("location", told_in)))
        for number, said in enumerate(incident["traffic"], start=1):
            audio = add_audio(f"traffic-{number:04}", said["id"])
            traffic.append(
                (_local(said["time"]), said["source"], said["unit"], said["text"], audio)
            )
        timeline: list[Sequence[object]] = [("Time", "Who", "What")]
        timeline += [
            (_local(e["time"]), e["by"] or "spotter", e["text"]) for e in incident["timeline"]
        ]
        tables = {"Timeline": timeline, **_procedures(incident), "Traffic": traffic}
        made = f"Exported by {by} at {_local(iso_time(viewer.now_s))}, from spotter {__version__}."
        add("report.html", _page(incident, facts, tables, made).encode(errors="replace"))
        add("incident.json", to_json(incident).encode())
        for name, rows in (("timeline.csv", timeline), ("traffic.csv", traffic)):
            add(name, "".join(map(csv_line, rows)).encode("utf-8-sig", "replace"))


def _procedures(incident: Json) -> dict[str, Rows]:
    return {
        f"{each['agency']}: {each['title']}": [
            ("Step", "Source", "Ticked"),
            *(
                (
                    step["text"],
                    step["basis"]["mark"],
                    f"{_local(step['time'])} by {step['by']}" if step["done"] else "No",
                )
                for step in each["steps"]
            ),
        ]
        for each in incident["procedures"]
    }


def _page(incident: Json, facts: Rows, tables: dict[str, Rows], made: str) -> str:
    title = escape(f"{'DRILL. ' * incident['drill']}Incident report: {incident['label']}")
    parts = [
        f'<!doctype html><html lang="en"><meta charset="utf-8"><title>{title}</title>',
        f"<style>{_STYLE}</style><h1>{title}</h1><table>{_rows(facts)}</table>",
        *(
            f"<h2>{escape(name)}</h2><table>{_rows(rows[:1], 'th')}{_rows(rows[1:])}</table>"
            for name, rows in tables.items()
        ),
        f"<p>{escape(made)} Transcripts are by machine and can be wrong; the audio is the record. "
        f"{SUMS} has the SHA-256 checksum of each file.</p></html>",
    ]
    return "\n".join(parts)


def _rows(rows: Iterable[Sequence[object]], tag: str = "td") -> str:
    cells = ((f"<{tag}>{escape(str(cell or ''))}</{tag}>" for cell in row) for row in rows)
    return "\n".join(f"<tr>{''.join(row)}</tr>" for row in cells)


def _local(time: str) -> str:
    return datetime.fromisoformat(time).astimezone().isoformat(" ", "seconds")
