"""Times the store on a small and a large history: `python -m tests.incidents.bench_history`."""

import random
import statistics
import sys
import tempfile
import time
from contextlib import closing
from itertools import count
from pathlib import Path

from spotter.core.database import connect
from spotter.incidents.store import schema
from spotter.incidents.store.search import Search
from tests.incidents.rig import START_S, Rig

SPAN_S = 6 * 86_400
COMMON = ["on", "scene", "copy", "responding", "available", "en", "route", "patient", "street"]


def fill(folder, size):
    chance = random.Random(1)

    def rows():
        for number in range(size):
            at_s = START_S - SPAN_S * (1 - number / size)
            channel, unit = f"tac {number % 20}", f"Engine {chance.randrange(200)}"
            text = " ".join([*chance.choices(COMMON, k=7), str(chance.randrange(50_000))])
            tags = f"{schema.channel_tag(channel)} {schema.unit_tag(unit)}"
            yield schema.first_key(at_s), f"old{number}", channel, at_s, text, unit, tags

    with closing(connect(folder / schema.FILE_NAME, schema.MIGRATIONS)) as store, store:
        store.execute("CREATE TEMP TABLE made (key, id, channel, at_s, text, unit, tags)")
        store.executemany("INSERT INTO made VALUES (?, ?, ?, ?, ?, ?, ?)", rows())
        store.execute(
            "INSERT INTO transmissions SELECT key, id, 'radio', channel, 0, 2, at_s, text, unit, "
            "'spoken', NULL, tags, at_s, 0, NULL, NULL FROM made"
        )


def times_ms(size):
    with tempfile.TemporaryDirectory() as folder:
        fill(Path(folder), size)
        rig, numbers = Rig(Path(folder)), count()

        def search(**filters):
            return lambda: rig.manager.history.transmission_page(Search(**filters))

        jobs = {
            "latest page": search(),
            "common word": search(text="scene"),
            "rare word": search(text="31415"),
            "phrase, channel and unit": search(text='"on scene"', channel="tac 3", unit="Engine 7"),
            "common word, oldest day": search(text="scene", to_s=START_S - SPAN_S + 86_400),
            "alert, stored and published": lambda: rig.call(unit=f"Medic {next(numbers)}"),
        }
        medians = {
            name: statistics.median(_ms(job) for _ in range(15)) for name, job in jobs.items()
        }
        rig.manager.close()
        return medians


def _ms(job):
    began_s = time.perf_counter()
    job()
    return 1000 * (time.perf_counter() - began_s)


if __name__ == "__main__":
    large_size = int(sys.argv[1]) if sys.argv[1:] else 1_000_000
    small, large = times_ms(10_000), times_ms(large_size)
    print(f"{'median ms':30}{10_000:>10}{large_size:>10}{'ratio':>8}")
    for name in small:
        print(f"{name:30}{small[name]:10.1f}{large[name]:10.1f}{large[name] / small[name]:8.1f}")
