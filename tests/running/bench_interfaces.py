"""Times what users call, on a usual input and on ten times as much.

python -m tests.running.bench_interfaces [commands] [sources] [routes] [paint]

A row is marked where the larger input costs over 12 times as much, or over twice as much for a job
that should be flat. It needs Linux or macOS.
"""

import contextlib
import random
import shutil
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections import deque
from pathlib import Path

import httpx
import psutil

from spotter.cli.main import app
from spotter.core.messages import BYTES_PER_SECOND
from spotter.core.wav import wav_bytes
from tests.console.page import open_console
from tests.console.rig import Rig
from tests.listening import COMMAND, ENVIRONMENT, Listening, pcm_of, write_config
from tests.sources.rig import encoded, free_udp_port, rtp, send, web_server
from tests.support import FIXTURES, wait_until

SIZES = (1, 10)
CALLS = 3  # in the usual input of a source or a replay
LEAD_IN_S = 8  # of silence, which lets a stream open
CALL = pcm_of(FIXTURES / "routine.wav") + bytes(2 * BYTES_PER_SECOND)
TALK = ("{} on scene", "{} to Dispatch, mayday", "Utah {}", "{} responding to 40 Utah Street")
MEASURE = """import resource, subprocess, sys
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss)"""
FLAT_ROUTES = (
    *("/", "/healthz", "/metrics", "/api/desk", "/api/status", "/api/gaps", "/api/codewords"),
    *(
        "/api/roster",
        "/api/incidents?limit=10",
        "/api/incidents/ID",
        "/api/incidents/ID/record.zip",
    ),
    *("/report/ID", "/api/audio/ID", "/api/reviews?limit=10", "/api/notices", "/api/passed-over"),
    *("/api/transmissions", "/api/access-log?limit=10", "/api/settings/log", "/api/settings"),
    *("/api/history/incidents?limit=10", "/api/history/transmissions?text=scene"),
)
GROWING_ROUTES = (
    *("/api/state?detail=5", "/api/export/incidents.csv", "/api/export/transmissions.csv"),
    *("/api/export/labels.zip", "/api/export/backup.zip", "/api/tuning", "/api/service"),
    "/api/tuning/trial",
    f"/api/reports/{time.strftime('%Y-%m')}",
)
ACTIONS = {
    "/api/incidents/ID/ack": {},
    "/api/incidents/ID/note": {"text": "Police told"},
    "/api/incidents/ID/unit": {"unit": "Medic 4"},
    "/api/units": {"unit": "Medic 4", "location": "12 Harbor Road"},
    "/api/tuning/trial": {"codeword": "utah", "sentence": "Utah Engine 7"},
    "/api/incidents": {"drill": True},
}


def show(name, *figures, most=12):
    """Each of `figures` is processor seconds and peak megabytes."""
    cells = "".join(f"{1000 * used_s:9.0f} ms {peak_mb:6.1f} MB" for used_s, peak_mb in figures)
    ratio = figures[-1][0] / figures[0][0]
    verdict = f"{ratio:6.1f} times{'  <--' * (ratio > most)}" if len(figures) > 1 else ""
    print(f"{name:48}{cells}{verdict}", flush=True)


def run(*command):
    """Through a small process, since a child's peak memory starts at its parent's."""
    measured = [sys.executable, "-S", "-c", MEASURE, *map(str, command)]
    printed = subprocess.run(measured, env=ENVIRONMENT, capture_output=True, check=True).stdout
    used_s, peak = map(float, printed.split())
    return used_s, peak / (1e3 if psutil.LINUX else 1e6)


def talk(count):
    chance = random.Random(count)
    return [chance.choice(TALK).format(f"Engine {chance.randint(1, 99)}") for _ in range(count)]


def commands(folder):
    names = [each.name or each.callback.__name__ for each in app.registered_commands]
    for name in (*names, *(each.typer_instance.info.name for each in app.registered_groups)):
        show(f"{name} --help", run(*COMMAND, name, "--help"))
    config, files = write_config(folder), [folder / f"{size}.wav" for size in SIZES]
    for size, path in zip(SIZES, files, strict=True):
        path.write_bytes(wav_bytes(CALL * CALLS * size))
    texts = [". ".join(talk(10 * size)) for size in SIZES]
    show("try", *(run(*COMMAND, "try", text) for text in texts))
    show("replay", *(run(*COMMAND, "replay", path, "-c", config) for path in files))
    calls = {
        "try_text(sys.argv[1])": texts,
        f"replay(sys.argv[1], spotter.load_config({str(config)!r}))": files,
    }
    for call, inputs in calls.items():
        code = f"import sys, spotter; spotter.{call}"
        show(f"spotter.{call.split('(')[0]}", *(run(sys.executable, "-c", code, e) for e in inputs))


def sources(folder):
    """The cost to spotter's own process from `ready` on, which leaves out the model's."""
    for kind in (standard_input, watched_folder, upload, udp, real_time_protocol, stream):
        figures = []
        for size in SIZES:
            (site := folder / f"{kind.__name__}{size}").mkdir()
            # A stream that runs far ahead of the clock is held to the real pace.
            count = size * (1 if kind is stream else CALLS)
            with kind(site, count) as (spotter, play):
                wait_until(
                    lambda s=spotter: httpx.get(f"{s.url}/api/status").json()["self_test"]["passed"]
                )
                process = psutil.Process(spotter.process.pid)
                before_s = sum(process.cpu_times()[:2])
                play()
                wait_until(lambda s=spotter, n=count: len(s.seen("transmission")) >= n, 300)
                used_s = sum(process.cpu_times()[:2]) - before_s
                figures.append((used_s, process.memory_info().rss / 1e6))
        show(f"source: {kind.__name__.replace('_', ' ')}", *figures)


