"""Two agencies at one centre, each with an Engine 7."""

import io
import re
import time
import zipfile
from collections import defaultdict

import pytest

from spotter.console import broadcast
from spotter.console.accounts import Accounts
from spotter.console.app import ROUTERS
from spotter.core.messages import Heard, PassedOver
from spotter.incidents import actions
from spotter.incidents.incident import UNDO_S
from spotter.supervision.probes import ChannelStatus
from tests.console.rig import PASSWORD, Rig, first
from tests.support import wait_until

# Every name and word of North's holds "zq", so that any trace of them can be found.
CONFIG = """
profiles = ["unified-fire"]
[console]
require_login = true
[agencies.North]
channels = ["zq-*"]
roster = ["Engine 7", "Zq Squad 4"]
codewords.zq-word = { phrases = ["zq kestrel"] }
[agencies.South]
channels = ["south-*"]
roster = ["Engine 7"]
"""
NORTH = {"agency": "North", "channel": "zq-main", "source": "zq-radio"}
SOUTH = {"agency": "South", "channel": "south-main", "source": "south-radio"}
AS_NORTH, AS_SOUTH = ("zq desk", PASSWORD), ("south", PASSWORD)


@pytest.fixture
def rig(tmp_path, monkeypatch):
    monkeypatch.setattr(broadcast, "RELOAD_S", 0.2)
    monkeypatch.setattr("spotter.console.accounts._SCRYPT_COST", (2, 1, 1))
    accounts = Accounts(tmp_path / "data")
    accounts.add("zq desk", PASSWORD, "supervisor", "North")
    accounts.add("south", PASSWORD, "supervisor", "South")
    with Rig(tmp_path, CONFIG) as running:
        running.probes.channel_list = [
            ChannelStatus(each["source"], each["channel"], -30.0) for each in (NORTH, SOUTH)
        ]
        yield running


def make_a_day_of_norths(rig):
    """The ids of one of each kind of record."""
    said = NORTH | {"utterance": "Utah Engine 7 with zq patient."}
    rig.hear(routine=True, sent_to="12 Zq Road", **said)
    closed = rig.alert(**said | {"unit": "Zq Squad 4"})
    rig.manager.act(actions.close, closed, "zq desk", outcome="false")
    rig.alert(**said)
    rig.hear(tier="review", **said | {"unit": "Medic 2", "channel": "zq-2"})
    rig.hear(tier="notice", severity="advisory", codeword="evacuation", **said)
    quiet = PassedOver("filter", "Zq.", "zq-radio", "zq-3", rig.clock.now_s(), agency="North")
    rig.manager.take(Heard(passed_over=(quiet,)))
    rig.tracker.report_loss("zq-main", "lost", "The zq radio is gone.")
    rig.publish({"type": "reloaded", "sources": ["zq-radio", "south-radio"]})
    rig.http.get(f"/api/audio/{closed}", auth=AS_NORTH)
    plan = {"channel": "zq-main", "crews": ["Zq Squad 4"], "codewords": ["utah"]}
    test_id = rig.http.post("/api/tests", json=plan, auth=AS_NORTH).json()["id"]
    assert rig.http.post(f"/api/tests/{test_id}/start", auth=AS_NORTH).is_success
    return [test_id, *(each["id"] for each in records(rig) if each["agency"] == "North")]


def records(rig):
    manager = rig.manager
    lists = (manager.incidents, manager.reviews, manager.notices, manager.passed_over)
    return [each for listed in (*lists, manager.recent_transmissions) for each in listed()]


def walk(rig, ids, auth, methods):
    """Each route's answer, for each id where it takes one."""
    body = {"outcome": "real", "text": "x", "key": "0.1", "unit": "E1", "location": "x"}
    body |= {"reason": "x", "agency": "North", "source": "zq-main", "cause": "lost"}
    body |= {"codeword": "zq-word", "sensitivity": 0.1}
    for route in (route for router in ROUTERS for route in router.routes):
        for method in route.methods & methods if route.path != "/api/events" else ():
            given = {"action": "end", "number": 1, "month": time.strftime("%Y-%m")}
            for path in {route.path.format_map(defaultdict(each.__str__, given)) for each in ids}:
                answer = rig.http.request(method, path, json=body, auth=auth)
                content = answer.content
                if content.startswith(b"PK"):
                    archive = zipfile.ZipFile(io.BytesIO(content))
                    content = b"".join(map(archive.read, archive.namelist()))
                yield route.path, answer.status_code, bool(re.search(b"(?i)zq|RIFF", content))


