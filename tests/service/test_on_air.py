import pytest

from spotter.console.accounts import Accounts
from spotter.measure.console_export import open_labels
from spotter.service.script import Plan, alarms_on, plan_test
from spotter.settings.config import Config
from spotter.supervision.probes import ChannelStatus
from tests.console.rig import PASSWORD
from tests.service.centre import PLAN, SITE, Centre
from tests.support import FakeClock, wait_until


@pytest.fixture
def centre(tmp_path):
    with Centre(tmp_path, SITE, FakeClock()) as running:
        yield running


def test_every_built_in_alarm_has_a_line_and_a_sound_alike():
    names = tuple(alarms_on(Config(), None, "any"))
    plan = Plan(channel="any", crews=("Ladder 3", "L3"), codewords=names)
    test = plan_test(plan, Config(dispatch_names=("Valley",)), 0.0)
    assert test.lines[0].text == "Valley, Ladder 3, Utah."
    assert [line.codeword for line in test.lines if line.is_call] == list(names)
    assert [line.codeword for line in test.lines if not line.is_call] == list(names)


def test_a_script_is_ticked_off_and_its_clips_are_labels(centre, tmp_path):
    url, lines = centre.start_test(least_caught_percent=50)
    assert [line["is_call"] for line in lines] == [True, True, False] * 2
    centre.hear(routine=True, utterance="Dispatch, Engine 7, ready when you are.")
    centre.read(lines[0])
    centre.read(lines[1], routine=True, utterance="Medic 11 to Dispatch, you tall.")
    centre.read(lines[2])
    centre.read(lines[3], tier="review")
    assert centre.results(url) == ["caught", "missed", "quiet", "review", "waiting", "waiting"]
    centre.read(lines[4])
    centre.read(lines[5])
    centre.wait()
    centre.wait(16)

    test = centre.get(url)
    assert (test["stage"], test["passed"], centre.alerts()) == ("ended", True, [])
    assert [(e["name"], e["count"], e["of"]) for e in test["by_crew"]] == [
        ("Engine 7", 1, 2),
        ("Medic 11", 1, 2),
    ]
    assert (test["caught"]["low"], test["caught"]["high"]) == (0.15, 0.85)
    assert [each["text"] for each in test["other_traffic"]] == [
        "Dispatch, Engine 7, ready when you are."
    ]
    assert centre.http.get(f"{url}/audio/2").content.startswith(b"RIFF")
    (tmp_path / "clips.zip").write_bytes(centre.http.get(f"{url}/labels.zip").content)
    with open_labels(tmp_path / "clips.zip", centre.config, None) as labels:
        assert [(clip.codewords, clip.unit, clip.stands_for_s) for clip in labels.clips] == [
            ((line["codeword"],) * line["is_call"], line["unit"], None) for line in lines
        ]
        assert all(clip.path.stat().st_size > 60_000 for clip in labels.clips)
    assert [each["action"] for each in centre.get("/api/access-log")] == ["exported", "played"]


def read_twice(centre, url, line):
    centre.read(line)
    centre.wait(300)


def missed(centre, url, line):
    centre.read(line, routine=True)
    centre.wait()


def caught_as_real(centre, url, line):
    centre.read(line, unit=None, unit_from=None)
    assert centre.results(url)[0] == "caught"
    centre.post("/api/incidents/f1/close", outcome="drill")


def ended_and_clock_set_back(centre, url, line):
    centre.wait(600)
    centre.post(f"{url}/end")
    centre.clock.step(-300)
    centre.wait()


def clock_set_back_and_caught_up(centre, url, line):
    centre.clock.step(-3600)
    centre.wait(1)
    centre.wait(3660)


@pytest.mark.parametrize(
    ("before", "changes"),
    [
        (None, {"unit": "Ladder 3"}),
        (None, {"unit": None, "unit_from": None}),
        (None, {"codeword": "mayday"}),
        (None, {"channel": "tac 2"}),
        (read_twice, {}),
        (missed, {}),
        (ended_and_clock_set_back, {}),
        (caught_as_real, {}),
        (clock_set_back_and_caught_up, {}),
        (lambda centre, url, _: centre.post(f"{url}/correct", line=1, struck=True), {}),
        (lambda centre, url, _: centre.post(f"{url}/end"), {}),
        (lambda centre, *_: centre.clock.advance(30 * 60), {}),
    ],
)
def test_anything_but_a_line_that_is_awaited_is_real(centre, before, changes):
    url, lines = centre.start_test()
    if before:
        before(centre, url, lines[0])
    centre.clock.advance(1)
    assert centre.alerts() == []
    centre.read(lines[0], **changes)
    assert len(centre.alerts()) == 1


