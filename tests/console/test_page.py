"""The page in Chromium, against a real server and incident manager."""

import re
import shutil
import time
from contextlib import ExitStack
from pathlib import Path

import pytest

pytest.importorskip("playwright")

from playwright.sync_api import expect

import spotter.console
from spotter.console.accounts import Accounts
from spotter.incidents import actions
from spotter.supervision.probes import ChannelStatus
from tests.console.page import (
    PHONE,
    button,
    expect_accessible,
    expect_in_sight,
    expect_tidy,
    expect_tune,
    open_console,
)
from tests.console.rig import PASSWORD, Rig
from tests.support import FakeClock, wait_until

MARKUP = '<img src=x onerror="document.title=1"><u>x</u>'
SOLANO = {"codeword": "code-3-cover", "label": "Code 3 Cover", "unit": "Engine 21", "span": None}


def test_no_script_can_turn_text_into_markup_or_speech():
    scripts = list((Path(spotter.console.__file__).parent / "static").glob("*.js"))
    assert scripts
    for path in scripts:
        risky = r"innerHTML|outerHTML|insertAdjacentHTML|document\.write|eval\(|speechSynthesis"
        assert not re.search(risky, path.read_text("utf-8")), path.name


def test_markup_stays_text_in_every_view(browser, rig):
    said = {"utterance": f"🚒 Utah {MARKUP}", "span": (2, 6), "unit": MARKUP, "channel": MARKUP}
    alert_id = rig.alert(**said, heard=MARKUP)
    rig.hear(**said | {"unit": f"2 {MARKUP}", "channel": "other"}, tier="review")
    rig.hear(**said, tier="notice", codeword="evacuation", severity="advisory")
    rig.manager.act(actions.acknowledge, alert_id, MARKUP)
    rig.tracker.report(MARKUP, "odd", MARKUP)
    with open_console(browser, rig.url) as page:
        expect(page.locator(".card .unit")).to_have_text(MARKUP)
        expect(page.locator(".card mark")).to_have_text("Utah")
        expect_in_sight(page.locator(".notice-link"))
        for view in ("Live", "Review (1)", "History", "Health", "Tuning"):
            page.get_by_role("link", name=view, exact=True).click()
            expect(page.locator("nav [aria-current=true]")).to_have_text(view)
            expect(page.locator("#view")).to_contain_text(MARKUP)
            assert page.locator("img, u").count() == 0
            expect_accessible(page)
        page.goto(f"{rig.url}/report/{alert_id}")
        expect(page.locator("h1")).to_contain_text(MARKUP)
        assert (page.locator("img, u").count(), page.locator("audio").count() > 0) == (0, True)


def test_it_says_when_it_cannot_alarm_and_trouble_sounds_different(browser, tmp_path):
    with Rig(tmp_path) as rig, open_console(browser, rig.url, press=False) as page:
        banners = page.locator("#banners")
        expect(banners).to_contain_text("Sound is off")
        button(page, "Turn sound on").click()
        expect(banners).to_be_empty()

        rig.tracker.report("config", "broken", "spotter.toml is not valid TOML.")
        expect(banners).to_contain_text("not valid TOML")
        expect_tune(page, "falling")
        button(page, "Silence").click()
        expect_tune(page, "quiet")

        # As in a hidden tab at its worst: nothing is drawn, and no timer of the page's runs.
        page.evaluate("""() => {
            window.frames_ = []; window.realFrame = requestAnimationFrame;
            window.requestAnimationFrame = (callback) => frames_.push(callback);
            for (let id = setTimeout(() => {}); id > 0; id--) clearInterval(id);
        }""")
        rig.alert()
        expect_tune(page, "rising")
        expect(page).to_have_title(re.compile("ALERT Utah"))
        assert page.locator(".card").count() == 0
        page.evaluate("window.requestAnimationFrame = realFrame; frames_.forEach((f) => f())")

        rig.server.stop()
        expect(banners).to_contain_text("No link")
        page.keyboard.press("a")
        expect(page.locator("#toast")).to_contain_text("Not done")
        expect(page.locator(".card.open")).to_be_visible()
        expect_tune(page, "rising")