def test_no_route_or_event_gives_one_agency_anything_of_anothers(rig):
    rig.probes.destination_list = [
        {"name": "zq-chief", "agencies": ["North"], "delivered": 0, "failed": 0, "pending": 0}
    ]
    with rig.events(auth=AS_NORTH), rig.events(auth=AS_SOUTH) as events:
        ids = make_a_day_of_norths(rig)
        before = records(rig), rig.troubles(), rig.settings.config

        shown_to_north = {path for path, _, found in walk(rig, ids, AS_NORTH, {"GET"}) if found}
        assert len(shown_to_north) >= 15, shown_to_north
        answers = list(walk(rig, ids, AS_SOUTH, {"GET", "POST", "PUT", "PATCH", "DELETE"}))
        assert {path for path, _, found in answers if found} == set()
        by_id = {status for path, status, _ in answers if re.match(r"/api/.*_id\}", path)}
        assert by_id <= {403, 404}
        assert (records(rig), rig.troubles(), rig.settings.config) == before

        own, heard = rig.alert(**SOUTH), []
        while not heard or own not in heard[-1].get("revisions", ()):
            heard.append(next(events))
    assert [each for each in heard if re.search("(?i)zq|north", str(each))] == []
    assert list(heard[-1]["revisions"]) == [own]
    assert heard[-1]["status"]["state"] == "listening"


def test_what_is_of_no_agency_is_seen_on_its_own_channels_and_by_the_whole_site(rig):
    """As is all that was heard before the agencies were set."""
    Accounts(rig.data_dir).add("chief", PASSWORD, "supervisor")
    long_ago = {"agency": None, "started_at_s": rig.clock.now_s() - 9000}
    with rig.events(auth=AS_SOUTH) as events:
        for channel in ("zq-main", "zq"):  # North's, and nobody's
            said = long_ago | {"channel": channel, "utterance": "Engine 7 with zq patient."}
            rig.hear(routine=True, **said)
            rig.hear(tier="ignored", **said)
        rig.hear(routine=True, channel="south-2", utterance="Hydrant is dry.", **long_ago)
        assert first(events, "transmission")["text"] == "Hydrant is dry."
    rig.manager.act(actions.close, rig.alert(**said), "chief", outcome="false")
    rig.hear(tier="review", **said)
    rig.manager.judge(f"f{rig.count}", "chief", "dismissed")
    rig.http.get("/api/export/transmissions.csv?text=zq", auth=("chief", PASSWORD))
    ids = [each["id"] for each in (*records(rig), *rig.manager.tuning())]
    ids.remove("t5")
    rig.clock.now_s = lambda now_s=rig.clock.now_s: now_s() + UNDO_S + 1

    def found(auth):
        listed = rig.http.get("/api/history/transmissions", auth=auth).json()["items"]
        return {each["source"] for each in listed}

    assert found(("chief", PASSWORD)) == {"zq-main", "zq", "south-2"}
    assert (found(AS_NORTH), found(AS_SOUTH)) == ({"zq-main"}, {"south-2"})
    assert rig.http.get("/api/audio/t5", auth=AS_SOUTH).status_code == 200
    assert {path for path, _, leaks in walk(rig, ids, AS_SOUTH, {"GET", "POST"}) if leaks} == set()


def test_a_call_of_no_agency_is_every_desks_until_it_has_been_answered(rig):
    nobodys = {"agency": None, "channel": "zq-main"}
    with rig.events(auth=AS_NORTH), rig.events(auth=AS_SOUTH) as events:
        rig.hear(tier="review", unit="Medic 2", **nobodys)
        item_id = first(events, "review")["id"]
        assert rig.http.get(f"/api/audio/{item_id}", auth=AS_SOUTH).status_code == 200
        url = f"/api/incidents/{rig.alert(**nobodys)}"
        assert first(events, "alert")["source"] == "zq-main"
        rig.hear(routine=True, utterance="Send police.", **nobodys)
        for said in rig.http.get(url, auth=AS_SOUTH).json()["traffic"]:
            assert rig.http.get(f"/api/audio/{said['id']}", auth=AS_SOUTH).status_code == 200
        assert said["text"] == "Send police."
        for action in ("ack", "close", "reopen"):
            answer = rig.http.post(f"{url}/{action}", json={"outcome": "false"}, auth=AS_SOUTH)
            assert answer.status_code == 200
        rig.clock.now_s = lambda now_s=rig.clock.now_s: now_s() + 86_400
        assert len(rig.http.get("/api/state", auth=AS_SOUTH).json()["incidents"]) == 1
        assert rig.http.post(f"/api/reviews/{item_id}/promote", auth=AS_SOUTH).status_code == 200


def test_an_alarm_with_no_desk_of_its_own_sounds_at_the_others_until_it_has_one(rig):
    Accounts(rig.data_dir).add("wall", PASSWORD, "viewer", "North")
    with rig.events(auth=AS_SOUTH) as events, rig.events(auth=("wall", PASSWORD)):
        with rig.events(auth=AS_NORTH):
            alert_id = rig.alert(**NORTH)
            url = f"/api/incidents/{alert_id}"
            assert rig.http.post(f"{url}/ack", auth=AS_SOUTH).status_code == 404
            first(events, "heartbeat")
        assert first(events, "alert")["id"] == alert_id
        assert rig.http.get(f"/api/audio/{alert_id}", auth=AS_SOUTH).status_code == 200
        assert rig.http.post(f"{url}/ack", auth=AS_SOUTH).json()["acknowledged_by"] == "south"
        assert rig.http.get("/api/history/incidents", auth=AS_SOUTH).json()["items"] == []
        rig.tracker.report("zq-main", "unplugged", "Plug it in.")
        status = rig.http.get("/api/status", auth=AS_SOUTH).json()
        assert "zq-main" in [each["source"] for each in status["faults"]]
        assert [each["channel"] for each in status["channels"]] == ["south-main"]
        with rig.events(auth=AS_NORTH):
            assert rig.http.get(url, auth=AS_SOUTH).status_code == 404


