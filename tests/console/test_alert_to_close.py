"""Audio in at one end, a dispatcher's browser at the other, and nothing faked between."""

import re

import pytest

pytest.importorskip("playwright")

from playwright.sync_api import expect

from tests.console.page import PHONE, button, expect_tune, open_console
from tests.listening import Listening
from tests.support import FIXTURES, free_port, wait_until

pytestmark = pytest.mark.model

CONFIG = 'profiles = ["unified-fire"]\nroster = ["Medic Engine 104"]'


def test_an_alert_from_the_radio_to_its_closing(browser, tmp_path):
    port = free_port()

    def listen():
        return Listening(tmp_path, "-", config=CONFIG, port=port)

    with (
        listen() as first_run,
        open_console(browser, first_run.url) as desk,
        open_console(browser, first_run.url, PHONE) as phone,
    ):
        consoles = (desk, phone)
        desk.get_by_label("Your name").fill("Desk 1")
        expect_tune(desk, "quiet")

        first_run.play(FIXTURES / "utah.wav")
        alert_id = first_run.wait_for("alert")["id"]
        first_run.wait_for("transmission")
        for page in consoles:
            expect(page.locator(".card.open .what")).to_have_text("Utah")
            expect(page.locator(".card .unit")).to_have_text("Medic Engine 104")
            expect(page.locator(".card mark")).to_have_text(re.compile("utah", re.IGNORECASE))
            expect_tune(page, "rising")

        player = desk.locator("#player")
        assert player.evaluate("(audio) => audio.played.length") == 0
        button(desk.locator(".band"), "Hear").click()
        wait_until(lambda: player.evaluate("(audio) => audio.ended"))
        assert player.evaluate("(audio) => audio.duration") > 1.5

        expect(desk.locator(".say")).to_contain_text("Medic Engine 104")
        expect(desk.locator(".do-not")).to_be_visible()
        desk.get_by_role("checkbox", name="Police Dispatch").click()
        expect(phone.get_by_role("checkbox", name="Police Dispatch")).to_be_checked()

        assert desk.request.post(f"{first_run.url}/api/tuning", data={"phrases": ["red kite"]}).ok
        assert "red-kite" in desk.request.get(f"{first_run.url}/api/codewords").text()

        first_run.kill()
        expect(desk.locator("#banners")).to_contain_text("No link")
        button(desk, "Silence").click()
        expect_tune(desk, "quiet")

        with listen():
            assert "red-kite" in desk.request.get(f"{first_run.url}/api/codewords").text()
            for page in consoles:
                expect(page.locator("#banners")).not_to_contain_text("No link")
                expect_tune(page, "rising")
            button(desk, "Acknowledge").click()
            for page in consoles:
                expect(page.locator(".card")).to_contain_text("Acknowledged by Desk 1")
                expect_tune(page, "quiet")

            phone.reload()
            expect(phone.get_by_role("checkbox", name="Police Dispatch")).to_be_checked()
            button(phone, "Real").click()
            button(phone, "Close on every console").click()
            for page in consoles:
                expect(page.locator(".card")).to_contain_text("Closed: Real")

            desk.goto(f"{first_run.url}/report/{alert_id}")
            expect(desk.locator("dl")).to_contain_text("Closed: Real")
            recording = desk.locator("audio").first.get_attribute("src")
            assert desk.request.get(first_run.url + recording).body().startswith(b"RIFF")