def test_an_alert_whose_acknowledgement_was_never_stored_sounds_again(browser, tmp_path):
    with Rig(tmp_path / "stored") as stored:
        alert_id = stored.alert()
    shutil.copytree(tmp_path / "stored", tmp_path / "unsaved")
    with ExitStack() as first_run:
        rig = first_run.enter_context(Rig(tmp_path / "unsaved"))
        rig.manager.act(actions.acknowledge, alert_id, "Desk 1")
        rig.manager.act(actions.add_note, alert_id, "Desk 1", text="Rang the police.")
        with open_console(browser, rig.url) as page:
            expect(page.locator(".card")).to_contain_text("Acknowledged by Desk 1")
            first_run.close()
            with Rig(tmp_path / "stored", port=rig.port):
                expect_tune(page, "rising")


def test_solano_prompts_for_police_when_there_is_no_answer(browser, tmp_path):
    with Rig(tmp_path, clock=FakeClock()) as rig, open_console(browser, rig.url) as page:
        late_s = rig.clock.now_s() - 302
        alert_id = rig.alert(
            **SOLANO, spoken_unit="Engine 21", radio_unit="Truck 4", started_at_s=late_s
        )
        card = page.get_by_role("article", name="Code 3 Cover")
        expect(card).to_contain_text("Voice says Engine 21, but the radio is Truck 4")
        expect(card).to_contain_text("Late call: it reached spotter 5 min")
        expect(card).to_contain_text("Nothing heard from Engine 21")
        expect(card.locator(".say")).to_have_text("Engine 21, status check.")
        expect(card.locator(".wording")).to_contain_text("spotter's suggestion")
        expect(card.locator(".next")).to_contain_text("\u00a7 II.C")

        rig.clock.advance(9.5)  # and there it stays, so the server never calls the timer
        page.keyboard.press("a")
        expect(card.locator(".due")).to_contain_text("make the status check on Engine 21")
        expect(card.locator(".timer", has_text="0:00")).to_have_count(0)

        button(page, "No answer").click()
        expect(card.locator(".due")).to_contain_text("request law enforcement now")
        expect(card.locator(".next")).to_contain_text("Request law enforcement")
        expect_in_sight(card.locator(".due"))
        card.locator(".next button").dblclick()
        expect(card.locator(".timer")).to_have_count(0)
        expect(card.get_by_role("checkbox", checked=True)).to_have_count(1)
        rig.hear(routine=True, unit="Engine 21", utterance="Engine 21, stand by.")
        expect(page.locator(".spoke")).to_contain_text("Engine 21 has spoken since")

        page.goto(f"{rig.url}/report/{alert_id}")
        expect(page.get_by_role("row", name="Keep radio silence")).to_contain_text("\u00a7 II.C")
        expect(page.get_by_role("row", name="Do not ask")).to_contain_text("spotter's suggestion")
        expect_accessible(page)


def test_a_supervisor_makes_an_exception_and_a_codeword_and_a_viewer_is_told(browser, tmp_path):
    for name in ("supervisor", "viewer"):
        Accounts(tmp_path / "data").add(name, PASSWORD, name)
    with (
        Rig(tmp_path, "[console]\nrequire_login = true") as rig,
        open_console(browser, rig.url, press=False) as page,
        open_console(browser, rig.url, PHONE, press=False) as viewer,
    ):
        expect_accessible(viewer)
        for console, name in ((page, "supervisor"), (viewer, "viewer")):
            console.get_by_label("Name").fill(name)
            console.get_by_label("Password").fill(PASSWORD)
            button(console, "Sign in").click()
            expect(console.locator("#identity")).to_contain_text(f"({name})")
        rig.hear(routine=True, utterance="Medic 2, blue heron.")
        rig.alert(utterance="Engine 7, Utah Lofts.", span=(10, 14))
        expect(viewer.locator(".card")).to_contain_text("Not acknowledged")
        assert viewer.locator(".card button:enabled:not(.hear), #raising button").count() == 0
        button(viewer, "Silence").click()
        expect_tune(viewer, "quiet")

        button(page, "False alarm").click()
        button(page, "Close on every console").click()
        button(page.locator(".card"), "Make an exception…").click()
        expect(page.get_by_label("New exception")).to_have_value("Utah Lofts")
        expect(page.locator(".trial").first).to_contain_text("held back 1 alert")
        expect_accessible(page)
        page.get_by_label("New exception").fill("Utah Engine")
        expect(button(page, "Save the exception")).to_have_count(0)
        page.keyboard.press("Enter")
        expect(page.locator(".trial").first).to_contain_text("would no longer sound")
        expect(button(page, "Save the exception")).to_have_count(0)
        page.get_by_label("New exception").fill("Utah Lofts")
        page.keyboard.press("Enter")
        button(page, "Save the exception").click()
        expect(button(page, "Remove Utah Lofts")).to_be_visible()

        page.get_by_label("Phrases").fill("blue heron")
        page.keyboard.press("Enter")
        expect(page.locator(".trial").last).to_contain_text("raised 1 alert")
        button(page, "Add the codeword").click()
        expect(page.locator("#view")).to_contain_text("Exceptions to Blue Heron")
        page.get_by_text("Turn off…").click()
        button(page, "Turn Blue Heron off").click()
        for console in (page, viewer):
            expect(console.locator(".weakened")).to_contain_text("Blue Heron: off (supervisor")
        expect(page.locator(".log tbody tr").first).to_contain_text("blue-heron.enabled")
        expect_tidy(viewer)