def test_a_script_that_has_not_been_started_silences_nothing(centre):
    centre.read(centre.post("/api/tests", **PLAN)["lines"][0])
    assert centre.alerts() == [("utah", "Engine 7")]


def test_an_emergency_is_not_taken_for_a_line_that_it_resembles(centre):
    url, _ = centre.start_test(codewords=["code-3-cover"])
    centre.hear(codeword="code-blue", utterance="Dispatch, Engine 7, code blue.")
    centre.hear(codeword="code-3-cover", unit="Engine 9", utterance="Engine 9, code 3 cover.")
    assert set(centre.results(url)) == {"waiting"}


def test_a_supervisor_corrects_lines_until_the_report_is_signed(centre):
    url, lines = centre.start_test(codewords=["utah"])
    centre.read(lines[0], routine=True, utterance="Thank you.", unit=None)
    centre.wait()
    ended = centre.post(f"{url}/end")
    assert ([line["result"] for line in ended["lines"]], ended["passed"]) == (
        ["unheard"] * 3,
        False,
    )
    garbled = ended["other_traffic"][0]["transmission_id"]
    centre.post(f"{url}/correct", line=1, transmission_id=garbled)
    centre.post(f"{url}/correct", line=2, struck=True)
    assert centre.results(url) == ["missed", "struck", "unheard"]
    assert centre.http.get(f"{url}/audio/1").status_code == 200
    centre.post(f"{url}/correct", line=1, struck=True)
    assert centre.http.get(f"{url}/audio/1").status_code == 404

    assert "Type your name" in centre.http.post(f"{url}/sign").text
    signed = centre.post(f"{url}/sign")
    assert (signed["signed_by"], signed["caught"]["of"], signed["passed"]) == (
        "Supervisor",
        0,
        False,
    )
    for action in ("correct", "sign", "start", "discard"):
        assert centre.http.post(f"{url}/{action}", json={"line": 1, "by": "X"}).status_code == 400


def test_a_test_survives_a_restart_and_a_disk_that_fails(tmp_path):
    clock = FakeClock()
    with Centre(tmp_path, SITE, clock) as centre:
        (blocker := centre.data_dir / "tests").touch()
        url, lines = centre.start_test()
        centre.read(lines[0])
        centre.wait()
        assert ("service", "unwritable") in centre.troubles()
        blocker.unlink()
        centre.wait()
    clock.advance(300)
    with Centre(tmp_path, SITE, clock) as centre:
        centre.read(lines[1], id="later", transmission_id="later")
        assert (centre.results(url)[:3], centre.alerts()) == (["caught", "caught", "waiting"], [])
        assert centre.http.get(f"{url}/audio/1").status_code == 200
        centre.read(lines[0], id="again", transmission_id="again")
        assert centre.alerts() == [("utah", "Engine 7")]


