"""What the page says of deliveries, silences, trials, history and health is so, and stays so."""

from datetime import date, datetime, timedelta

import pytest

pytest.importorskip("playwright")

from playwright.sync_api import expect

from spotter.console.accounts import Accounts
from spotter.core.messages import Heard
from spotter.incidents import actions
from spotter.incidents.store.keeper import mark_restored
from tests.console.page import button, expect_accessible, expect_tune, open_console
from tests.console.rig import PASSWORD, Rig
from tests.support import FakeClock, finding


def many_calls(rig, count):
    for number in range(count):
        crew = {"unit": f"Engine {number}", "channel": f"tac {number}"}
        ids = {"id": f"c{number}", "transmission_id": f"said{number}"}
        rig.manager.take(Heard((finding(started_at_s=rig.clock.now_s(), **crew, **ids),)))


def test_who_was_told_what_was_kept_quiet_and_what_was_lost(browser, rig):
    alert_id = rig.alert(heard="You saw Engine 7 has arrived.")
    rig.manager.act(actions.acknowledge, alert_id, "Desk 1")
    rig.manager.note_delivery(alert_id, "chief", True, "")
    rig.manager.note_delivery(alert_id, "police", False, "It refused the message.")
    with open_console(browser, rig.url) as page:
        expect(page.locator(".told")).to_contain_text("chief at")
        expect(page.locator(".caution")).to_contain_text("Could not be told: police")
        expect(page.locator(".other-reading")).to_contain_text("You saw Engine 7")

        proof = {"dispatcher_proof": "Radio 1 is a console.", "relayed": True, "radio_id": "1"}
        later_s = rig.clock.now_s() + 20
        rig.hear(utterance="Utah, Engine 7, copy.", started_at_s=later_s, **proof)
        expect(page.locator(".quiet")).to_contain_text("Radio 1 is a console")
        expect_accessible(page)
        button(page.locator(".quiet"), "Make it an alert").click()
        expect_tune(page, "rising")
        page.keyboard.press("2")
        expect(page.locator("#view")).to_contain_text("Overturned by console")

        page.keyboard.press("4")
        gap = page.get_by_role("row", name="Plug it in").filter(has_text="fire-main").last
        rig.tracker.report("fire-main", "unplugged", "Plug it in.")
        expect(gap).to_contain_text("now")
        rig.tracker.clear("fire-main", "unplugged")
        expect(gap).not_to_contain_text("now")

        rig.tracker.report_loss("config", "removed", "The last destination has been removed.")
        expect(page.locator("#banners")).to_contain_text("The last destination")
        button(page.locator("#view"), "Accept the trouble with config").click()
        expect(page.locator("#banners")).to_be_empty()

        page.goto(f"{rig.url}/report/{alert_id}")
        for words in ("Toldchief at", "Could not be toldpolice at", "Also heard asYou saw"):
            expect(page.locator("dl")).to_contain_text(words)


def test_a_restored_alert_waits_and_a_trial_says_when_it_ends(browser, tmp_path):
    with Rig(tmp_path) as rig:
        rig.alert()
    mark_restored(rig.data_dir, rig.config.incidents, rig.clock)
    ends = date.today() + timedelta(days=3)
    config = f'trial_until = {ends}\n[[sources]]\nname = "ems"\nfolder = "."\nprofiles = []'
    with Rig(tmp_path, config) as rig, open_console(browser, rig.url) as page:
        expect(page.locator(".weakened")).to_contain_text("Nothing said on ems can sound the alarm")
        expect(page.locator(".card.paused")).to_contain_text("Nobody has been paged again")
        banner = page.locator(".banner.silent")
        expect(banner).to_contain_text(f"Silent trial until {ends:%b} {ends.day}, {ends.year}")
        many_calls(rig, 103)
        page.get_by_role("link", name="Review (103)").click()
        expect(page.locator(".reviews li").first).to_contain_text("Would have alerted: Utah")
        button(page, "A true call").first.click()
        expect(page.locator("nav")).to_contain_text("Review (102)")
        assert page.evaluate("tune()") == "quiet"
        button(page, "Resume and page").click()
        expect_tune(page, "rising")