def test_a_channel_not_heard_since_the_start_is_not_named_to_another_agency(tmp_path):
    config = (
        CONFIG
        + """
[agencies.East]
systems = ["east"]
[[sources]]
name = "county"
folder = "calls"
"""
    )
    config = config.replace('"zq-*"', '"county/zq-*"').replace('"south-*"', '"county/south-*"')
    Accounts(tmp_path / "data").add("south", PASSWORD, "supervisor", "South")
    Accounts(tmp_path / "data").add("zq desk", PASSWORD, "supervisor", "North")
    with Rig(tmp_path, config) as rig, rig.events(auth=AS_NORTH):

        def gaps(auth):
            found = rig.http.get("/api/gaps", auth=auth).json()
            return sorted(each["source"] for each in found if each["source"])

        rig.probes.channel_list = [ChannelStatus("county", "county/south-1")]
        for name in ("county/zq-9", "county/south-9", "county/east-zq"):
            rig.tracker.report(name, "unchecked", f"{name} was not checked.")
        wait_until(lambda: len(gaps(AS_NORTH)) == 2)
        assert gaps(AS_NORTH) == ["county/zq-9", "unnamed channel"]
        assert gaps(AS_SOUTH) == ["county/south-9", "unnamed channel"]
        assert "zq" not in rig.http.get(time.strftime("/api/reports/%Y-%m"), auth=AS_SOUTH).text
        assert "zq-9" not in rig.http.get("/api/status", auth=AS_SOUTH).text


def test_an_account_of_an_agency_that_the_config_lacks_is_a_trouble(rig):
    Accounts(rig.data_dir).set_agency("south", "Sooth")
    assert '"Sooth"' in wait_until(lambda: rig.troubles().get(("console", "accounts")))


def test_two_engine_sevens_from_dispatch_to_closing_at_two_desks(browser, rig):
    from playwright.sync_api import expect

    from tests.console import page as pages
    from tests.console.page import DESK, PHONE, button

    with (
        pages.open_console(browser, rig.url, DESK, account="zq desk") as north,
        pages.open_console(browser, rig.url, PHONE, account="south") as south,
    ):
        crews = [(north, NORTH, "12 Harbor Road"), (south, SOUTH, "880 West Orchard Avenue")]
        for _, crew, place in crews:
            sent = {"utterance": f"Engine 7, a fall at {place}.", "sent_to": place}
            rig.hear(routine=True, started_at_s=rig.clock.now_s() - 610, **sent, **crew)
        ids = [rig.alert(**NORTH)]
        pages.expect_tune(north, "rising")
        assert (south.evaluate("tune()"), south.locator(".card").count()) == ("quiet", 0)
        ids.append(rig.alert(**SOUTH))

        for (page, crew, place), alert_id in zip(crews, ids, strict=True):
            expect(page.locator(".entry")).to_have_count(1)
            expect(page.locator(".card .whose")).to_have_text(crew["agency"])
            expect(page.locator(".location")).to_contain_text(f"{place}as dispatched, 10 min ago")
            expect(page.locator(".next")).to_contain_text(place)
            expect(page.locator(".crew")).to_contain_text(f"a fall at {place}")
            for part in (".card .what", ".card .unit", ".location", ".next"):
                pages.expect_in_sight(page.locator(part))
            pages.expect_tidy(page)
            button(page, "Acknowledge").click()
            button(page, "Hear the location").click()
            dispatch = rig.manager.incident(alert_id)["location_transmission_id"]
            expect(page.locator("#player")).to_have_attribute("src", f"/api/audio/{dispatch}")
        pages.expect_accessible(south)

        north.keyboard.type("l21 Harbor Road\n")
        expect(north.locator(".location")).to_contain_text("21 Harbor Roadentered by hand")
        expect(north.locator(".next")).to_contain_text("21 Harbor Road")
        for page, outcome in ((north, "Real"), (south, "False alarm")):
            expect(page.locator(".card.acknowledged")).to_be_visible()
            button(page, outcome).click()
            button(page, "Close on every console").click()
            expect(page.locator(".card")).to_contain_text(f"Closed: {outcome}")
        expect(south.locator("body")).not_to_contain_text("Harbor")

        north.goto(f"{rig.url}/report/{ids[0]}")
        expect(north.locator("dl")).to_contain_text("21 Harbor Road; entered by hand")
        south.goto(f"{rig.url}/report/{ids[0]}")
        expect(south.locator("main")).to_have_text("There is no such incident.")