def test_a_plan_that_would_page_people_is_refused(centre):
    alarms = list(alarms_on(centre.config, None, "fire-main"))
    for changes, words in [
        ({"channel": "fire-mian"}, "has not heard that channel"),
        ({"crews": ["the lads"]}, "as it is said on the air"),
        ({"crews": [" "]}, "at least one crew"),
        ({"codewords": ["withdraw"]}, "sounds no alarm"),
        ({"crews": [f"Engine {n}" for n in range(1, 21)], "codewords": alarms}, "at most 100"),
        ({"minutes": 600}, "minutes"),
    ]:
        answer = centre.http.post("/api/tests", json=PLAN | changes)
        assert (answer.status_code // 100, words in answer.text) == (4, True), answer.text
    centre.start_test()
    second = centre.post("/api/tests", **PLAN)["id"]
    assert "Another test" in centre.http.post(f"/api/tests/{second}/start").text


def test_an_account_tests_and_sees_only_its_own_agency(tmp_path):
    config = (
        '[console]\nrequire_login = true\n[agencies.North]\nchannels = ["fire-main"]\n'
        '[agencies.South]\nchannels = ["south"]\n'
    )
    accounts = Accounts(tmp_path / "data")
    accounts.add("All", PASSWORD, "supervisor")
    accounts.add("South", PASSWORD, "supervisor", "South")
    accounts.add("Desk", PASSWORD, "dispatcher")
    with Centre(tmp_path, config, FakeClock()) as centre:
        centre.probes.channel_list.append(ChannelStatus("south", "south"))
        centre.http.auth = ("All", PASSWORD)
        url, lines = centre.start_test()
        centre.read(lines[0], agency="North")
        incident = centre.alert(agency="North", unit="Ladder 3")
        centre.post(f"/api/incidents/{incident}/close", outcome="real")
        assert centre.results(url)[0] == "caught"
        assert centre.get("/api/reports/2027-01?agency=North")["alerts"]["real"] == 1

        centre.http.auth = ("South", PASSWORD)
        own = centre.get("/api/service")
        assert (own["tests"], list(own["channels"])) == ([], ["south"])
        assert centre.get("/api/reports/2027-01")["alerts"]["real"] == 0
        for path in (
            *(url, f"{url}/audio/1", f"{url}/labels.zip"),
            f"/api/incidents/{incident}/record.zip",
        ):
            assert centre.http.get(path).status_code == 404
        for path in ("/api/service", "/api/reports/2027-01"):
            assert centre.http.get(path, params={"agency": "North"}).status_code == 403
        assert centre.http.post(f"{url}/end").status_code == 404
        assert centre.http.post("/api/tests", json=PLAN).status_code == 400
        assert centre.http.get("/api/export/backup.zip").status_code == 403

        centre.probes.channel_list.append(ChannelStatus("shared", "shared"))
        shared = centre.http.post("/api/tests", json=PLAN | {"channel": "shared"})
        assert "would be a real alert" in shared.text

        centre.http.auth = ("Desk", PASSWORD)
        assert centre.http.post("/api/tests", json=PLAN).status_code == 403
        assert centre.http.get("/api/export/backup.zip").status_code == 403


def test_a_deleted_incident_takes_its_clip_and_words_out_of_a_signed_test(tmp_path):
    clock = FakeClock()
    with Centre(tmp_path, SITE, clock) as centre:
        url, lines = centre.start_test()
        centre.read(lines[0], unit=None, unit_from=None, utterance="Dispatch, Engine, Utah. Zq.")
        centre.read(lines[1])
        assert centre.results(url)[:2] == ["caught", "caught"]
        centre.post("/api/incidents/f1/close", outcome="real")
        centre.post(f"{url}/end")
        signed = centre.post(f"{url}/sign")
        assert "Zq" in str(signed)
    clock.advance(3600)
    with Centre(tmp_path, SITE, clock) as centre:
        centre.post("/api/incidents/f1/remove", reason="A court order.")
        wait_until(lambda: centre.wait(1) or centre.get(url)["lines"][0]["is_erased"])
        assert [centre.http.get(f"{url}/audio/{n}").status_code for n in (1, 2)] == [404, 200]
        assert centre.get(url)["caught"] == signed["caught"]
        (record,) = centre.data_dir.glob("tests/*/test.json")
        assert "Zq" not in record.read_text("utf-8")


def test_clips_expire_after_a_year_and_the_result_stays(centre):
    url, lines = centre.start_test()
    centre.read(lines[0])
    centre.wait()
    centre.post(f"{url}/end")
    centre.wait(364 * 86_400)
    centre.manager.tick()
    assert centre.results(url)[0] == "caught"
    assert list(centre.data_dir.glob("tests/*/*.wav"))
    centre.wait(2 * 86_400)
    centre.manager.tick()
    wait_until(lambda: centre.wait(1) or not list(centre.data_dir.glob("tests/*/*.wav")))
    line = centre.get(url)["lines"][0]
    assert (line["result"], line["reading"]["text"]) == ("caught", "")