@contextlib.contextmanager
def standard_input(site, count):
    with Listening(site, "-") as spotter:
        yield spotter, lambda: spotter.write(CALL * count)


@contextlib.contextmanager
def watched_folder(site, count):
    (calls := site / "calls").mkdir()
    with Listening(site, calls) as spotter:
        paths = [calls / f"{number}.wav" for number in range(count)]
        yield spotter, lambda: [path.write_bytes(wav_bytes(CALL)) for path in paths]


@contextlib.contextmanager
def upload(site, count):
    def play():
        for number in range(count):
            form = {"key": "bench", "system": 1, "talkgroup": 1, "dateTime": began_s + 10 * number}
            files = {"audio": ("call.wav", wav_bytes(CALL))}
            httpx.post(f"{spotter.url}/api/call-upload", data=form, files=files).raise_for_status()

    began_s = int(time.time()) - 10 * count
    with Listening(site, config='[upload]\nkey = "bench"') as spotter:
        yield spotter, play


@contextlib.contextmanager
def udp(site, count, scheme="udp", packet=lambda pcm, number: pcm):
    def play():
        pcm = CALL * count
        for number, at in enumerate(range(0, len(pcm) - 1280, 1280)):
            send(port, packet(pcm[at : at + 1280], number))
            time.sleep(0.004)  # ten times the real pace

    port = free_udp_port()
    with Listening(site, f"{scheme}://127.0.0.1:{port}?rate_hz=16000") as spotter:
        yield spotter, play


def real_time_protocol(site, count):
    def packet(pcm, number):
        swapped = bytearray(pcm)
        swapped[::2], swapped[1::2] = pcm[1::2], pcm[::2]
        return rtp(bytes(swapped), number, kind=96, bits=16)

    return udp(site, count, "rtp", packet)


@contextlib.contextmanager
def stream(site, count):
    def respond(request, _, closing):
        request.begin()
        for at in range(0, len(mp3), 4000):  # a second of it
            request.wfile.write(mp3[at : at + 4000])
            while at == 4000 * (LEAD_IN_S - 1) and not (started or closing.wait(0.05)):
                pass
            closing.wait(0.1)
        closing.wait()

    started, mp3 = [], encoded(bytes(LEAD_IN_S * BYTES_PER_SECOND) + CALL * count)
    with web_server(respond) as port, Listening(site, f"http://127.0.0.1:{port}/feed") as spotter:
        yield spotter, lambda: started.append(True)


@contextlib.contextmanager
def busy_site(folder, size):
    """For each size: 100 transmissions, 10 review items and 10 incidents, of which one is open."""
    with Rig(folder / f"site{size}", "[console]\nmax_requests_per_s = 10000\n") as rig:
        for number in range(10 * size):
            place = {"channel": f"tac {number}", "unit": f"Engine {number}"}
            for _ in range(8):
                rig.hear(routine=True, utterance="Engine 7 on scene.", **place)
            rig.hear(tier="review", codeword="mayday", **place)
            latest = rig.alert(**place)
            if number % 10 != 9:
                rig.http.post(f"/api/incidents/{latest}/close", json={"outcome": "real"})
        yield rig, latest


def routes(folder):
    """Client and server together. The memory is what Python allocates for one request."""
    figures = {path: [] for path in (*FLAT_ROUTES, *GROWING_ROUTES, *ACTIONS)}
    for size in SIZES:
        with busy_site(folder, size) as (rig, latest):
            for path, rows in figures.items():
                asked = "POST" if path in ACTIONS else "GET", path.replace("ID", latest)
                used_s = []
                for is_traced in (False, False, False, False, True):
                    tracemalloc.start() if is_traced else None
                    before_s = time.process_time()
                    with rig.http.stream(*asked, json=ACTIONS.get(path)) as response:
                        deque(response.raise_for_status().iter_raw(), maxlen=0)
                    used_s.append(time.process_time() - before_s)
                rows.append((min(used_s), tracemalloc.get_traced_memory()[1] / 1e6))
                tracemalloc.stop()
    for path, rows in figures.items():
        show(
            f"{'POST' if path in ACTIONS else 'GET'} {path}",
            *rows,
            most=12 if path in GROWING_ROUTES else 2,
        )


def paint(folder):
    """The page's own processor time and heap, until it shows an alert."""
    from playwright.sync_api import sync_playwright

    figures = []
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"))
        for size in SIZES:
            with busy_site(folder, size) as (rig, _), open_console(browser, rig.url) as page:
                session = page.context.new_cdp_session(page)
                session.send("Performance.enable", {"timeDomain": "threadTicks"})
                page.reload()
                page.get_by_text(f"Engine {10 * size - 1}").first.wait_for()
                found = {
                    e["name"]: e["value"] for e in session.send("Performance.getMetrics")["metrics"]
                }
                figures.append((found["TaskDuration"], found["JSHeapTotalSize"] / 1e6))
    show("the console's first paint", *figures)


if __name__ == "__main__":
    for part in (commands, sources, routes, paint):
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            with tempfile.TemporaryDirectory() as scratch:
                part(Path(scratch))
