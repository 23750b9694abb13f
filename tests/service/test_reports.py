import hashlib
from datetime import date, datetime

import pytest

from spotter.core.clock import iso_time
from spotter.core.ranges import weekly
from spotter.service.listening import listened_s
from tests.service.centre import SITE, Centre
from tests.support import FakeClock

DAY_S = 86_400
TRIAL = f"{SITE}trial_until = 2027-03-16\n"


def clock_at(*day_and_time):
    return FakeClock(datetime(*day_and_time).timestamp())


@pytest.mark.parametrize(
    ("count", "low", "high"), [(0, 0, 3.689), (3, 0.619, 8.767), (20, 12.22, 30.89)]
)
def test_a_rates_range_is_that_of_the_poisson_tables(count, low, high):
    found = weekly(count, 168)
    assert (found["low"], found["high"]) == pytest.approx((low, high), abs=0.025)


def test_time_listened_counts_overlaps_once_and_each_input_by_its_share():
    def gap(source, from_s, to_s):
        return {"source": source, "from": iso_time(from_s), "to": to_s and iso_time(to_s)}

    gaps = [gap(None, 50, 200), gap(None, 150, 300), gap("a", 250, 400), gap("b", 1000, None)]
    assert listened_s(gaps, ["a", "b", "c", "d"], 100, 1100) == 1000 - 200 - 25 - 25


def test_a_trial_is_judged_over_the_time_really_listened(tmp_path):
    clock = clock_at(2027, 3, 1)
    with Centre(tmp_path, TRIAL, clock) as centre:
        centre.wait(0)
        for codeword in ("utah", "utah", "utah", "mayday"):
            centre.hear(codeword=codeword, label=codeword.title())
            centre.clock.advance(DAY_S)
        centre.hear(tier="review")  # it would not have alerted
        centre.post("/api/reviews/f1/confirm")
        centre.post("/api/reviews/f2/dismiss")
        centre.post("/api/reviews/f4/dismiss")
    clock.advance(DAY_S)  # stopped
    with Centre(tmp_path, TRIAL, clock) as centre:
        centre.wait(20 * DAY_S)
        centre.hear(id="after", transmission_id="after")
        trial = centre.get("/api/service")["trial"]
    assert (trial["is_running"], trial["real"], trial["waiting"]) == (False, 1, 1)
    assert trial["listened_s"] == pytest.approx(14 * DAY_S, abs=3600)  # the clocks may change
    rates = {each["label"]: each["false"] for each in trial["codewords"]}
    assert [rates[name]["per_week"] for name in ("Utah", "Mayday", "Code Blue")] == pytest.approx(
        [1, 0.5, 0], abs=0.01
    )
    assert rates["Code Blue"]["high"] == pytest.approx(1.84, abs=0.02)


def test_a_trial_that_is_cut_short_keeps_its_result_for_the_mark(tmp_path):
    with Centre(tmp_path, TRIAL, clock_at(2027, 3, 1)) as centre:
        centre.wait(0)
        centre.hear()
        centre.wait(7 * DAY_S)
        centre.settings.take_config(centre.config.model_copy(update={"trial_until": None}))
        centre.wait(0)
        centre.wait(DAY_S)
        for most, passed in ((0.5, False), (1.5, True)):
            url, lines = centre.start_test(
                crews=["Engine 7"], codewords=["utah"], most_false_per_week=most
            )
            centre.read(lines[0])
            centre.wait()
            test = centre.post(f"{url}/end")
            assert (test["trial"]["false"]["per_week"], test["passed"]) == (1, passed)


def test_the_monthly_report(tmp_path):
    clock = clock_at(2027, 1, 31, 23)
    with Centre(tmp_path, SITE, clock) as centre:
        centre.alert(unit="Engine 1")  # in January
        centre.clock.advance(2 * DAY_S)
        for number, (wait_s, outcome) in enumerate([(4, "real"), (30, "false"), (8, "false")]):
            incident = centre.alert(unit=f"Medic {number + 1}")
            for delivered in [[True], [False, False, True], [False]][number]:
                centre.manager.note_delivery(incident, "chief", delivered, "")
            centre.clock.advance(wait_s)
            centre.post(f"/api/incidents/{incident}/ack")
            centre.post(f"/api/incidents/{incident}/close", outcome=outcome)
        centre.alert(unit="Ladder 3", codeword="mayday", label="Mayday")
        centre.manager.raise_manual("Desk", drill=True)
        url, _ = centre.start_test()
        centre.post(f"{url}/end")
    clock.advance(2 * 3600)
    with Centre(tmp_path, SITE, clock) as centre:
        report = centre.get("/api/reports/2027-02")
        refused = [centre.http.get(f"/api/reports/{e}") for e in ("2027-03", "2027-13", "0001-01")]
    assert [each.status_code for each in refused] == [400] * 3
    assert (report["alerts"], report["drills"]) == ({"real": 1, "false": 2, "unclosed": 1}, 1)
    answers = report["acknowledging"]
    assert [answers[name] for name in ("median_s", "longest_s", "never")] == [8, 30, 1]
    assert report["deliveries"] == [
        {"destination": "chief", "delivered": 1, "retried": 1, "never": 1}
    ]
    days = {date.fromisoformat(each["day"]).day: each for each in report["days"]}
    assert (len(days), days[2]["false"], report["not_listening_s"]) == (28, 2, 7200)
    assert [days[day]["not_listening_s"] for day in (1, 2, 3, 4)] == [0, 3558, 3642, 0]
    assert report["last_test"]["passed"] is False


def test_a_record_is_refused_rather_than_cut_short_while_the_store_cannot_be_read(tmp_path):
    with Centre(tmp_path, SITE, FakeClock()) as centre:
        url = f"/api/incidents/{centre.alert()}"
        centre.manager.history._path = tmp_path / "unplugged" / "incidents.db"
        assert len(centre.get(url)["traffic"]) == 1
        assert centre.http.get(f"{url}/record.zip").status_code == 503


def test_a_record_is_whole_checked_inert_and_logged(tmp_path):
    with Centre(tmp_path, SITE, FakeClock()) as centre:
        incident = centre.alert()
        for number in range(120):  # more than the console shows
            centre.clock.advance(0.5)
            centre.hear(routine=True, utterance=f"=1+{number} <script>")
        centre.post(f"/api/incidents/{incident}/close", outcome="real", note="Crew <b>safe</b>")
        record = centre.download(f"/api/incidents/{incident}/record.zip")
        (logged,) = centre.get("/api/access-log")
    assert (logged["action"], logged["subject"]) == ("exported", incident)
    sums = dict(line.split("  ")[::-1] for line in record.read("SHA256SUMS").decode().splitlines())
    names = set(record.namelist()) - {"SHA256SUMS"}
    assert sums == {name: hashlib.sha256(record.read(name)).hexdigest() for name in names}
    assert len([name for name in names if name.endswith(".wav")]) == 122
    page = record.read("report.html").decode()
    assert "Crew &lt;b&gt;safe" in page
    assert "<script" not in page
    assert "\"'=1+119" in record.read("traffic.csv").decode()
