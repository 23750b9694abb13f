"""How quickly the console searches a long history, beside a short one."""

import random
import statistics
import time
from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path

from spotter.core import database
from spotter.core.clock import iso_time
from spotter.core.messages import Transmission
from spotter.incidents.store import schema, statements
from spotter.selfcheck.results import Result, judged, require
from spotter.selfcheck.rig.clips import UNIT_KINDS
from spotter.selfcheck.rig.listener import ListenProcess
from spotter.selfcheck.rig.site import Site

BASELINE_ROWS = 1000
QUICK_S = 0.25
_SPAN_S = 300 * 86_400
_REPEATS = 9
_DOINGS = ("responding to", "on scene at", "clear of", "transporting from", "staging near")
_STREETS = ("Maple", "Harbor", "Quarry", "Union", "Prospect", "Mill", "Orchard", "Canal")


def soak_history(
    parent: Site, rows: int, seed: int, progress: Callable[[str], None]
) -> Iterator[Result]:
    began_s = time.time() - _SPAN_S
    queries: dict[str, dict[str, str]] = {
        "latest": {},
        "a common word": {"text": "responding"},
        "a word said once": {"text": "zeppelin"},
        "a phrase": {"text": '"clear of"'},
        "a unit": {"unit": "Medic 1"},
        "a word on a channel": {"text": "Maple", "channel": "channel 3"},
        "months ago": {"to": iso_time(began_s + _SPAN_S / 10)},
    }
    times_s = []
    for name, count in (("short", BASELINE_ROWS), ("long", rows)):
        progress(f"storing {count:,} transmissions")
        site = Site(parent.folder / name, parent.model)
        _fill(site.data_dir / schema.FILE_NAME, count, began_s, seed)
        site.configure("[incidents]\nkeep_text_days = 365\n")
        with ListenProcess(site, afresh=True) as listener:
            listener.settled()
            times_s.append([_time_search_s(listener, query) for query in queries.values()])
    for name, short_s, long_s in zip(queries, *times_s, strict=True):
        yield judged(
            f"history: {name}",
            long_s <= max(QUICK_S, 3 * short_s),
            f"{1000 * long_s:.0f} ms in {rows:,}, {1000 * short_s:.0f} ms in {BASELINE_ROWS:,}: "
            f"{long_s / short_s:.1f} times",
        )


def _fill(path: Path, count: int, began_s: float, seed: int) -> None:
    chance = random.Random(seed)
    with closing(database.connect(path, schema.MIGRATIONS)) as store:
        for number in range(count):
            unit = f"{chance.choice(UNIT_KINDS)} {chance.randint(1, 20)}"
            place = f"{chance.randint(1, 9999)} {chance.choice(_STREETS)} Street"
            text = f"{unit} is {chance.choice(_DOINGS)} {place if number else 'the zeppelin'}."
            channel, at_s = f"channel {chance.randint(1, 8)}", began_s + _SPAN_S * number / count
            said = Transmission(f"{number:012x}", "soak", channel, 0, 4, at_s, text, unit, "spoken")
            statements.save_transmission(said, at_s, store)
            if number % 10_000 == 0:
                store.commit()
        store.commit()


def _time_search_s(listener: ListenProcess, query: dict[str, str]) -> float:
    times_s = []
    for _ in range(_REPEATS):
        began_s = time.perf_counter()
        page = listener.get("/api/history/transmissions", **query)
        times_s.append(time.perf_counter() - began_s)
        require(page["items"], f"the search for {query} found nothing")
    return statistics.median(times_s)