def test_history_exports_what_is_typed_and_only_a_supervisor_deletes(browser, tmp_path):
    accounts, clock = Accounts(tmp_path / "data"), FakeClock()
    accounts.add("Desk 1", PASSWORD, "viewer")
    config = "[console]\nrequire_login = true\n[codewords.utah]\nenabled = false"
    last_hour_s = datetime.fromisoformat("2026-11-01T23:30-07:00").timestamp()  # of 25, in Denver
    clock.advance(last_hour_s - clock.now_s())
    with Rig(tmp_path, config, clock) as rig:
        ids = [rig.alert(), rig.alert(channel="county tac 2", unit="Medic 4")]
        for each in ids:
            rig.manager.act(actions.close, each, "Desk 2", outcome="false")
        zone = {"timezone_id": "America/Denver"}
        with open_console(browser, rig.url, account="Desk 1", **zone) as page:
            page.keyboard.press("3")
            page.get_by_label("Codeword").select_option("utah")
            for label, text in (("Channel", "tac"), ("From", "2026-11-01"), ("To", "2026-11-01")):
                page.locator("#view").get_by_label(label, exact=True).fill(text)
            export = page.get_by_role("link", name="Export CSV").get_attribute("href")
            _, only = page.request.get(rig.url + export).text().splitlines()
            assert "Medic 4" in only

            report = page.context.new_page()
            report.goto(f"{rig.url}/report/{ids[1]}")
            expect(report.get_by_role("button")).to_have_text(["Print"])
            accounts.set_role("Desk 1", "supervisor")
            expect(button(page, "Manual alert…")).to_be_visible()
            report.reload()
            button(report, "Put on hold").click()
            expect(report.locator("dl")).to_contain_text("On hold")
            expect(report.get_by_text("Delete…")).to_have_count(0)
            button(report, "Release the hold").click()
            report.get_by_text("Delete…").click()
            report.get_by_label("Why is it being deleted?").fill("Names a patient")
            button(report, "Delete for good").click()
            expect(report.locator("h1")).to_have_text("Deleted")
            page.get_by_label("Look in").select_option("access")
            expect(page.get_by_role("row", name="Names a patient")).to_contain_text("Desk 1")


def test_with_a_thousand_unclosed_a_console_fetches_only_what_it_shows(browser, rig):
    many_calls(rig, 1000)
    with open_console(browser, rig.url) as page:
        expect(page.locator("#queue h2")).to_have_text("1000 alerts · 1000 sounding")
        expect(page.locator(".next")).to_contain_text("Engine 999")
        assert page.locator(".entry").count() < 50
        fetched = []
        page.context.on("request", lambda sent: fetched.append(sent.url.removeprefix(rig.url)))
        for channel in ("tac 3", "tac 999"):
            rig.hear(routine=True, channel=channel, unit="Medic 1", utterance="Hydrant is dry.")
        expect(page.locator(".card .traffic")).to_contain_text("Hydrant is dry")
        page.keyboard.press("a")
        expect(page.locator("#queue h2")).to_have_text("1000 alerts · 999 sounding")
        asked = {path for path in fetched if path.startswith("/api/")}
        assert asked == {"/api/incidents/c999", "/api/incidents/c999/ack"}


def test_a_note_is_not_listed_as_a_call_and_a_radio_with_no_unit_is_called_so(browser, rig):
    manual = rig.manager.raise_manual("Desk 1", "utah", "Engine 7", "fire-main", "Phoned in")
    rig.hear(started_at_s=rig.clock.now_s() + 10)
    with open_console(browser, rig.url) as page:
        expect(page.locator(".calls")).to_contain_text("Dispatcher\u2019s note Phoned in")
        rig.manager.act(actions.close, manual["id"], "Desk 1", outcome="real")
        unnamed = {"unit": None, "unit_from": None, "radio_id": "77"}
        rig.alert(**unnamed)
        rig.hear(
            routine=True, utterance="Stand by.", started_at_s=rig.clock.now_s() + 20, **unnamed
        )
        expect(page.locator(".spoke")).to_contain_text("The same radio has spoken since")