def test_review_tuning_drill_and_history(browser, rig):
    rig.probes.channel_list = [ChannelStatus("up", f"TG {n}", -30.0) for n in range(200)]
    rig.probes.channel_list.append(ChannelStatus("up", "TG 999", lag_s=4))
    rig.hear(tier="review", alerts_from=0.7, utterance="Utah plates on it.")
    with open_console(browser, rig.url) as page:
        expect(page.locator(".channels li").first).to_contain_text("TG 999")

        rig.hear(routine=True, unit="Medic 11", utterance="Medic 11 is clear.")
        page.get_by_label("Filter").fill("M11")
        expect(page.locator(".transcript li")).to_have_text([re.compile("Medic 11 is clear")])
        page.keyboard.press("Escape")

        page.keyboard.press("5")
        expect(page.locator(".effect")).to_contain_text("0 of 1")
        page.get_by_role("slider").fill("0.7")
        expect(page.locator(".effect")).to_contain_text("1 of 1")
        button(page, "Save").click()
        assert wait_until(lambda: rig.config.codewords)["utah"].sensitivity == 0.7

        page.keyboard.press("2")
        button(page, "Make it an alert").click()
        expect(page.locator(".card.open")).to_contain_text("Utah plates")
        expect(page.locator("nav")).to_contain_text("Review (0)")

        button(page, "Drill…").click()
        page.locator("dialog").get_by_label("Unit").fill("Medic 11")
        button(page, "Start drill").click()
        expect(page.locator(".card.drill")).to_contain_text("DRILL")

        page.get_by_role("link", name="History").click()
        expect(page.locator("#view tbody tr")).to_have_count(2)
        page.get_by_label("Words or unit").press_sequentially("plates", delay=300)  # over redraws
        page.keyboard.press("Enter")
        expect(page.locator("#view tbody tr")).to_have_count(1)
        assert [each["state"] for each in rig.manager.active()] == ["open", "open"]

        page.get_by_role("link", name="Health").click()
        expect(page.locator("#view")).to_contain_text("Self-test last passed")
        an_hour_ago = time.strftime("%Y-%m-%dT%H:%M", time.localtime(time.time() - 3600))
        page.get_by_label("At", exact=True).fill(an_hour_ago)
        button(page, "Check").click()
        expect(page.locator(".answer")).to_contain_text("No.")


def test_more_tabs_than_a_browser_has_connections(browser, rig):
    with open_console(browser, rig.url) as page:
        for _ in range(6):
            page.context.new_page().goto(rig.url)
        rig.alert()
        button(page, "Acknowledge").click()
        expect(page.context.pages[-1].locator(".card")).to_contain_text("Acknowledged")


def test_signing_in_and_being_signed_out(browser, tmp_path):
    accounts = Accounts(tmp_path / "data")
    accounts.add("Desk 1", PASSWORD)
    with (
        Rig(tmp_path, "[console]\nrequire_login = true") as rig,
        open_console(browser, rig.url, press=False) as page,
    ):
        page.get_by_label("Name").fill("desk 1")
        page.get_by_label("Password").fill("a guess")
        button(page, "Sign in").click()
        expect(page.get_by_role("alert")).to_have_text("Wrong name or password.")
        page.get_by_label("Password").fill(PASSWORD)
        button(page, "Sign in").click()
        rig.alert()
        button(page, "Acknowledge").click()
        expect(page.locator(".card")).to_contain_text("Acknowledged by Desk 1")

        accounts.remove("Desk 1")
        expect(page.locator("#banners")).to_contain_text("Signed out")
        expect_tune(page, "falling")
