"""Two desks in Chromium, one of 1366x768 and one a phone, worked by keyboard alone."""

import pytest

pytest.importorskip("playwright")

from playwright.sync_api import expect

from tests.console.page import (
    DESK,
    PHONE,
    button,
    expect_accessible,
    expect_in_sight,
    expect_tidy,
    expect_tune,
    open_console,
    tab_to,
)
from tests.console.rig import Rig

CONFIG = 'profiles = ["norcom", "unified-fire", "solano"]\nroster_file = "units.csv"'
EITHER_DESK = pytest.mark.parametrize(
    "sizes", [(DESK, PHONE), (PHONE, DESK)], ids=["desk", "phone"]
)


@pytest.fixture
def rig(tmp_path):
    (tmp_path / "units.csv").write_text("1001,Ladder 3\n")
    with Rig(tmp_path, CONFIG) as running:
        yield running


def alert(rig, label, unit, **more):
    said = {"utterance": f"{label}, {unit}.", "span": (0, len(label)), "channel": f"{unit} tac"}
    said["codeword"] = label.lower().replace(" ", "-")
    return rig.alert(label=label, unit=unit, **said | more)


def expect_in_hand(page, label, unit):
    """The only script on screen is that alert's, and it is there without scrolling."""
    expect(page.locator(".card h2")).to_have_text(f"{label} · {unit}")
    expect(page.locator(".entry.shown")).to_contain_text(unit)
    expect(page.locator(".say:visible")).to_contain_text(unit)
    for part in (".card h2", ".say:visible", ".next:visible"):
        expect_in_sight(page.locator(part))


def keys(page, *presses):
    for press in presses:
        page.keyboard.press(press)


@EITHER_DESK
def test_a_second_alert_while_a_note_is_being_typed(browser, rig, sizes):
    with (
        open_console(browser, rig.url, sizes[0]) as page,
        open_console(browser, rig.url, sizes[1]) as other,
    ):
        first = alert(rig, "Code Blue", "Engine 7")
        expect_in_hand(page, "Code Blue", "Engine 7")
        tab_to(page, page.locator(".next button"), at_most=4)
        keys(page, "Enter")
        expect(other.get_by_role("checkbox").first).to_be_checked()
        keys(page, "a")
        expect(page.locator("#card-title")).to_be_focused()
        keys(page, "t")
        page.keyboard.type("Police are ")

        second = alert(rig, "Utah", "Medic 11")
        for console in (page, other):
            expect_in_sight(button(console, "Acknowledge Utah · Medic 11"))
            expect(console.locator(".card")).not_to_contain_text("Medic 11")
            expect_tune(console, "rising")
        page.keyboard.type("a minute ")
        expect_in_sight(page.get_by_label("Note on Code Blue · Engine 7"))

        keys(page, "Escape", "h")
        expect(page.locator("#player")).to_have_attribute("src", f"/api/audio/{second}")
        expect_in_hand(page, "Utah", "Medic 11")
        expect(page.get_by_label("Note on Utah")).to_have_value("")
        keys(page, "a")
        expect_tune(other, "quiet")
        expect_in_hand(other, "Code Blue", "Engine 7")

        keys(page, "u")
        expect(page.locator("#unit-input")).to_be_focused()
        expect(page.locator("#unit-names option").first).to_have_attribute("value", "Ladder 3")
        page.keyboard.type("Ladder 3\n")
        expect_in_hand(page, "Utah", "Ladder 3")

        keys(page, "n")
        expect_in_hand(page, "Code Blue", "Engine 7")
        keys(page, "t", "End")
        page.keyboard.type("out\n")
        expect(other.locator(".note")).to_contain_text("Police are a minute out")

        keys(page, "Escape", "x", "Tab", "Enter")
        expect(page.locator("#closing-input")).to_be_focused()
        question = page.locator("#closing-title")
        expect(question).to_contain_text("Close Code Blue · Engine 7 as False alarm?")
        expect_in_sight(question)
        expect_accessible(page)
        keys(page, "Enter")
        expect_in_hand(page, "Utah", "Ladder 3")
        expect(other.locator(".card")).to_contain_text("Closed: False alarm, by console")
        expect(other.locator(".say")).to_have_count(0)
        expect_tidy(other)

        tab_to(other, button(other, "Real"), at_most=8)
        keys(other, "Enter")
        expect(other.locator("#closing-input")).to_be_focused()
        keys(other, "Enter")
        expect(page.locator(".entry.closed")).to_contain_text("Closed: Real")
        expect(other.locator("#card-title")).to_be_focused()
        keys(other, "x", "Enter")
        expect_in_hand(other, "Code Blue", "Engine 7")
        expect(page.locator("#queue h2")).to_have_text("2 alerts")
        undone = rig.manager.incident(first)
        assert (undone["state"], undone["outcome"]) == ("acknowledged", None)
        assert undone["procedures"][0]["steps"][0]["done"]


