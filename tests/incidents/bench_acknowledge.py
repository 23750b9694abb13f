"""Times acknowledging beside a pile of incidents: `python -m tests.incidents.bench_acknowledge`.

A real console server has 20 desks on its event stream, in another process. Each fetches an incident
when it sounds or changes, as the page does. The channel carries a transmission between alerts.
"""

import asyncio
import json
import multiprocessing
import statistics
import tempfile
import threading
import time
from pathlib import Path

import httpx

from spotter.incidents import actions
from tests.console.rig import Rig

DESKS, PILE, ROUNDS, ALERTS_A_ROUND = 20, 1000, 3, 100
CONFIG = "[console]\nmax_requests_per_s = 10000\n"


async def _desk(url, opened):
    async with httpx.AsyncClient(base_url=url, timeout=None, trust_env=False) as http:
        await http.get("/api/state?detail=5")
        async with http.stream("GET", "/api/events") as stream:
            opened.release()
            async for line in stream.aiter_lines():
                if line.startswith('data: {"type": "alert"'):
                    await http.get(f"/api/incidents/{json.loads(line[6:])['id']}")


def _desks(url, opened):
    async def all_desks():
        await asyncio.gather(*(_desk(url, opened) for _ in range(DESKS)))

    asyncio.run(all_desks())


def _tick(manager, stopped):
    while not stopped.wait(0.5):
        manager.tick()


def times_ms(pile):
    with tempfile.TemporaryDirectory() as folder, Rig(Path(folder), CONFIG) as rig:
        manager, stopped, times = rig.manager, threading.Event(), []
        manager.loop.start()
        for number in range(pile):
            rig.hear(unit=f"Engine {number}", id=f"old{number}", codeword="drill")
            manager.act(actions.acknowledge, f"old{number}", "A")
        threading.Thread(target=_tick, args=(manager, stopped)).start()
        processes = multiprocessing.get_context("spawn")
        opened = processes.Semaphore(0)
        desks = processes.Process(target=_desks, args=(rig.url, opened))
        desks.start()
        for _ in range(DESKS):
            opened.acquire()
        for number in range(ALERTS_A_ROUND):
            rig.hear(routine=True)
            rig.hear(unit=f"Medic {number}", id=f"new{number}")
            time.sleep(0.3)  # quicker than any dispatcher
            began_s = time.perf_counter()
            rig.http.post(f"/api/incidents/new{number}/ack", json={"alarms": 1}).raise_for_status()
            times.append(1000 * (time.perf_counter() - began_s))
            manager.act(actions.close, f"new{number}", "A", "real")
        desks.kill()
        stopped.set()
        manager.loop.stop()
        return times


if __name__ == "__main__":
    times = {0: [], PILE: []}
    for _ in range(ROUNDS):
        for pile in times:
            times[pile] += times_ms(pile)
    print(f"{'ms':18}{'empty':>8}{PILE:>8}{'ratio':>8}")
    for name, index in (("median", 49), ("99th percentile", 98)):
        empty, piled = (statistics.quantiles(each, n=100)[index] for each in times.values())
        print(f"{name:18}{empty:8.1f}{piled:8.1f}{piled / empty:8.1f}")
