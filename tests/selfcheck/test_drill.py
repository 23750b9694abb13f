import json
import os

import pytest

from spotter.selfcheck.drill import kills
from spotter.selfcheck.drill.run import SHORT_PARTS
from spotter.selfcheck.rig.site import Site
from spotter.selfcheck.soak.flatness import GAUGES, judge_flatness
from spotter.selfcheck.soak.skipping import SkippingClock
from tests.listening import run_spotter

needs_posix = pytest.mark.skipif(os.name != "posix", reason="the drill sends POSIX signals")


@pytest.mark.model
@needs_posix
def test_the_short_drill_passes():
    run = run_spotter("drill", "--short", "--json")
    verdicts = {row["check"]: row["verdict"] for row in map(json.loads, run.stdout.splitlines())}
    assert run.returncode == 0, run.stdout + run.stderr
    for check in ("announced alerts stored", "acknowledgements stored", "still-hearing"):
        assert verdicts[check] == "pass"
    assert set(SHORT_PARTS) - set(verdicts) == {"kills", "limits"}


@pytest.mark.model
@needs_posix
def test_the_drill_notices_a_store_that_forgets(tmp_path, monkeypatch):
    run_until_killed = kills._run_until_killed

    def run_and_forget(listener, promises, chance):
        promises.upload_one(listener.http)
        listener.expect("alert")
        caught = run_until_killed(listener, promises, chance)
        for path in [
            *listener.site.data_dir.glob("*.*"),
            *listener.site.data_dir.glob("uploads/*"),
        ]:
            path.unlink()
        return caught

    monkeypatch.setattr(kills, "_run_until_killed", run_and_forget)
    monkeypatch.setattr(kills, "CATCH_UP_WITHIN_S", 0.5)
    results = kills.run_kills(Site(tmp_path, "base"), kills=1, seed=1, progress=print)
    failed = {result.check.strip() for result in results if result.verdict == "FAIL"}
    assert failed >= {"accepted uploads alerted once", "announced alerts stored"}


@pytest.mark.slow
@needs_posix
def test_an_unknown_part_is_refused():
    run = run_spotter("drill", "--only", "disk-ful")
    assert (run.returncode, "disk-full" in run.stderr) == (2, True)


@pytest.mark.parametrize("leaking", range(len(GAUGES)))
def test_a_leak_is_not_flat(leaking):
    samples = [[100.0 + (n % 2) for _ in GAUGES] for n in range(96)]
    for number, sample in enumerate(samples):
        sample[leaking] += number
    failed = [result.check for result in judge_flatness(samples) if result.verdict == "FAIL"]
    assert failed == [f"{GAUGES[leaking].name} flat"]


def test_skipped_time_is_not_a_stall():
    clock = SkippingClock()
    then_s = clock.monotonic_s()
    clock.skip_to(then_s + 86_400)
    assert clock.monotonic_s() >= then_s + 86_400
    assert clock.really_s(86_400 + 500) == pytest.approx(500, abs=100)