def test_five_alerts_gravest_first(browser, rig):
    with open_console(browser, rig.url) as desk, open_console(browser, rig.url, PHONE) as phone:
        calls = [
            ("Firefighter Needs Help", "Battalion Chief 12"),
            ("Code 3 Cover", "Engine 21"),
            ("Mayday", "Ladder 3"),
            ("Utah", "Medic Engine 104"),
        ]
        alert(rig, "Police Backup", "Medic 2", severity="urgent")
        for call in reversed(calls):
            alert(rig, *call)
        calls.append(("Police Backup", "Medic 2"))
        for page in (desk, phone):
            expect(page.locator(".entry .who")).to_have_text([unit for _, unit in calls])
            expect_in_hand(page, "Utah", "Medic Engine 104")  # the first that was graver
            for entry in page.locator(".entry").all():
                expect_in_sight(entry)
            expect_tidy(page)
            expect_accessible(page)

        for number, call in enumerate(calls):
            page, other = (phone, desk) if number % 2 else (desk, phone)
            expect_tune(page, "rising")
            keys(page, "a")
            expect_in_hand(page, *call)
            keys(page, "c", "Enter")
            expect(page.get_by_role("checkbox", checked=True)).to_have_count(1)
            expect(other.locator(".entry.open")).to_have_count(len(calls) - number - 1)
        for page in (desk, phone):
            expect_tune(page, "quiet")
        for each in rig.manager.active():
            assert sum(step["done"] for step in each["procedures"][0]["steps"]) == 1


def test_every_bundled_procedure_shows_its_words_and_next_step_in_a_browser_window(
    browser, tmp_path
):
    window = DESK | {"height": 625}  # what a browser's own bars and the taskbar leave of 768
    with Rig(tmp_path, "sensitivity = 0.5") as rig, open_console(browser, rig.url, window) as page:
        rig.hear(routine=True, unit="Medic Engine 104", sent_to="1420 North Harbor Boulevard")
        for each in rig.manager.codewords():
            if each["severity"] != "advisory":
                alert(
                    rig,
                    each["label"],
                    "Medic Engine 104",
                    meaning=each["meaning"],
                    codeword=each["id"],
                )
                expect(page.locator(".entry.open")).to_have_count(1)
                keys(page, "a")
                expect(page.locator(".card.acknowledged .what")).to_have_text(each["label"])
                expect_in_sight(page.locator(".location", has_text="Harbor"))
                expect_in_sight(page.locator(".next:visible"))
                for words in page.locator(".say:visible").all():
                    expect_in_sight(words)


@pytest.mark.parametrize("size", [DESK, PHONE], ids=["desk", "phone"])
def test_a_first_alert_is_seen_from_far_down_the_page_amid_every_warning(browser, rig, size):
    rig.http.post("/api/tuning", json={"codeword": "mayday", "sensitivity": 0.1})
    rig.tracker.report("scanner", "quiet", "No audio for ten minutes. Check the cable. " * 3)
    with open_console(browser, rig.url, size) as page:
        keys(page, "5")
        page.get_by_label("Phrases").fill("red ")
        alert(rig, "Utah", "Medic 11")
        expect_in_sight(page.locator(".entry.open"))
        page.keyboard.type("kite")
        expect(page.get_by_label("Phrases")).to_have_value("red kite")
        keys(page, "Escape", "a")
        expect_in_hand(page, "Utah", "Medic 11")
        expect_tidy(page)


def test_one_event_is_one_card_and_a_new_call_sounds_with_its_own_words(browser, rig):
    said = {"channel": "tac", "start_s": 5.0, "end_s": 8.0, "transmission_id": "together"}
    with open_console(browser, rig.url) as page:
        alert(rig, "Emergency Traffic", "Ladder 3", severity="urgent", **said)
        alert(rig, "Mayday", "Ladder 3", **said)
        expect(page.locator(".band")).to_contain_text("Also said: Emergency Traffic")
        expect(page.locator(".entry .what")).to_have_text(["Mayday"])
        keys(page, "a")
        expect_tune(page, "quiet")
        page.get_by_text("Also Emergency Traffic").click()
        expect(page.locator(".other[open] .next")).to_contain_text("Take down the message")

        alert(rig, "Utah", "Medic 11")
        expect(page.locator(".entry.open")).to_have_count(1)
        keys(page, "a")
        expect_tune(page, "quiet")
        again = {"utterance": "Mayday, Ladder 3, out of air.", "transmission_id": "again"}
        later_s = rig.clock.now_s() + 30
        rig.hear(codeword="mayday", unit="Ladder 3", channel="tac", started_at_s=later_s, **again)
        expect_tune(page, "rising")
        expect_in_sight(button(page, "Acknowledge Mayday · Ladder 3"))
        keys(page, "h")
        expect(page.locator(".band blockquote")).to_contain_text("out of air")
        expect(page.locator("#player")).to_have_attribute("src", "/api/audio/again")
        expect_accessible(page)
