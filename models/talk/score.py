"""Scores spotter's reading of typed sentences. Usage: python models/talk/score.py [-v] TABLE ...

Each table has the columns `text`, `codeword` (ids, or `-`) and `unit` (the right answers, split by
`|`, with `-` for unknown). A row passes through all that follows hearing, as in `spotter try`.
"""

import argparse
import csv
import re
from collections import Counter
from pathlib import Path

import spotter
from spotter.spotting.tagger.network import DANGERS
from spotter.text.units import same_crew


def outcome(row: dict[str, str], events: list) -> str:
    alerts = [event for event in events if event["type"] == "alert"]
    if row["codeword"] == "-":
        return "false alarm" if alerts else "quiet"
    shown = ("alert", "review") if row["codeword"] == ",".join(DANGERS) else ("alert", "notice")
    raised = [event for event in events if event["type"] in shown]
    hits = [event for event in raised if event["codeword"] in row["codeword"].split(",")]
    hits = raised if "review" in shown else hits  # plain words may hold a codeword too
    if not hits:
        return "missed"
    unit = _key(hits[0]["unit"] or "-")
    if unit in map(_key, row["unit"].split("|")):
        return "right"
    if any(same_crew(hits[0]["unit"], each) for each in row["unit"].split("|")):
        return "right crew, but for the seat"
    return "wrong unit" if unit else "unit unknown"


def _key(unit: str) -> str:
    return re.sub(r"\W", "", unit).lower()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="+", type=Path)
    parser.add_argument("-v", "--verbose", action="store_true", help="print each failure")
    parser.add_argument("--unpunctuated", action="store_true", help="lose commas and capitals")
    options = parser.parse_args()
    config = spotter.load_config()
    for path in options.tables:
        counts: Counter[str] = Counter()
        with path.open(encoding="utf-8", newline="") as table:
            rows = list(csv.DictReader(table, delimiter="\t", quoting=csv.QUOTE_NONE))
        for row in rows:
            text = row["text"]
            if options.unpunctuated:
                text = re.sub(r"[,.;:!?]( |$)", " ", text).lower()
            events = spotter.try_text(text, config)
            counts[result := outcome(row, events)] += 1
            if options.verbose and result not in ("right", "quiet"):
                raised = [(e["type"], e["unit"]) for e in events if "codeword" in e]
                print(result, text, row["unit"], raised, sep=" | ")
        print(f"{path.name}: " + ", ".join(f"{name} {n}" for name, n in sorted(counts.items())))


if __name__ == "__main__":
    main()
