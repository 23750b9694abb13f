"""Reports and backups, on a month's history and a year's: `python -m tests.service.bench`.

The history is synthetic. It needs a POSIX system, and about 2 GB in the temporary folder.
"""

import statistics
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import closing, contextmanager
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import httpx

from spotter.core.database import connect
from spotter.incidents.state import Now
from spotter.incidents.store import schema, statements
from tests.listening import COMMAND, ENVIRONMENT, Listening
from tests.service.centre import Centre
from tests.support import FIXTURES, FakeClock

END_S = datetime(2027, 1, 1).timestamp()
MONTH_S = 31 * 86_400
KEEP_ALL = "[incidents]\nkeep_text_days = 100000\n"
ROUNDS = 9
# A child's peak starts at its parent's size, so the parent must be a small one.
PEAK_OF_CHILD = (
    "import resource, subprocess, sys; subprocess.check_call(sys.argv[1:]); "
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


def fill(folder, months):
    """A year is a million transmissions and 10,000 incidents, each answered and delivered."""
    with Centre(folder, KEEP_ALL, FakeClock(END_S)) as centre:
        first = centre.alert()
        centre.manager.note_delivery(first, "chief", True, "")
        centre.post(f"/api/incidents/{first}/ack")
        centre.post(f"/api/incidents/{first}/close", outcome="false")
        model = centre.manager.find_incident(first)
    with closing(connect(centre.data_dir / schema.FILE_NAME, schema.MIGRATIONS)) as store, store:
        for number in range(months * 834, 0, -1):
            at_s = END_S - number * MONTH_S / 834
            calls = (replace(model.calls[0], id=f"i{number}", started_at_s=at_s),)
            incident = replace(model, id=f"i{number}", calls=calls)
            statements.save_incident(incident, centre.config.incidents, Now(END_S, 0), store)
            for _ in range(5):
                statements.log_access((at_s, "Desk", "played", incident.id, "", None), store)
        store.create_function("first_key", 1, schema.first_key)
        store.execute(
            "WITH RECURSIVE made (n) AS (SELECT ?1 UNION ALL SELECT n - 1 FROM made WHERE n > 1), "
            "timed AS (SELECT n, ?2 - n * ?3 AS at_s FROM made) INSERT INTO transmissions "
            "(key, id, source, channel, start_s, end_s, at_s, text, tags, heard_at_s) "
            "SELECT first_key(at_s), n, 'radio', 'tac ' || (n % 20), 0, 2, at_s, "
            "'Engine ' || (n % 200) || ' on scene at ' || (n % 9973) || ' Harbor Road', '', at_s "
            "FROM timed",
            (months * 83_334, END_S, MONTH_S / 83_334),
        )


def report_ms(folder):
    with Centre(folder, KEEP_ALL, FakeClock(END_S + 60)) as centre:
        times_ms = []
        for _ in range(ROUNDS):
            began_s = time.process_time()
            assert centre.get("/api/reports/2026-12")["alerts"]["false"] == 834
            times_ms.append(1000 * (time.process_time() - began_s))
    return statistics.median(times_ms)


def back_up(folder):
    """The command's peak memory, in the system's own unit."""
    arguments = ["backup", folder / "backup.zip", "--data-dir", folder / "data"]
    command = [sys.executable, "-c", PEAK_OF_CHILD, *COMMAND, *arguments]
    return int(subprocess.check_output(command, env=ENVIRONMENT).split()[-1])


@contextmanager
def repeating(job):
    is_done = threading.Event()

    def repeat():
        while job and not is_done.is_set():
            job()

    (thread := threading.Thread(target=repeat)).start()
    yield
    is_done.set()
    thread.join()


def alert_times_s(folder):
    """From the end of a call to its alert, with each kind of backup in turn."""
    with (
        Listening(folder, "-", config=f"{KEEP_ALL}[recogniser]\n", model="small") as spotter,
        httpx.Client(base_url=spotter.url, timeout=600, trust_env=False) as http,
    ):

        def download():
            with http.stream("GET", "/api/export/backup.zip") as answer:
                assert sum(map(len, answer.raise_for_status().iter_raw())) > 1e8

        jobs = {"idle": None, "command": lambda: back_up(folder), "download": download}
        times_s = {name: [] for name in jobs}
        for name in [*jobs] * ROUNDS:
            count = len(spotter.seen("alert"))
            with repeating(jobs[name]):
                spotter.play(FIXTURES / "code-blue.wav", realtime=True)
                ended_s = time.monotonic()
                while len(spotter.seen("alert")) == count:
                    assert time.monotonic() < ended_s + 120, "no alert came"
                    time.sleep(0.005)
                times_s[name].append(time.monotonic() - ended_s)
            incident = spotter.seen("alert")[-1]["id"]
            http.post(f"/api/incidents/{incident}/close", json={"outcome": "drill"})
            time.sleep(1)
    return {name: statistics.median(each) for name, each in times_s.items()}


def show(name, base, other):
    print(f"{name:48}{base:12.2f}{other:12.2f}{other / base:8.2f}", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        month, year = Path(scratch, "month"), Path(scratch, "year")
        fill(month, 1)
        fill(year, 12)
        show("Monthly report, processor ms: month, year", report_ms(month), report_ms(year))
        show("Backup, peak memory: month, year", back_up(month), back_up(year))
        sizes_mb = [(each / "backup.zip").stat().st_size / 1e6 for each in (month, year)]
        show("Backup, MB: month, year", *sizes_mb)
        alert_s = alert_times_s(year)
        for name in ("command", "download"):
            show(f"Time to alert, s: idle, during a {name}", alert_s["idle"], alert_s[name])
