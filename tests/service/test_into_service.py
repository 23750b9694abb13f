"""The whole path, with the real command, model and browser."""

import re
from contextlib import closing
from datetime import date, timedelta

import pytest
from playwright.sync_api import expect

from tests.console.page import button, expect_accessible, expect_tidy, expect_tune, open_console
from tests.listening import Listening
from tests.notify.rig import SECRET, Receiver
from tests.support import FIXTURES

SITE = """
roster = ["Engine 1", "Medic 11", "Ladder 7"]
[[notify]]
kind = "webhook"
url = "http://{address}/chief"
secret = "{secret}"
"""


def pages_of(page):
    return len(re.findall(rb"/Type\s*/Page\b", page.pdf(format="Letter")))


def paged_about(receiver):
    events = [post.json["data"] for post in receiver.accepted()]
    return [event["codeword"] for event in events if event["type"] == "alert"]


@pytest.mark.model
def test_from_a_silent_trial_to_the_signed_report_and_a_restore(tmp_path, browser, command):
    trial = f"trial_until = {date.today() + timedelta(14)}\n"
    with closing(Receiver()) as chief:
        site = SITE.format(address=chief.address, secret=SECRET)
        with (
            Listening(tmp_path, "-", config=trial + site) as spotter,
            open_console(browser, spotter.url) as page,
        ):

            def tab(name):
                page.locator("#tabs").get_by_role("link", name=name).click()

            page.get_by_label("Your name").fill("Supervisor")
            spotter.play(FIXTURES / "code-3-cover.wav")
            tab("Review")
            button(page, "Not a call").click()
            spotter.wait_for("reviewed")
            spotter.config_path.write_text(spotter.config_path.read_text().replace(trial, ""))
            spotter.wait_for("reloaded")
            tab("Service")
            expect(page.get_by_label("Silent trial")).to_contain_text("1 false and 0 real")

            page.get_by_label("Name of the centre").fill("Harbor Fire")
            for name in ("Engine 1", "Medic 11", "Code Blue", "Signal 1"):
                page.get_by_label(name, exact=True).check()
            page.get_by_label("% caught").fill("50")
            expect_accessible(page)
            button(page, "Write the script").click()
            button(page, "Start the test").click()
            expect(page.locator("#banners")).to_contain_text("On-air test")
            lines = page.get_by_label("On-air test").locator("table").first.locator("tbody tr")

            spotter.play(FIXTURES / "code-blue.wav", realtime=True)  # or it predates the test
            expect(lines.nth(1)).to_contain_text(re.compile(r"Caught.*Medic 11\d+\.\d s"))
            expect_tune(page, "quiet")
            spotter.play(FIXTURES / "mayday.wav")
            expect_tune(page, "rising")
            button(page, "Acknowledge").first.click()
            spotter.play(FIXTURES / "alike-signal-10.flac")  # for the line with Signal 1
            expect(lines.nth(3)).to_contain_text("Missed")
            with page.expect_response("**/audio/4") as played:
                button(page, "Hear line 4").click()
            assert played.value.ok
            assert command("backup", "b.zip", "--data-dir", spotter.data_dir)[0] == 0
            assert command("restore", "b.zip", "--data-dir", spotter.data_dir)[0] == 2

            button(page, "End the test now").click()
            for number in (1, 5):
                button(page, f"Strike out line {number}").click()
                expect(lines.nth(number - 1)).to_contain_text("Not read")
            button(page, "Sign the report").click()
            expect(page.get_by_label("On-air test")).to_contain_text("Signed by Supervisor")
            expect_tidy(page)
            with page.expect_popup() as opened:
                page.get_by_role("link", name="Print the report").click()
            report = opened.value
            for words in (
                *("Harbor Fire", "Pass. spotter caught 1 of 2 (50%)", "9 to 91%", "MissedLine 4"),
                *("model base", "Code 3 Cover: ", "Signed at the console by Supervisor"),
            ):
                expect(report.locator("main")).to_contain_text(words)
            assert pages_of(report) == 1
            button(page, "Back").click()
            with page.expect_popup() as opened:
                button(page, "Open the report").click()
            expect(opened.value.locator("main")).to_contain_text("1 alert: 0 real")
            expect_accessible(opened.value)
        assert paged_about(chief) == ["mayday"]

        assert command("restore", "b.zip", "--data-dir", spotter.data_dir)[0] == 0
        with (
            Listening(tmp_path, "-", config=site) as spotter,
            open_console(browser, spotter.url) as page,
        ):
            expect(page.locator("#alerts")).to_contain_text(re.compile("Mayday.*Resume and page"))
            expect_tune(page, "quiet")
            assert spotter.finish() == 0  # which sends whatever waits
        assert paged_about(chief) == ["mayday"]
